//go:build !unix && !windows

package sink

import "os/exec"

func runAsGroup(cmd *exec.Cmd) error { return cmd.Run() }
