//go:build unix

package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

// The tutorial's sh blocks are run as one script, and must print its text blocks.
func TestTutorial(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "curl")
	page := must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", "guides", "tutorial.md")))
	var script string
	var outputs []string
	for _, block := range regexp.MustCompile("(?s)```(sh|text)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if block[1] == "sh" {
			script += block[2]
		} else {
			outputs = append(outputs, block[2])
		}
	}
	programs := t.TempDir()
	check(t, os.Symlink(must(os.Executable()), filepath.Join(programs, "twigcast")))
	ctx, cancel := context.WithTimeout(t.Context(), 3*deadline)
	defer cancel()
	var stdout, stderr output
	cmd := exec.CommandContext(ctx, testenv.Program(t, "bash"), "-e", "-c", script)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = t.TempDir(), &stdout, &stderr, quickPing
	cmd.Env = append(os.Environ(), asProgram+"=1", "PATH="+programs+":"+os.Getenv("PATH"), "no_proxy=127.0.0.1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	if err := cmd.Wait(); err != nil || len(outputs) == 0 {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // what the script left running
		t.Fatalf("%v\n%s\n%s", err, &stdout, &stderr)
	}
	rest := stdout.String()
	for _, want := range outputs {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("no %q in its place in\n%s", want, &stdout)
		}
	}
}
