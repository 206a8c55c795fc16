package cli

import (
	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/render"
)

// formatFlags say how results are printed, in query, peer and watch.
type formatFlags struct {
	format string
	fields []string
	pretty bool
}

// register takes the names of the formats that the command has.
func (f *formatFlags) register(cmd *cobra.Command, formats string) {
	flags := cmd.Flags()
	flags.StringVar(&f.format, "format", "", formats+" (default xml, or with --field jsonl)")
	flags.StringArrayVar(&f.fields, "field", nil, "a value of each result for jsonl or csv, as `NAME=XPATH`, or NAME[]=XPATH for a list; may be repeated")
	flags.BoolVar(&f.pretty, "pretty", false, "indent XML and JSON")
}

// name returns the format that was asked for, or the default.
func (f *formatFlags) name() string {
	switch {
	case f.format != "":
		return f.format
	case len(f.fields) > 0:
		return string(render.JSONL)
	}
	return string(render.XML)
}

// printer reads the fields with the namespaces and variables of the queries.
func (f *formatFlags) printer(format render.Format, syntax *queryFlags) (render.Printer, error) {
	list, err := fields.Parse(f.fields, syntax.parseOne)
	if err != nil {
		return render.Printer{}, usageError{err}
	}
	return render.Printer{Format: format, Fields: fields.Compile(list), Pretty: f.pretty}, nil
}

// checkPrinter refuses fields that would not be printed, and CSV without them.
func checkPrinter(p render.Printer) error {
	if len(p.Fields.Fields) > 0 && p.Format != render.JSONL && p.Format != render.CSV {
		return usagef("--field goes with --format jsonl or csv")
	}
	if err := p.Check(); err != nil {
		return usageError{err}
	}
	return nil
}
