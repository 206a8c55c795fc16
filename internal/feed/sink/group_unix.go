//go:build unix

package sink

import (
	"os/exec"
	"syscall"
)

// runAsGroup runs a command. If that is cut short, the processes that it started
// end too, so that tries never overlap.
func runAsGroup(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd.Run()
}
