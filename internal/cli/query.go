package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/search"
	"github.com/twigcast/twigcast/sqit"
)

type queryOptions struct {
	queries                     queryFlags
	reading                     readFlags
	schema                      schemaFlags
	output                      formatFlags
	policy                      policyFlag
	budget                      int64
	stats, withFile, exitStatus bool
}

func queryCommand() *cobra.Command {
	var o queryOptions
	cmd := &cobra.Command{
		Use:   "query [XPATH | -e XPATH... | -f QUERIES] [-N PREFIX=URI]... [--format F] [FILE|DIR|URL...]",
		Short: "Evaluate XPath queries together on XML or .twc files",
		Long: `Evaluate XPath 1.0 queries together on XML or .twc, in files, folders or at URLs.
XML may be packed with gzip, xz, bzip2, Zstandard or zip.
Without -e and -f the first argument is the query. With no file it reads standard input.

Results come file by file, and query by query within a file. No match is no error.
A file that is refused is reported, the others go on, and the exit status is 1.`,
		Example: `  twigcast query '//item[price<10]/name' --format text shop.xml
  twigcast query //item --field name=name --field price=price --format csv <shop.xml
  twigcast query -N '=*' -f alerts.xpath --format count alerts/*.xml`,
		RunE: o.run,
	}
	o.queries.register(cmd)
	o.reading.registerWithURLs(cmd)
	o.schema.register(cmd, "refuse files that break it, and rewrite the queries with it")
	o.output.register(cmd, "xml, text, count, match, which, jsonl, csv or feed")
	cmd.Flags().BoolVarP(&o.withFile, "with-filename", "H", false, "start each count, or each result, with its file's name")
	cmd.Flags().BoolVar(&o.exitStatus, "exit-status", false, "exit with status 3 when nothing matched")
	cmd.Flags().Int64Var(&o.budget, "budget", localBudget, "work that one query may do on a document, in about the nodes it visits")
	cmd.Flags().Var(&o.policy, "match-policy", "advanced: the order in which --format match tries a cut file's fragments: "+strings.Join(policyNames[:], ", "))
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

// takeQuery takes the query from the arguments, if no flag gave one, and returns
// the inputs.
func (o *queryOptions) takeQuery(cmd *cobra.Command, args []string) ([]string, error) {
	if len(o.queries.sources) == 0 {
		if len(args) == 0 {
			return nil, usagef("give a query: as the first argument, or with -e or -f")
		}
		if info, err := os.Stat(args[0]); args[0] == "-" || err == nil && info.Mode().IsRegular() {
			return nil, usagef("%s is a file: give a query before it, or with -e or -f", displayName(args[0]))
		}
		o.queries.sources, args = []querySource{{text: args[0]}}, args[1:]
	}
	if len(args) == 0 {
		if file, ok := cmd.InOrStdin().(*os.File); ok && isatty.IsTerminal(file.Fd()) {
			return nil, usagef("name a FILE, or pipe a document in")
		}
		args = []string{"-"}
	}
	if slices.Contains(args, "-") && slices.Contains(o.queries.sources, querySource{"-", true}) {
		return nil, errSharedInput
	}
	return expandFolders(args)
}

func (o *queryOptions) printer(now time.Time) (p render.Printer, err error) {
	format, err := parseQueryFormat(o.output.name())
	switch {
	case err != nil:
		return p, usageError{err}
	case o.budget < 1 || o.budget > 1<<60:
		return p, usagef("--budget must be a positive number")
	case o.withFile && format == render.Feed:
		return p, usagef("--format feed prints whole documents, so it does not go with --with-filename")
	}
	if p, err = o.output.printer(format, &o.queries); err != nil {
		return p, err
	}
	p.WithFile, p.Budget, p.Now = o.withFile, o.budget, now
	return p, checkPrinter(p)
}

func (o *queryOptions) run(cmd *cobra.Command, args []string) error {
	start := time.Now()
	printer, err := o.printer(start)
	if err != nil {
		return err
	}
	files, err := o.takeQuery(cmd, args)
	if err != nil {
		return err
	}
	if _, err := o.schema.load(cmd); err != nil {
		return err
	}
	tuneForBatch()
	notes := queryNotes{cmd: cmd, hinted: map[string]bool{}}
	compiled := sync.OnceValues(func() (*search.Queries, error) {
		list, err := o.queries.parse(cmd)
		if err == nil && len(list) == 0 {
			err = errNoQuery
		}
		notes.warnings = queryWarnings(list, printer.Fields.Fields)
		if err == nil && printer.Format == render.Feed {
			list, err = filter.Queries(list)
		}
		o.schema.rewrite(cmd, list)
		queries := search.Compile(list, sqit.WithBudget(o.budget))
		queries.EvaluateWith(context.Background(), sqit.EvaluateOptions{Now: start})
		return queries, err
	})
	// The queries compile while the first file is read, unless that may wait on a
	// user, or a schema may have something to say of them.
	if files[0] != "-" && o.schema.file == "" {
		go compiled() //nolint:errcheck // it is asked again for the outcome
	} else if _, err := compiled(); err != nil {
		return err
	}

	out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	_, _ = out.Write(printer.Header()) // Flush reports an error
	err = parallel.InOrder(len(files), out, func(i int, turn *parallel.Turn) func() error {
		documents := o.searchFile(cmd, search.Search{Queries: compiled, Printer: printer, File: files[i]}, turn)
		return func() error {
			if _, err := compiled(); err != nil {
				return err
			}
			if err := out.Flush(); err != nil {
				return err
			}
			for _, d := range documents {
				notes.add(d.name, d.outcome, d.err)
			}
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
	if o.exitStatus && !notes.matched {
		return errNoMatch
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

// searched is the outcome for one document.
type searched struct {
	name    string
	outcome search.Outcome
	err     error
}

// searchFile runs a search on its file, or on each member of an archive, and prints
// to the file's turn in the output.
func (o *queryOptions) searchFile(cmd *cobra.Command, s search.Search, turn *parallel.Turn) (all []searched) {
	info, err := os.Stat(s.File)
	if s.File == "-" || err != nil || !info.Mode().IsRegular() || info.Size() > smallFile {
		// A schema may rewrite the queries to look at other nodes than their text names.
		s.Project = o.schema.file == "" && o.queries.areFew()
		if err := turn.Wait(); err != nil {
			return []searched{{err: err}}
		}
	}
	s.Policy, s.OnStream = sqit.Policy(o.policy), tuneForStream
	err = o.reading.eachDocument(cmd, s.File, func(name string, r io.Reader) error {
		s.File, s.Options = name, o.reading.options(cmd, name)
		if report := s.Options.Recover; report != nil {
			s.Options.Recover = func(m codec.Mend) {
				if turn.Wait() == nil {
					report(m)
				}
			}
		}
		var outcome search.Outcome
		err := o.schema.checked(s.Options, func(r io.Reader) (err error) {
			outcome, err = s.Run(turn, r)
			return err
		})(r)
		all = append(all, searched{name, outcome, inFile(name, err, true)})
		return nil
	})
	if err != nil {
		all = append(all, searched{err: err})
	}
	return all
}

// queryNotes prints what goes to standard error after each file.
type queryNotes struct {
	cmd             *cobra.Command
	hinted          map[string]bool
	stats           queryStats
	warnings        []string // about the queries, until they are printed
	failed, matched bool
}

func (n *queryNotes) add(name string, outcome search.Outcome, err error) {
	for _, warning := range n.warnings {
		fmt.Fprintf(n.cmd.ErrOrStderr(), "twigcast: %s\n", warning)
	}
	n.warnings = nil
	if err != nil {
		report(n.cmd, err)
		n.failed = true
		return
	}
	n.matched = n.matched || outcome.Matched()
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
