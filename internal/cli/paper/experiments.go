package paper

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/sim"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const documentBytes = "document bytes"

func (o Options) scaled(n int) int { return max(1, int(o.Scale*float64(n))) }

// fastestOf returns the seconds of the fastest of a few runs.
func fastestOf(ctx context.Context, work func() error) (float64, error) {
	seconds := math.Inf(1)
	for range 3 {
		start := time.Now()
		if err := errors.Join(work(), ctx.Err()); err != nil {
			return 0, err
		}
		seconds = min(seconds, time.Since(start).Seconds())
	}
	return seconds, nil
}

// A sample is a document, also as a .twc file.
type sample struct {
	doc  *codec.Document
	size float64
	twc  []byte
}

func (o Options) samples(schema *generate.Schema, sizes ...int) ([]sample, error) {
	samples := make([]sample, len(sizes))
	for i, size := range sizes {
		var xml, twc bytes.Buffer
		if err := schema.Write(&xml, generate.Shape{Seed: o.Seed + uint64(i), Size: int64(o.scaled(size))}); err != nil {
			return nil, err
		}
		s := &samples[i]
		s.size = float64(xml.Len())
		err := codec.Compress(&twc, &xml, codec.Options{})
		if err == nil {
			s.twc = twc.Bytes()
			s.doc, err = codec.Read(bytes.NewReader(s.twc), codec.Options{})
		}
		if err != nil {
			return nil, err
		}
	}
	return samples, nil
}

func (o Options) queryTexts(from sample, count int, change func(*generate.Mix)) []string {
	mix := generate.PaperMix()
	if mix.Seed, mix.Count = o.Seed, o.scaled(count); change != nil {
		change(&mix)
	}
	return generate.Queries([]*codec.Document{from.doc}, mix)
}

func parse(texts []string) (queries []*sxp.Query, err error) {
	queries = make([]*sxp.Query, len(texts))
	for i := 0; i < len(texts) && err == nil; i++ {
		queries[i], err = sxp.Parse(texts[i], nil)
	}
	return queries, err
}

func index(queries ...*sxp.Query) *sqit.Index {
	ix := sqit.New()
	for _, q := range queries {
		ix.Insert(q)
	}
	return ix
}

// build times all that the paper's SQIT stands for: parsing, the containment
// tree and the index that is evaluated.
func build(ctx context.Context, texts []string) (float64, error) {
	return fastestOf(ctx, func() error {
		queries, err := parse(texts)
		if err == nil {
			index(queries...)
			sqit.BuildTree(queries)
		}
		return err
	})
}

// evaluate times opening a compressed document and answering all the queries.
func evaluate(ctx context.Context, s sample, texts []string) (seconds float64, hits int, err error) {
	queries, err := parse(texts)
	if err != nil {
		return 0, 0, err
	}
	ix := index(queries...)
	seconds, err = fastestOf(ctx, func() error {
		doc, err := codec.Read(bytes.NewReader(s.twc), codec.Options{})
		if err == nil {
			hits = len(ix.Evaluate(doc))
		}
		return err
	})
	return seconds, hits, err
}

func (o Options) buildTimes(ctx context.Context) ([]Figure, error) {
	f := Figure{Number: 10, Title: "time to build the SQIT", X: "queries", Y: "seconds"}
	for i, schema := range []*generate.Schema{generate.Auction(), generate.News()} {
		samples, err := o.samples(schema, 500_000)
		if err != nil {
			return nil, err
		}
		for _, n := range []int{100, 500, 1000, 2000, 3000} {
			seconds, err := build(ctx, o.queryTexts(samples[0], n, nil))
			if err != nil {
				return nil, err
			}
			f.add([]string{"auction", "news"}[i], float64(o.scaled(n)), seconds)
		}
	}
	return []Figure{f}, nil
}

// A group is one series' queries.
type group struct {
	name   string
	count  int
	change func(*generate.Mix)
}

// sweep evaluates each group on documents of several sizes. The queries come from
// one more document, so that, like the paper's, they need not all match.
func (o Options) sweep(ctx context.Context, schema *generate.Schema, sizes []int, groups []group, record func(name string, size, seconds, hits, queries float64)) error {
	samples, err := o.samples(schema, append(sizes, sizes[len(sizes)/2])...)
	if err != nil {
		return err
	}
	for _, g := range groups {
		texts := o.queryTexts(samples[len(sizes)], g.count, g.change)
		for _, s := range samples[:len(sizes)] {
			seconds, hits, err := evaluate(ctx, s, texts)
			if err != nil {
				return err
			}
			record(g.name, s.size, seconds, float64(hits), float64(len(texts)))
		}
	}
	return nil
}

func newsSizes() []int { return []int{100_000, 200_000, 300_000, 400_000, 500_000} }

// predicates sets the chances of the two kinds. The paper's 0.05 would leave most
// queries of a group without the kind that the group is named for.
func predicates(value, nested bool) func(*generate.Mix) {
	chance := map[bool]float64{true: 0.3}
	return func(m *generate.Mix) { m.Predicate, m.Nested = chance[value], chance[nested] }
}

func (o Options) queryTypes(ctx context.Context) ([]Figure, error) {
	times := Figure{Number: 11, Title: "time for four types of query, on news", X: documentBytes, Y: "seconds"}
	ratios := Figure{Number: 11, Title: "their hit ratio", X: documentBytes, Y: "ratio"}
	groups := []group{
		{"linear", 1000, predicates(false, false)}, {"nested", 1000, predicates(false, true)},
		{"predicates", 1000, predicates(true, false)}, {"mixed", 1000, predicates(true, true)},
	}
	err := o.sweep(ctx, generate.News(), newsSizes(), groups, func(name string, size, seconds, hits, queries float64) {
		times.add(name, size, seconds)
		ratios.add(name, size, hits/queries)
	})
	return []Figure{times, ratios}, err
}

func (o Options) queryNumbers(ctx context.Context) ([]Figure, error) {
	f := Figure{Number: 12, Title: "time for each query that hits, on news", X: documentBytes, Y: "seconds"}
	var groups []group
	for _, n := range []int{1000, 2000, 3000} {
		groups = append(groups, group{fmt.Sprint(o.scaled(n), " queries"), n, predicates(true, true)})
	}
	err := o.sweep(ctx, generate.News(), newsSizes(), groups, func(name string, size, seconds, hits, _ float64) {
		f.add(name, size, seconds/max(hits, 1))
	})
	return []Figure{f}, err
}

func (o Options) queryLengths(ctx context.Context) ([]Figure, error) {
	f := Figure{Number: 13, Title: "time for short and long queries, on auctions", X: documentBytes, Y: "seconds"}
	groups := []group{
		{"short", 1000, func(m *generate.Mix) { m.MinSteps, m.MaxSteps = 3, 5 }},
		{"long", 1000, func(m *generate.Mix) { m.MinSteps, m.MaxSteps = 9, 11 }},
	}
	err := o.sweep(ctx, generate.Auction(), []int{1e6, 2e6, 5e6, 10e6}, groups, func(name string, size, seconds, _, _ float64) {
		f.add(name, size, seconds)
	})
	return []Figure{f}, err
}

// oneByOne times the evaluation of each query by itself, unless that is known.
func oneByOne(ctx context.Context, s sample, texts []string, known map[string]float64) (sum float64, err error) {
	for _, text := range texts {
		if _, ok := known[text]; !ok {
			if known[text], _, err = evaluate(ctx, s, []string{text}); err != nil {
				return 0, err
			}
		}
		sum += known[text]
	}
	return sum, nil
}

func (o Options) network(ctx context.Context) ([]Figure, error) {
	output := Figure{Number: 16, Title: "the server's output", X: "clients", Y: "bytes"}
	waits := Figure{Number: 17, Title: "mean waiting time", X: "clients", Y: "seconds"}
	savings := Figure{Number: 18, Title: "the cooperative tree's savings ratio", X: "clients", Y: "ratio"}
	samples, err := o.samples(generate.Auction(), 1_000_000)
	if err != nil {
		return nil, err
	}
	s, all := samples[0], o.queryTexts(samples[0], 1000, nil)
	strategies := []sim.Strategy{sim.Cooperative, sim.Unbounded, sim.Direct, sim.Simple, sim.Balanced}
	alone := map[string]float64{}
	for _, n := range []int{100, 250, 500, 750, 1000} {
		texts := all[:min(len(all), o.scaled(n))]
		queries, err := parse(texts)
		if err != nil {
			return nil, err
		}
		report, err := sim.Run(ctx, sim.Config{Documents: []*codec.Document{s.doc}, Queries: queries, Network: sim.DefaultNetwork(), Strategies: strategies, Seed: o.Seed})
		if err != nil {
			return nil, err
		}
		building, err1 := build(ctx, texts)
		together, _, err2 := evaluate(ctx, s, texts)
		apart, err3 := oneByOne(ctx, s, texts, alone)
		if err := errors.Join(err1, err2, err3); err != nil {
			return nil, err
		}
		waited := func(s sim.Strategy) float64 {
			return report.Strategies[s].MeanWaitSeconds * float64(report.Strategies[s].Results)
		}
		for _, strategy := range strategies {
			outcome, x := report.Strategies[strategy], float64(len(texts))
			if outcome.WrongResults > 0 {
				return nil, fmt.Errorf("the %s strategy gave %d wrong results", strategy, outcome.WrongResults)
			}
			output.add(string(strategy), x, float64(outcome.ServerBytes))
			waits.add(string(strategy), x, outcome.MeanWaitSeconds)
			if strategy == sim.Direct || strategy == sim.Simple { // Equations 8 to 10
				worst, actual := apart+waited(strategy), building+together+waited(sim.Cooperative)
				savings.add("over "+string(strategy), x, (worst-actual)/worst)
				savings.add("balanced over "+string(strategy), x, (worst-building-together-waited(sim.Balanced))/worst)
			}
		}
	}
	return []Figure{output, waits, savings}, nil
}
