package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/outline"
)

type inspection struct {
	File        string             `json:"file"`
	Bytes       int64              `json:"bytes"`
	Version     int                `json:"version,omitempty"` // of the .twc format
	Fragments   int                `json:"fragments"`
	Largest     int                `json:"largest_fragment_bytes"`
	HeaderBytes int                `json:"header_bytes"` // of a cut file's directory
	Listed      []outline.Fragment `json:"fragment_list,omitempty"`
	outline.Outline

	head []byte // the file's first bytes
}

func inspectCommand() *cobra.Command {
	var reading readFlags
	var asJSON, intervals, fragments bool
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
				return found.read(r, reading.options(cmd, args[0]), intervals || asJSON, fragments)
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
	cmd.Flags().BoolVar(&fragments, "fragments", false, "list the fragments in place of the paths")
	reading.register(cmd)
	return cmd
}

// Write counts the file's bytes, and notes its version.
func (in *inspection) Write(p []byte) (int, error) {
	const versionAt = 4 // after the magic number
	if len(in.head) <= versionAt {
		in.head = append(in.head, p[:min(len(p), versionAt+1)]...)
		if len(in.head) > versionAt && codec.IsCompressed(in.head) {
			in.Version = int(in.head[versionAt])
		}
	}
	in.Bytes += int64(len(p))
	return len(p), nil
}

func (in *inspection) read(r io.Reader, o codec.Options, intervals, list bool) error {
	o.Sift = func(f *codec.Fragment) (bool, error) {
		in.HeaderBytes = f.Directory.Packed
		return true, nil
	}
	doc, err := codec.Read(io.TeeReader(r, in), o)
	if err != nil {
		return err
	}
	fragments, err := outline.Fragments(doc)
	for _, f := range fragments {
		in.Largest = max(in.Largest, f.Bytes)
	}
	if in.Fragments, in.Outline = len(fragments), outline.Of(doc, intervals); list {
		in.Listed = fragments
	}
	return err
}

func printFragments(w io.Writer, fragments []outline.Fragment) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "FRAGMENT\tBYTES\tSTARTS AT")
	for _, f := range fragments {
		fmt.Fprintf(table, "%s\t%d\t%s\n", f.Label, f.Bytes, f.Start)
	}
	return table.Flush()
}

func (in *inspection) print(out io.Writer) error {
	w := bufio.NewWriter(out)
	format := "XML"
	if in.Version != 0 {
		format = fmt.Sprint(".twc version ", in.Version)
	}
	fmt.Fprintf(w, "%s: %s, %d bytes\nelements %d, attributes %d, texts %d, depth %d\nfragments %d, the largest %d bytes, headers %d bytes\n\n",
		displayName(in.File), format, in.Bytes, in.Elements, in.Attributes, in.Texts, in.Depth, in.Fragments, in.Largest, in.HeaderBytes)
	if in.Listed != nil {
		return errors.Join(printFragments(w, in.Listed), w.Flush())
	}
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
