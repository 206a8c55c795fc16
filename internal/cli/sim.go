package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/cli/paper"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/sim"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// simInput is where a simulation's documents and queries come from.
type simInput struct {
	docs, queryFiles []string
	kind             string
	size             int64
	count, clients   int
	zipf             float64
	read             readFlags
	syntax           queryFlags
}

func simCommand() *cobra.Command {
	config, in, out := sim.Config{Network: sim.DefaultNetwork()}, simInput{count: 1}, simOutput{}
	var strategies []string
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Simulate what a feed and its subscribers will cost",
		Example: "  twigcast sim --doc feed.xml --queries clients.xpath --report report.html\n" +
			"  twigcast sim --generate news --count 50 --clients 5000 --churn 0.01 --leaves 0.3",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected %.80q: name a document with --doc, and a file of queries with --queries", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			for _, s := range strategies {
				if !slices.Contains(sim.Strategies(), sim.Strategy(s)) {
					return usagef("unknown strategy %.40q: choose from %v", s, sim.Strategies())
				}
				config.Strategies = append(config.Strategies, sim.Strategy(s))
			}
			if err := errors.Join(in.check(cmd), out.check(), config.Network.Check()); err != nil {
				return usageError{err}
			}
			if config.Documents, err = in.documents(cmd, config.Seed); err != nil {
				return err
			}
			if config.Queries, err = in.queries(cmd, config.Documents, config.Seed); err != nil {
				return err
			}
			report, stop := showSimProgress(cmd)
			config.Progress = report
			outcome, err := sim.Run(cmd.Context(), config)
			if stop(); err != nil {
				return err
			}
			warnOfNoResults(cmd, config, outcome)
			return out.write(cmd, outcome)
		},
	}
	flags, n := cmd.Flags(), &config.Network
	flags.SortFlags = false
	flags.StringArrayVar(&in.docs, "doc", nil, "a document, or a folder of them, to publish; may be repeated")
	flags.StringVar(&in.kind, "generate", "", "make the documents: auction, news, or a DTD's `FILE`")
	flags.Var(bytesFlag[int64]{&in.size}, "size", "of a generated document (default 1MB for auction, else 8KB)")
	flags.Var(countFlag{&in.count}, "count", "how many documents to generate")
	flags.StringArrayVar(&in.queryFiles, "queries", nil, "a `FILE` with a client's XPath on each line (default: generate them)")
	flags.Var(countFlag{&in.clients}, "clients", "how many clients, taking the queries in turn (default one a query, or 1000)")
	flags.Float64Var(&in.zipf, "zipf", 0.8, "how much more popular the first generated queries are; 0 for alike")
	flags.Uint64Var(&config.Seed, "seed", 1, "the seed")
	flags.StringSliceVar(&strategies, "strategy", nil, fmt.Sprintf("compare only some of %v", sim.Strategies()))
	out.register(cmd)
	flags.Var(rateFlag{&n.ServerUplink}, "server-uplink", "the server's rate")
	flags.Var(rateFlag{&n.Uplink}, "uplink", "a client's rate of sending")
	flags.Var(rateFlag{&n.Downlink}, "downlink", "a client's rate of receiving")
	flags.Float64Var(&n.Spread, "spread", n.Spread, "how many times faster or slower than that a client may be")
	flags.Var(countFlag{&n.Regions}, "regions", "how many regions")
	flags.Var(newDaysFlag(&n.Near, n.Near), "near", "one-way latency inside a region")
	flags.Var(newDaysFlag(&n.Far, n.Far), "far", "one-way latency between regions")
	flags.IntVar(&n.MaxChildren, "max-children", n.MaxChildren, "how many others a client serves")
	flags.Float64Var(&n.Leaves, "leaves", 0, "the share of clients that cannot relay")
	flags.Var(newDaysFlag(&n.Interval, n.Interval), "interval", "the time between documents")
	flags.Float64Var(&n.Churn, "churn", 0, "the share of clients that leave, and are replaced, between documents")
	flags.Float64Var(&n.Failures, "failures", 0, "the share of clients that hang as a document is published")
	in.syntax.registerSyntax(cmd)
	in.read.register(cmd)
	cmd.AddCommand(paperCommand())
	return cmd
}

func warnOfNoResults(cmd *cobra.Command, config sim.Config, report *sim.Report) {
	for _, o := range report.Strategies {
		if o.Results > 0 {
			return
		}
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "twigcast: no client had a result")
	if hint := sqit.Hint(config.Queries[0], config.Documents[0]); hint != "" {
		fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s\n", hint)
	}
}

func (in *simInput) check(cmd *cobra.Command) error {
	switch given := cmd.Flags().Changed; {
	case (len(in.docs) > 0) == (in.kind != ""):
		return errors.New("give either --doc or --generate")
	case in.kind == "" && (given("count") || given("size")):
		return errors.New("--count and --size go with --generate; repeat --doc for more documents")
	case len(in.queryFiles) > 0 && given("zipf"):
		return errors.New("--zipf shapes generated queries, so it cannot go with --queries")
	case !(in.zipf >= 0):
		return errors.New("--zipf cannot be negative")
	}
	return nil
}

func (in *simInput) documents(cmd *cobra.Command, seed uint64) (docs []*codec.Document, err error) {
	if in.kind != "" {
		return in.generate(seed)
	}
	for _, name := range in.docs {
		names := []string{name}
		if entries, err := os.ReadDir(name); err == nil {
			names = nil
			for _, e := range entries {
				if !e.IsDir() && !strings.HasPrefix(e.Name(), ".") {
					names = append(names, filepath.Join(name, e.Name()))
				}
			}
		}
		for _, name := range names {
			err := withInput(cmd, name, func(r io.Reader) error {
				doc, err := codec.Read(r, in.read.options(cmd, name))
				docs = append(docs, doc)
				return err
			})
			if err != nil {
				return nil, err
			}
		}
	}
	return docs, nil
}

func (in *simInput) generate(seed uint64) (_ []*codec.Document, err error) {
	var schema *generate.Schema
	size := int64(8000)
	switch in.kind {
	case "auction":
		schema, size = generate.Auction(), 1_000_000
	case "news":
		schema = generate.News()
	default:
		if schema, err = generate.FromDTD(os.DirFS(filepath.Dir(in.kind)), filepath.Base(in.kind), ""); err != nil {
			return nil, fmt.Errorf("--generate takes auction, news or a DTD: %w", err)
		}
	}
	if in.size > 0 {
		size = in.size
	}
	return paper.Documents(schema, size, seed, in.count)
}

func (in *simInput) queries(cmd *cobra.Command, docs []*codec.Document, seed uint64) ([]*sxp.Query, error) {
	for _, name := range in.queryFiles {
		in.syntax.sources = append(in.syntax.sources, querySource{name, true})
	}
	if len(in.queryFiles) == 0 && len(docs) > 0 {
		mix := generate.PaperMix()
		if mix.Seed, mix.Count, mix.Zipf = seed, 1000, in.zipf; in.clients > 0 {
			mix.Count = in.clients
		}
		for _, text := range generate.Queries(docs, mix) {
			in.syntax.sources = append(in.syntax.sources, querySource{text: text})
		}
	}
	queries, err := in.syntax.parse(cmd)
	if err != nil || in.clients == 0 || len(queries) == 0 {
		return queries, err
	}
	clients := make([]*sxp.Query, in.clients)
	for i := range clients {
		clients[i] = queries[i%len(queries)]
	}
	return clients, nil
}

// rateFlag holds bytes a second, and is written in bits a second.
type rateFlag struct{ value *int64 }

func (rateFlag) Type() string { return "RATE" }

func (f rateFlag) String() string {
	if *f.value == 0 {
		return ""
	}
	return fmt.Sprint(float64(*f.value)*8/1e6, "Mbit")
}

func (f rateFlag) Set(text string) error {
	for unit, bits := range map[string]float64{"kbit": 1e3, "mbit": 1e6, "gbit": 1e9} {
		if number, ok := strings.CutSuffix(strings.ToLower(text), unit); ok {
			if n, err := strconv.ParseFloat(number, 64); err == nil && n*bits >= 8 && n*bits < 1e18 {
				*f.value = int64(n * bits / 8)
				return nil
			}
		}
	}
	return errors.New("give a rate such as 512kbit, 20Mbit or 1Gbit")
}
