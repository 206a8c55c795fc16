package sim

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/sxp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func configOf(docs []string, queries ...string) Config {
	c := Config{Network: DefaultNetwork()}
	for _, xml := range docs {
		c.Documents = append(c.Documents, must(codec.Read(strings.NewReader(xml), codec.Options{BlockSize: 3000})))
	}
	for _, text := range queries {
		c.Queries = append(c.Queries, must(sxp.Parse(text, nil)))
	}
	return c
}

func generated(schema *generate.Schema, size int64, count, clients int) (docs, queries []string) {
	for seed := range uint64(count) {
		var xml strings.Builder
		if err := schema.Write(&xml, generate.Shape{Seed: seed, Size: size}); err != nil {
			panic(err)
		}
		docs = append(docs, xml.String())
	}
	mix := generate.PaperMix()
	mix.Count, mix.Zipf = clients, 0.8
	return docs, generate.Queries(configOf(docs).Documents, mix)
}

// versions returns a document, and later ones that each have a few digits changed.
func versions(xml string, count int) []string {
	all, random := []string{xml}, rand.New(rand.NewPCG(1, 1))
	for text := []byte(xml); len(all) < count; all = append(all, string(text)) {
		for i := 100; i < len(text); i++ {
			if '0' <= text[i] && text[i] <= '9' && text[i-1] == '>' && random.IntN(20) == 0 {
				text[i] = byte('0' + random.IntN(10))
			}
		}
	}
	return all
}

func TestChangesCostLessThanPolling(t *testing.T) {
	docs, queries := generated(generate.Auction(), 100_000, 1, 10)
	bytesOf := func(count int) (ours, polled int64) {
		c := realConfig(versions(docs[0], count), append(queries, "/*", "/*"), time.Second)
		c.Strategies = []Strategy{Cooperative, Poll}
		report := must(Run(t.Context(), c))
		for s, o := range report.each {
			if o.WrongResults > 0 {
				t.Errorf("%s: %+v", s, o)
			}
		}
		return report.Strategies[Cooperative].TotalBytes, report.Strategies[Poll].TotalBytes
	}
	first, firstPolled := bytesOf(1)
	all, allPolled := bytesOf(5)
	if all > 3*first/2 || allPolled < 49*firstPolled/10 || firstPolled < first {
		t.Errorf("one version takes %d bytes and five take %d; polled, %d and %d", first, all, firstPolled, allPolled)
	}
}

func TestRoughNetworkGivesExactResultsAndEqualReports(t *testing.T) {
	docs, queries := generated(generate.News(), 8000, 6, 80)
	c := configOf(docs, append(queries, "count(//p)", "count(//p)", "(//p)[1]", "/", "//nothing")...)
	c.Network.Churn, c.Network.Failures, c.Network.Leaves, c.Network.MaxChildren = 0.1, 0.1, 0.3, 3
	report := must(Run(t.Context(), c))
	for s, o := range report.each {
		if o.WrongResults != 0 || o.Results < 200 || o.SubindexBytes+o.ControlBytes >= o.TotalBytes || o.ServerBytes < report.LimitBytes {
			t.Errorf("%s: %+v", s, o)
		}
	}
	ours, direct := report.Strategies[Cooperative], report.Strategies[Direct]
	if ours.Depth < 2 || ours.Fetches == 0 || ours.P99WaitSeconds < 3 || direct.Depth+direct.Fetches != 0 {
		t.Errorf("failed relays left no trace:\n%+v\n%+v", ours, direct)
	}
	if !reflect.DeepEqual(report, must(Run(t.Context(), c))) {
		t.Error("a second run differs")
	}
	if c.Seed++; reflect.DeepEqual(ours, must(Run(t.Context(), c)).Strategies[Cooperative]) {
		t.Error("another seed changes nothing")
	}
}

func TestBalancedWaitsNoLongerThanDirect(t *testing.T) {
	docs, queries := generated(generate.Auction(), 100_000, 1, 100)
	for uplink, most := range map[int64]float64{100_000: 0.75, 1e9: 1.05} {
		c := realConfig(docs, queries, time.Minute)
		c.Network, c.Strategies = DefaultNetwork(), []Strategy{Balanced, Direct}
		c.Network.ServerUplink = uplink
		report := must(Run(t.Context(), c))
		ours, direct := report.Strategies[Balanced], report.Strategies[Direct]
		if ours.WrongResults > 0 || ours.MeanWaitSeconds > most*direct.MeanWaitSeconds {
			t.Errorf("at %d bytes a second: %d wrong, a wait of %g against %g", uplink, ours.WrongResults, ours.MeanWaitSeconds, direct.MeanWaitSeconds)
		}
	}
}

func TestLateRelayGetsNoNewChild(t *testing.T) {
	parentOfNewcomer := func(late host) host {
		c := configOf([]string{`<s/>`}, "/s", "/s", "/s")
		c.Network.Regions = 1
		sc := must(newScenario(c))
		r := must(sc.newRun(t.Context(), Cooperative))
		r.leave([]host{3})
		if err := r.server.publish(t.Context(), sc.publications[0]); err != nil {
			t.Fatal(err)
		}
		r.acknowledge(3 - late)
		for range 4 {
			r.readUpdates(1, true)
			r.readUpdates(2, true)
			r.server.Tick(r.server.now)
		}
		r.join(t.Context(), 3)
		return r.clients[3].parent
	}
	if first, second := parentOfNewcomer(2), parentOfNewcomer(1); first != 1 || second != 2 {
		t.Errorf("the newcomer went under %d and %d", first, second)
	}
}

func TestServerSendsWhatAParentLacks(t *testing.T) {
	const usual = `<s><p><n>1</n></p></s>`
	for _, odd := range []string{`<s><p><n>1</n></p><n>2</n></s>`, `<s><n>2</n></s>`} {
		c := configOf([]string{usual, odd}, "/s/p", "//n", "//n")
		c.Network.MaxChildren = 1
		if o := must(Run(t.Context(), c)).Strategies[Cooperative]; o.TopLevel != 1 || o.Fetches != 1 || o.WrongResults != 0 {
			t.Errorf("%s: %d under the server, %d fetches, %d wrong", odd, o.TopLevel, o.Fetches, o.WrongResults)
		}
	}
}

func TestWrongResultsAreCounted(t *testing.T) {
	sc := must(newScenario(configOf([]string{`<s><p>1</p></s>`}, "/s", "/s/p", "/s/p")))
	pub := sc.publications[0]
	if err := sc.evaluate(t.Context(), pub, sc.index()); err != nil {
		t.Fatal(err)
	}
	pub.answers[1].hash++
	for _, s := range []Strategy{Cooperative, Unbounded, Direct, DirectZstd, Broadcast} {
		r := must(sc.newRun(t.Context(), s))
		if err := r.publish(t.Context(), pub); err != nil || r.wrong != 2 {
			t.Errorf("%s: %d wrong, %v", s, r.wrong, err)
		}
	}
}

func TestLinks(t *testing.T) {
	sc := &scenario{Config: Config{Network: Network{Near: time.Second}}}
	sc.hosts = []hostInfo{{uplink: 100}, {uplink: 10, downlink: 1e9}, {downlink: 1e9}, {downlink: 1e9}, {downlink: 5}}
	// Two share the server until the shorter is done, at 2 s. The longer one's
	// blocks then leave at 2 and 4 s, and its child's part of each a latency later.
	long := &transfer{to: 1, frames: []frame{{100, 0}, {200, 1}}}
	short := &transfer{to: 2, frames: []frame{{100, 0}}}
	relayed := &transfer{from: 1, to: 3, upstream: long, frames: []frame{{10, 0}, {10, 1}}}
	narrow := &transfer{to: 4, published: 10, delay: 5, frames: []frame{{100, 0}}}
	sc.schedule([]*transfer{long, short, relayed, narrow}, nil)
	for tr, want := range map[*transfer][]float64{long: {3, 5}, short: {3}, relayed: {5, 7}, narrow: {36}} {
		for i := range want {
			if math.Abs(tr.arrivals[i]-want[i]) > 1e-6 {
				t.Errorf("host %d got its frames at %v, want %v", tr.to, tr.arrivals, want)
			}
		}
	}
}

func TestPacedSenderOrdersItsLinks(t *testing.T) {
	const megabyte = 1 << 20
	sc := &scenario{hosts: []hostInfo{{uplink: 10 * megabyte}, {downlink: 1e12}, {downlink: 1e12}, {downlink: 1e12}}}
	large := &transfer{to: 1, peers: 1, frames: []frame{{size: 2 * megabyte}}}
	small := &transfer{to: 2, peers: 1, frames: []frame{{size: megabyte}}}
	awaited := &transfer{to: 3, peers: 10, frames: []frame{{size: 3 * megabyte}}}
	sc.schedule([]*transfer{large, small, awaited}, map[host]pace{theServer: {rate: 10 * megabyte}})
	for tr, want := range map[*transfer]float64{awaited: 0.3, small: 0.4, large: 0.6} {
		if math.Abs(tr.finished()-want) > 0.01 {
			t.Errorf("host %d was done at %g, want %g", tr.to, tr.finished(), want)
		}
	}
}

func TestReportsKeepQueriesAsText(t *testing.T) {
	report := must(Run(t.Context(), configOf([]string{`<s/>`}, `/s[.!='<script>"']`, "/nothing")))
	written := func(write func(io.Writer) error) string {
		var out bytes.Buffer
		if err := write(&out); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	if page := written(report.WriteHTML); strings.Contains(page, "<script") || strings.Contains(page, "NaN") || !strings.Contains(page, "&lt;script&gt;&quot;") {
		t.Errorf("the page is unsafe or broken:\n%s", page)
	}
	if rows := must(csv.NewReader(strings.NewReader(written(report.WriteCSV))).ReadAll()); len(rows) != 1+len(Strategies()) {
		t.Errorf("CSV: %v", rows)
	}
	report = must(Run(t.Context(), configOf([]string{`<s/>`}, "/nothing")))
	if all := written(report.WriteHTML) + written(report.WriteTable) + written(report.WriteCSV); strings.Contains(all, "NaN") || strings.Contains(all, "Inf") {
		t.Errorf("without results:\n%s", all)
	}
}

func TestRunRefuses(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"a query":          func(c *Config) { c.Queries = nil },
		"positive rate":    func(c *Config) { c.Network = Network{} },
		"shares":           func(c *Config) { c.Network.Churn = math.NaN() },
		"unknown strategy": func(c *Config) { c.Strategies = []Strategy{"pigeon"} },
	} {
		c := configOf([]string{`<s/>`}, "/s")
		change(&c)
		if _, err := Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, configOf([]string{`<s/>`}, "/s")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after cancelling", err)
	}
}
