//go:build unix

package sink

import (
	"os/exec"
	"syscall"
)

// endAsGroup has a command that is cut short take what it started with it, so
// that tries never overlap.
func endAsGroup(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
