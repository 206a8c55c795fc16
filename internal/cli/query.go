package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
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
	cmd.Flags().StringVar(&o.format, "format", "xml", "xml, text, count, match, which or jsonl")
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
	format, err := parseQueryFormat(o.format)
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
	err = parallel.InOrder(len(files), out, func(i int, turn *parallel.Turn) func() error {
		outcome, failure := o.searchFile(cmd, search.Search{Queries: compiled, Format: format, File: files[i]}, turn)
		return func() error {
			if _, err := compiled(); err != nil {
				return err
			}
			if err := out.Flush(); err != nil {
				return err
			}
			notes.add(files[i], outcome, failure)
			return nil
		}
	})
	if err != nil {
		return err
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

func parseQueryFormat(name string) (render.Format, error) {
	if name == string(render.Which) {
		return render.Which, nil
	}
	format, err := render.ParseFormat(name)
	if err != nil {
		return "", fmt.Errorf("%w, or which", err)
	}
	return format, nil
}

// smallFile is the largest file that is read while earlier ones are still in work.
// A larger one uses several processors by itself, and more memory.
const smallFile = 1 << 20

// searchFile runs a search on its file, and prints to the file's turn in the output.
func (o *queryOptions) searchFile(cmd *cobra.Command, s search.Search, turn *parallel.Turn) (outcome search.Outcome, err error) {
	info, err := os.Stat(s.File)
	if s.File == "-" || err != nil || !info.Mode().IsRegular() || info.Size() > smallFile {
		if err := turn.Wait(); err != nil {
			return outcome, err
		}
	}
	s.Options = o.reading.options(cmd, s.File)
	if report := s.Options.Recover; report != nil {
		s.Options.Recover = func(m codec.Mend) {
			if turn.Wait() == nil {
				report(m)
			}
		}
	}
	err = withInput(cmd, s.File, o.schema.checked(s.Options, func(r io.Reader) (err error) {
		outcome, err = s.Run(turn, r)
		return err
	}))
	return outcome, err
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
	n.stats.Files, n.stats.Queries = n.stats.Files+1, outcome.QueryCount
	n.stats.Fragments, n.stats.Read, n.stats.Parts = n.stats.Fragments+outcome.Fragments, n.stats.Read+outcome.Read, n.stats.Parts+outcome.Parts
	for _, a := range outcome.Answers {
		n.stats.Results += a.Count
		if a.Err != nil {
			report(n.cmd, fmt.Errorf("%s: query %d %.200q: %w; see --budget", displayName(name), a.Index, a.Query, a.Err))
			n.failed = true
		}
	}
	for _, hint := range outcome.Hints {
		if !n.hinted[hint] && len(n.hinted) < maxHints {
			n.hinted[hint] = true
			fmt.Fprintf(n.cmd.ErrOrStderr(), "twigcast: %s: hint: %s\n", displayName(name), hint)
		}
	}
}
