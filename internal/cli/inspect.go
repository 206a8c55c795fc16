package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/outline"
)

type inspection struct {
	File    string `json:"file"`
	Bytes   int64  `json:"bytes"`
	Version int    `json:"version,omitempty"` // of the .twc format
	Blocks  int    `json:"blocks"`
	outline.Outline
}

func inspectCommand() *cobra.Command {
	var reading readFlags
	var asJSON, intervals bool
	cmd := &cobra.Command{
		Use:   "inspect [--json] FILE",
		Short: "List a document's paths, counts and namespaces",
		Long: `List the paths, counts and namespaces of a .twc or XML file.

Each path is an XPath that works as printed, given the -N flags above it.`,
		Example: "  twigcast inspect feed.twc",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			tuneForBatch()
			found := inspection{File: args[0]}
			err := withInput(cmd, args[0], func(r io.Reader) error {
				return found.read(r, reading.options(cmd, args[0]), intervals || asJSON)
			})
			if err != nil {
				return err
			}
			if asJSON {
				e := json.NewEncoder(cmd.OutOrStdout())
				e.SetIndent("", "  ")
				return e.Encode(found)
			}
			return found.print(cmd.OutOrStdout())
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().BoolVar(&intervals, "intervals", false, "also print each element path's interval")
	reading.register(cmd)
	return cmd
}

// Write counts the file's bytes.
func (in *inspection) Write(p []byte) (int, error) {
	if in.Bytes == 0 && codec.IsCompressed(p) {
		in.Version = codec.Version
	}
	in.Bytes += int64(len(p))
	return len(p), nil
}

func (in *inspection) read(r io.Reader, o codec.Options, intervals bool) error {
	doc, err := codec.Read(io.TeeReader(r, in), o)
	if err == nil {
		in.Blocks, in.Outline = len(doc.Blocks()), outline.Of(doc, intervals)
	}
	return err
}

func (in *inspection) print(out io.Writer) error {
	w := bufio.NewWriter(out)
	format := "XML"
	if in.Version != 0 {
		format = fmt.Sprint(".twc version ", in.Version)
	}
	fmt.Fprintf(w, "%s: %s, %d bytes\nblocks %d, elements %d, attributes %d, texts %d, depth %d\n\n",
		displayName(in.File), format, in.Bytes, in.Blocks, in.Elements, in.Attributes, in.Texts, in.Depth)
	if len(in.Namespaces) > 0 {
		fmt.Fprintln(w, "namespaces")
		for _, ns := range in.Namespaces {
			fmt.Fprintf(w, "  %s\n", ns.Flag())
		}
		fmt.Fprintln(w)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "count\t  path")
	for _, p := range in.Paths {
		fmt.Fprintf(table, "%d\t  %s", p.Count, p.XPath)
		if p.Interval != nil {
			fmt.Fprintf(table, "  [%s, %s)", p.Interval[0], p.Interval[1])
		}
		fmt.Fprintln(table)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	return w.Flush()
}
