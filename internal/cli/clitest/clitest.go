// Package clitest runs commands within a test's process.
package clitest

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/cli"
)

// An Outcome is how a command ended.
type Outcome struct {
	Status      int
	Out, Errors string
}

// Run gives a command its standard input as a pipe would, with no way to seek.
func Run(stdin string, args ...string) Outcome {
	var out, errors bytes.Buffer
	status := cli.Main(args, io.MultiReader(strings.NewReader(stdin)), &out, &errors)
	return Outcome{status, out.String(), errors.String()}
}

// Want checks the exit status, all of the output, and parts of standard error.
func (o Outcome) Want(t *testing.T, status int, out string, inErrors ...string) {
	t.Helper()
	if o.Status != status || o.Out != out {
		t.Errorf("got status %d and %.600q, want %d and %.600q; errors: %s", o.Status, o.Out, status, out, o.Errors)
	}
	for _, part := range inErrors {
		if !strings.Contains(o.Errors, part) {
			t.Errorf("%q is not in %q", part, o.Errors)
		}
	}
}
