package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/search"
	"github.com/twigcast/twigcast/sqit"
)

type queryOptions struct {
	queries queryFlags
	reading readFlags
	schema  schemaFlags
	format  string
	budget  int64
	stats   bool
}

func queryCommand() *cobra.Command {
	var o queryOptions
	cmd := &cobra.Command{
		Use:   "query [-e XPATH]... [-f QUERIES] [-N PREFIX=URI]... [--format F] FILE...",
		Short: "Evaluate XPath queries together on XML or .twc files",
		Long: `Evaluate XPath 1.0 queries together on XML, gzipped XML or .twc files.

Results come file by file, and query by query within a file. No match is no error.
A file that is refused is reported, the others go on, and the exit status is 1.`,
		Example: `  twigcast query -e '//item[price<10]/name' --format text shop.xml
  twigcast query -N '=*' -f alerts.xpath --format count alerts/*.xml`,
		RunE: o.run,
	}
	o.queries.register(cmd)
	o.reading.register(cmd)
	o.schema.register(cmd, "refuse files that break it, and rewrite the queries with it")
	cmd.Flags().StringVar(&o.format, "format", "xml", "xml, text, count, match or jsonl")
	cmd.Flags().Int64Var(&o.budget, "budget", 20*sqit.DefaultBudget, "work that one query may do on a document, in about the nodes it visits")
	cmd.Flags().BoolVar(&o.stats, "stats", false, "end standard error with a JSON line of statistics")
	return cmd
}

type queryStats struct {
	Files     int     `json:"files"`
	Queries   int     `json:"queries"`
	Results   int     `json:"results"`
	Fragments int     `json:"fragments"`
	Read      int     `json:"fragments_read"`
	Parts     int     `json:"parts"`
	Seconds   float64 `json:"seconds"`
}

var errSharedInput = usageError{errors.New("standard input cannot hold both the queries and a document")}

func (o *queryOptions) run(cmd *cobra.Command, files []string) error {
	start := time.Now()
	format, err := render.ParseFormat(o.format)
	switch {
	case err != nil:
		return usageError{err}
	case len(files) == 0:
		return usagef("name a FILE, or - for standard input")
	case len(o.queries.sources) == 0:
		return usagef("give a query with -e or -f")
	case o.budget < 1 || o.budget > 1<<60:
		return usagef("--budget must be a positive number")
	case slices.Contains(files, "-") && slices.Contains(o.queries.sources, querySource{"-", true}):
		return errSharedInput
	}
	if _, err := o.schema.load(cmd); err != nil {
		return err
	}
	tuneForBatch()
	compiled := sync.OnceValues(func() (*search.Queries, error) {
		list, err := o.queries.parse(cmd)
		if err == nil && len(list) == 0 {
			err = errNoQuery
		}
		o.schema.rewrite(cmd, list)
		return search.Compile(list, sqit.WithBudget(o.budget)), err
	})
	// The queries compile while the first file is read, unless that may wait on a
	// user, or a schema may have something to say of them.
	if files[0] != "-" && o.schema.file == "" {
		go compiled() //nolint:errcheck // it is asked again for the outcome
	} else if _, err := compiled(); err != nil {
		return err
	}

	out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	notes := queryNotes{cmd: cmd, hinted: map[string]bool{}}
	for _, name := range files {
		var outcome search.Outcome
		err := withInput(cmd, name, o.schema.checked(o.reading.options(cmd, name), func(r io.Reader) (err error) {
			outcome, err = search.Search{Queries: compiled, Format: format, File: name, Options: o.reading.options(cmd, name)}.Run(out, r)
			return err
		}))
		if _, err := compiled(); err != nil {
			return err
		}
		if err := out.Flush(); err != nil {
			return err
		}
		notes.add(name, outcome, err)
	}
	if o.stats {
		notes.stats.Seconds = time.Since(start).Seconds()
		if err := json.NewEncoder(cmd.ErrOrStderr()).Encode(notes.stats); err != nil {
			return err
		}
	}
	if notes.failed {
		return errReported
	}
	return nil
}

// maxHints keeps a file of queries with one mistake from filling the screen.
const maxHints = 3

// queryNotes prints what goes to standard error after each file.
type queryNotes struct {
	cmd    *cobra.Command
	hinted map[string]bool
	stats  queryStats
	failed bool
}

func (n *queryNotes) add(name string, outcome search.Outcome, err error) {
	if err != nil {
		report(n.cmd, err)
		n.failed = true
		return
	}
	n.stats.Files, n.stats.Queries = n.stats.Files+1, len(outcome.Answers)
	n.stats.Fragments, n.stats.Read, n.stats.Parts = n.stats.Fragments+outcome.Fragments, n.stats.Read+outcome.Read, n.stats.Parts+outcome.Parts
	for i, a := range outcome.Answers {
		n.stats.Results += a.Count
		if a.Err != nil {
			report(n.cmd, fmt.Errorf("%s: query %d %.200q: %w; see --budget", displayName(name), i, a.Query, a.Err))
			n.failed = true
		} else if a.Hint != "" && !n.hinted[a.Hint] && len(n.hinted) < maxHints {
			n.hinted[a.Hint] = true
			fmt.Fprintf(n.cmd.ErrOrStderr(), "twigcast: %s: hint: %s\n", displayName(name), a.Hint)
		}
	}
}
