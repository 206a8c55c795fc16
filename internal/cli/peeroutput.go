package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// localBudget is the work that a user's own XPath may do on a document, on the
// user's own machine.
const localBudget = 20 * sqit.DefaultBudget

// outputFlags say how a peer's results are printed and where they go. Every command
// that runs a peer takes them all.
type outputFlags struct {
	formatFlags
	sinkFlags
	out          string
	changes      bool
	key          string
	only, ignore []string
}

func (f *outputFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	f.formatFlags.register(cmd, "xml, text, jsonl, csv, feed, count or match")
	flags.StringVar(&f.out, "out", "", "write results to files in `DIR`, and not to standard output")
	flags.BoolVar(&f.changes, "changes", false, "deliver only what was added, changed or removed since the last document")
	flags.StringVar(&f.key, "key", "", "with --changes, an `XPATH` from each result to what identifies it, such as @id")
	flags.StringArrayVar(&f.only, "only", nil, "as --changes, but only these `KINDS`: added, changed or removed, with commas between")
	flags.StringArrayVar(&f.ignore, "ignore", nil, "with --changes, an `XPATH` from each result to nodes whose changes do not count; may be repeated")
	f.sinkFlags.register(cmd)
}

// apply sets all that a peer's configuration says about output, and returns the
// queries to subscribe to in place of those given. Call close once the peer has stopped.
func (f *outputFlags) apply(cmd *cobra.Command, c *peer.Config, syntax *queryFlags, logs *logFlags, queries []*sxp.Query) ([]*sxp.Query, error) {
	spec, err := f.spec(syntax)
	if err != nil {
		return nil, err
	}
	format := spec.Printer.Format
	hidden.Set(c, spec)
	c.Format, c.Out, c.Changes = string(format), f.out, spec.Changes != nil
	c.MaxResultMemory = maxResultMemory
	switch small := c.NotifyOnly || c.MaxFragment > 0; {
	case small && c.Changes:
		return nil, usagef("--changes needs whole results, so it goes with neither --notify-only nor --max-fragment")
	case format == render.Feed && (small || c.Changes || len(queries) == 0):
		return nil, usagef("--format feed filters whole documents: it needs a query, and goes with none of --changes, --notify-only and --max-fragment")
	case c.NotifyOnly && format == render.Count:
		return nil, usagef("--notify-only brings no count, so it does not go with --format count")
	case c.NotifyOnly && len(f.fields) > 0:
		return nil, usagef("--notify-only brings no results, so it does not go with --field")
	}
	c.NotifyOnly = c.NotifyOnly || format == render.Match && !c.Changes
	c.Notify = func(n peer.Notice) {
		if logs.isJSON() {
			log.Warnw(n.Text, "channel", n.Channel, "xpath", n.XPath)
			return
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s: %s\n", treeview.Text(n.XPath), displayName(n.Text))
	}
	if err := f.setHandler(cmd, c); err != nil {
		return nil, err
	}
	// The server warns of the queries that it is given. Those of a feed stay here.
	var local []*sxp.Query
	if format == render.Feed {
		local = queries
		whole, bad := sxp.Parse("/", nil)
		spec.Feed, err = filter.Queries(local)
		queries, err = []*sxp.Query{whole}, errors.Join(err, bad)
	}
	for _, warning := range queryWarnings(local, spec.Printer.Fields.Fields) {
		c.Notify(peer.Notice{XPath: "--format " + string(format), Text: warning})
	}
	return queries, err
}

func (f *outputFlags) spec(syntax *queryFlags) (*output.Spec, error) {
	format, err := render.ParseFormat(f.name())
	if err != nil {
		return nil, usageError{err}
	}
	spec := &output.Spec{}
	if spec.Printer, err = f.printer(format, syntax); err != nil {
		return nil, err
	}
	if spec.Changes, err = f.changeOptions(syntax); err != nil {
		return nil, err
	}
	spec.Printer.Changes, spec.Printer.Budget = spec.Changes != nil, localBudget
	return spec, fields.CheckSelfContained(spec.Printer.Fields.Fields)
}

// changeOptions returns nil unless changes were asked for.
func (f *outputFlags) changeOptions(syntax *queryFlags) (o *changes.Options, err error) {
	if !f.changes && len(f.only) == 0 {
		if f.key != "" || len(f.ignore) > 0 {
			return nil, usagef("--key and --ignore go with --changes")
		}
		return nil, nil
	}
	o = &changes.Options{Only: changes.ParseOnly(f.only), Budget: localBudget}
	if err := o.Check(); err != nil {
		return nil, usagef("--only: %w", err)
	}
	if f.key != "" {
		if o.Key, err = syntax.parseOne(f.key); err != nil {
			return nil, fmt.Errorf("--key: %w", err)
		}
	}
	for _, text := range f.ignore {
		q, err := syntax.parseOne(text)
		if err != nil {
			return nil, fmt.Errorf("--ignore: %w", err)
		}
		o.Ignore = append(o.Ignore, q)
	}
	return o, o.Check()
}
