package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/cli/progress"
)

// readFlags are the flags of every command that reads documents.
type readFlags struct {
	limits  codec.Limits
	recover bool
}

func (f *readFlags) register(cmd *cobra.Command) {
	registerLimits(cmd, &f.limits)
	cmd.Flags().BoolVar(&f.recover, "recover", false, "mend common faults in XML, such as a bare &, and report each mend")
}

// registerLimits adds the flags that bound one document.
func registerLimits(cmd *cobra.Command, l *codec.Limits) {
	*l = codec.DefaultLimits()
	flags := cmd.Flags()
	flags.Var(bytesFlag[int64]{&l.Size}, "limit-size", "largest document, after unzipping")
	flags.Var(cappedFlag{bytesFlag[int]{&l.Node}, &l.Node, codec.MaxNodeLimit}, "limit-node", "about the longest single tag, text or comment")
	flags.Var(bytesFlag[int64]{&l.Expansion}, "limit-expansion", "most text that entities may add")
	flags.Var(cappedFlag{countFlag{&l.Depth}, &l.Depth, codec.MaxDepthLimit}, "limit-depth", "deepest nesting of elements")
	flags.Var(countFlag{&l.Paths}, "limit-paths", "most distinct paths in a document")
}

// options reports mends as being in the named file.
func (f *readFlags) options(cmd *cobra.Command, name string) codec.Options {
	o := codec.Options{Limits: f.limits}
	if f.recover {
		o.Recover = func(m codec.Mend) {
			fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s:%d:%d: mended: %s\n", displayName(name), m.Line, m.Column, m.Cause)
		}
	}
	return o
}

// openInput opens a file, or standard input for "-".
func openInput(cmd *cobra.Command, name string, use func(io.Reader) error) error {
	if name == "-" {
		return use(cmd.InOrStdin())
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		defer progress.Show(cmd.ErrOrStderr(), displayName(filepath.Base(name)), func() float64 {
			read, _ := file.Seek(0, io.SeekCurrent) // an error shows as no progress
			return float64(read) / float64(info.Size())
		})()
	}
	return use(file)
}

// withInput is openInput for a document, and names the file in any error.
func withInput(cmd *cobra.Command, name string, use func(io.Reader) error) error {
	return inFile(name, openInput(cmd, name, use), cmd.Flag("recover") != nil)
}

// inFile puts a file's name before an error, in the form that editors follow.
func inFile(name string, err error, recoverable bool) error {
	if err == nil || errors.As(err, new(*fs.PathError)) {
		return err
	}
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		hint := limitHint(syntax.Cause)
		if syntax.Mendable && recoverable {
			hint = " (--recover mends this)"
		}
		return fmt.Errorf("%s:%d:%d: %s%s", displayName(name), syntax.Line, syntax.Column, syntax.Cause, hint)
	}
	return fmt.Errorf("%s: %w%s", displayName(name), err, limitHint(err.Error()))
}

// limitHint names the flag for the limit that a cause speaks of.
func limitHint(cause string) string {
	for _, limit := range [...]string{"size", "node", "expansion", "depth", "paths"} {
		if strings.Contains(cause, " "+limit+" limit ") {
			return "; --limit-" + limit + " raises it"
		}
	}
	return ""
}

func displayName(name string) string {
	if name == "-" {
		return "standard input"
	}
	if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}
