package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/cli/progress"
)

func compressCommand() *cobra.Command {
	var reading readFlags
	var level, out string
	var version1 bool
	cmd := &cobra.Command{
		Use:   "compress [--level fast|default|best] [-o OUT.twc] FILE",
		Short: "Compress XML into a .twc file that can be queried as it is",
		Long: `Compress XML, plain or gzipped, into a .twc file that can be queried as it is.

Without -o the result goes to standard output, or beside FILE when that is a terminal.`,
		Example: "  twigcast compress -o feed.twc feed.xml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			tuneForBatch()
			o := reading.options(cmd, args[0])
			o.Version1 = version1
			if o.Level, err = codec.ParseLevel(level); err != nil {
				return usageError{err}
			}
			if out == "" && progress.IsTerminal(cmd.OutOrStdout()) {
				out = strings.TrimSuffix(strings.TrimSuffix(args[0], ".gz"), ".xml") + ".twc"
				if _, err := os.Lstat(out); err == nil || args[0] == "-" {
					return usagef("name the output with -o")
				}
				fmt.Fprintf(cmd.ErrOrStderr(), "writing %s\n", displayName(out))
			}
			return convert(cmd, args[0], out, o, codec.Compress)
		},
	}
	cmd.Flags().StringVar(&level, "level", "default", "fast, default, or best (smallest, but slow to write and to read)")
	cmd.Flags().StringVarP(&out, "output", "o", "", "the file to write")
	registerVersion1(cmd, &version1)
	reading.register(cmd)
	return cmd
}

func registerVersion1(cmd *cobra.Command, version1 *bool) {
	cmd.Flags().BoolVar(version1, "twc1", false, "keep to version 1 of the format, which every release reads, even if the file is larger")
}

func decompressCommand() *cobra.Command {
	var o codec.Options
	var out string
	cmd := &cobra.Command{
		Use:     "decompress [-o OUT.xml] FILE.twc",
		Short:   "Turn a .twc file back into XML",
		Example: "  twigcast decompress -o feed.xml feed.twc",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			tuneForBatch()
			return convert(cmd, args[0], out, o, codec.Decompress)
		},
	}
	cmd.Flags().StringVarP(&out, "output", "o", "", "the file to write (default standard output)")
	registerLimits(cmd, &o.Limits)
	return cmd
}

func convert(cmd *cobra.Command, in, out string, o codec.Options, do func(io.Writer, io.Reader, codec.Options) error) error {
	source, _ := os.Stat(in) // any error comes again on opening
	if target, err := os.Stat(out); err == nil && target.Mode().IsRegular() && os.SameFile(source, target) {
		return usagef("the output would replace the input")
	}
	return withOutput(cmd, cmp.Or(out, "-"), func(w io.Writer) error {
		return withInput(cmd, in, func(r io.Reader) error { return do(w, r, o) })
	})
}
