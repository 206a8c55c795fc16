package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/queryfile"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

type xqueryOptions struct {
	text, file, catalog                    string
	folders, channels, bindings, variables []string
	explain, stats                         bool
	timeout                                time.Duration
	limit, cache                           int64
	server                                 apiFlags
	read                                   readFlags
}

func xqueryCommand() *cobra.Command {
	o := xqueryOptions{limit: archive.DefaultLimit, cache: xquery.DefaultCache}
	cmd := &cobra.Command{
		Use:   "xquery [--collection NAME=DIR]... [--catalog FILE] -e XQUERY",
		Short: "Answer an XQuery over folders, channels and collections split across sites",
		Long: `Answer an XQuery over folders, channels and collections split across sites.

Each item of the answer is printed on a line: a node as XML, a value as it stands.
Nothing is printed unless every site that is needed has answered.`,
		Example: `  twigcast xquery --collection items=shop -e 'count(collection("items")/Item[Section = "CD"])'
  twigcast xquery --data feed --channel alerts -e 'collection("alerts")[document-time() > current-dateTime() - xs:dayTimeDuration("PT1H")]'
  twigcast xquery --catalog shop.toml --explain -e 'for $i in collection("items")/Item where $i/Section = "CD" return $i/Name'`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("unexpected argument %.60q: give the query with -e, and files with --collection", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVarP(&o.text, "expr", "e", "", "the `XQUERY`")
	flags.StringVarP(&o.file, "file", "f", "", "a `FILE` with the query")
	flags.StringVar(&o.catalog, "catalog", "", "the catalog `FILE` of collections that are split across sites")
	flags.StringArrayVar(&o.folders, "collection", nil, "`NAME=DIR` makes a folder, or one file, a collection; may be repeated")
	flags.StringArrayVar(&o.channels, "channel", nil, "make the history of a `CHANNEL` the collection of that name; may be repeated")
	flags.StringArrayVarP(&o.bindings, "namespace", "N", nil, "bind `PREFIX=URI`; =URI is the default for elements in paths, and '=*' matches any namespace")
	flags.StringArrayVar(&o.variables, "var", nil, "`NAME=VALUE` binds $NAME to a string; may be repeated")
	flags.BoolVar(&o.explain, "explain", false, "print the plan, and ask nobody")
	flags.BoolVar(&o.stats, "stats", false, "end standard error with the sites asked, the bytes moved and the documents read, as JSON")
	flags.Var(newDaysFlag(&o.timeout, 10*time.Minute), "timeout", "give up after this long")
	flags.Var(bytesFlag[int64]{&o.limit}, "limit-answer", "most XML that the sites may send")
	flags.Var(bytesFlag[int64]{&o.cache}, "document-cache", "memory for the documents that a query reads more than once")
	o.server.register(cmd)
	o.read.register(cmd)
	cmd.MarkFlagsOneRequired("expr", "file")
	cmd.MarkFlagsMutuallyExclusive("expr", "file")
	return cmd
}

func (o *xqueryOptions) parse(cmd *cobra.Command) (*xquery.Query, error) {
	namespaces := map[string]string{}
	for _, binding := range o.bindings {
		prefix, uri, err := queryfile.ParseBinding(binding)
		if err != nil {
			return nil, usageError{err}
		}
		namespaces[prefix] = uri
	}
	values := map[string]string{}
	for _, given := range o.variables {
		name, value, ok := strings.Cut(given, "=")
		if !ok || !xpath.IsName(name) {
			return nil, usagef("--var takes NAME=VALUE, not %q", given)
		}
		values[name] = value
	}
	if o.file != "" {
		err := openInput(cmd, o.file, func(r io.Reader) error {
			text, err := io.ReadAll(io.LimitReader(r, xpath.DefaultBytes+4)) // enough to be refused
			o.text = strings.TrimPrefix(string(text), "\ufeff")
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return xquery.Parse(o.text, xquery.Options{Namespaces: namespaces, Strings: values})
}

// listers returns, by name, what lists each collection that is not in the catalog.
func (o *xqueryOptions) listers(ctx context.Context, cmd *cobra.Command, c *catalog.Catalog) (map[string]func() ([]archive.Input, error), error) {
	listers := map[string]func() ([]archive.Input, error){}
	add := func(name string, list func() ([]archive.Input, error)) error {
		if listers[name] != nil || c.Collections[name] != nil {
			return usagef("the collection %q is given twice", name)
		}
		listers[name] = list
		return nil
	}
	for _, given := range o.folders {
		name, folder, _ := strings.Cut(given, "=")
		if name == "" || folder == "" {
			return nil, usagef("--collection takes NAME=DIR, not %q", given)
		} else if err := add(name, func() ([]archive.Input, error) { return archive.Files(folder) }); err != nil {
			return nil, err
		}
	}
	for _, channel := range o.channels {
		if err := wire.CheckChannel(channel); err != nil {
			return nil, usageError{err}
		}
		err := add(channel, func() ([]archive.Input, error) {
			client, err := o.server.client()
			if err != nil {
				return nil, err
			}
			context.AfterFunc(ctx, client.Close)
			inputs, _, err := archive.History(ctx, client, channel, 0)
			if err == nil && len(inputs) == 0 {
				warnOfEmpty(cmd, channel)
			}
			warnOfGaps(cmd, channel, inputs)
			return inputs, err
		})
		if err != nil {
			return nil, err
		}
	}
	return listers, nil
}

// warnOfEmpty helps with a misspelt name, since any name is a channel.
func warnOfEmpty(cmd *cobra.Command, channel string) {
	report(cmd, fmt.Errorf("the channel %q has no documents; `twigcast status` lists the channels", channel))
}

// warnOfGaps tells of documents that a server has passed over in its list.
func warnOfGaps(cmd *cobra.Command, channel string, inputs []archive.Input) {
	if len(inputs) == 0 {
		return
	}
	first, last := inputs[0].Number, inputs[len(inputs)-1].Number
	if missing := last - first + 1 - uint64(len(inputs)); missing > 0 {
		report(cmd, fmt.Errorf("the channel %q lacks %d of its documents %d to %d, which were deleted or are damaged", channel, missing, first, last))
	}
}

func (o *xqueryOptions) run(cmd *cobra.Command) error {
	ctx, cancel := context.WithTimeoutCause(cmd.Context(), o.timeout, fmt.Errorf("no answer within the --timeout of %v", o.timeout))
	defer cancel()
	q, err := o.parse(cmd)
	if err != nil {
		return err
	}
	c := &catalog.Catalog{}
	if o.catalog != "" {
		if c, err = catalog.Read(o.catalog); err != nil {
			return err
		}
	}
	listers, err := o.listers(ctx, cmd, c)
	if err != nil {
		return err
	}
	plan := archive.NewPlan(q, c)
	for _, name := range plan.Local() {
		if listers[name] == nil {
			return fmt.Errorf("there is no collection %.200q: give it with --collection, --channel or --catalog", name)
		}
	}
	if o.explain {
		return plan.Explain(cmd.OutOrStdout())
	}
	options := archive.Options{
		Local: map[string][]xquery.Document{}, Limit: o.limit, CacheBytes: o.cache, Readers: o.read.width(),
		Note: func(note string) { fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s\n", note) },
	}
	for _, name := range plan.Local() {
		if options.Local[name], err = o.documents(cmd, listers[name]); err != nil {
			return err
		}
	}
	tuneForBatch()
	sites := archive.NewSites(c)
	defer sites.Close()
	stats, err := printAnswer(cmd, func(emit func([]byte) error) (archive.Stats, error) { return plan.Run(ctx, sites, options, emit) })
	if err == nil && o.stats {
		return json.NewEncoder(cmd.ErrOrStderr()).Encode(stats)
	}
	return err
}

// printAnswer holds the items back until all are known, so that a query that fails
// prints nothing. A large answer waits in a temporary file.
func printAnswer(cmd *cobra.Command, run func(emit func([]byte) error) (archive.Stats, error)) (archive.Stats, error) {
	var answer spool.Spool
	defer answer.Close()
	out := bufio.NewWriterSize(&answer, 64<<10)
	stats, err := run(func(item []byte) error {
		_, _ = out.Write(item) // the next write reports it
		return out.WriteByte('\n')
	})
	if err == nil {
		err = out.Flush()
	}
	if err == nil {
		_, err = io.Copy(cmd.OutOrStdout(), answer.Section(spool.Span{To: answer.Size()}))
	}
	return stats, err
}

// documents lists a collection, and reads none of it yet.
func (o *xqueryOptions) documents(cmd *cobra.Command, list func() ([]archive.Input, error)) ([]xquery.Document, error) {
	inputs, err := list()
	documents := make([]xquery.Document, len(inputs))
	for i, input := range inputs {
		readBefore := false
		read := func() (*codec.Document, error) {
			options := o.read.options(cmd, input.Origin)
			if readBefore && options.Recover != nil {
				options.Recover = func(codec.Mend) {} // they have been reported
			}
			readBefore = true
			return readInput(input, options)
		}
		documents[i] = xquery.Document{Name: input.Name, Origin: displayName(input.Origin), Number: input.Number, Time: input.Time, Read: read}
	}
	return documents, err
}

// width is how many documents to read at once. Mends are reported one at a time.
func (f *readFlags) width() int {
	if f.recover {
		return 1
	}
	return runtime.GOMAXPROCS(0)
}

func readInput(input archive.Input, o codec.Options) (*codec.Document, error) {
	r, err := input.Open()
	if err != nil {
		return nil, inFile(input.Origin, err, true)
	}
	defer r.Close()
	doc, err := codec.Read(r, o)
	return doc, inFile(input.Origin, err, true)
}
