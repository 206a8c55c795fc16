//go:build !unix

package sink

import "os/exec"

func endAsGroup(*exec.Cmd) {}
