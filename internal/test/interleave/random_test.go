package interleave

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

var (
	oneSeed = flag.Uint64("seed", 0, "run only this seed")
	seeds   = flag.Uint64("seeds", 1000, "how many seeds to run")
)

// These cover one another in many ways. The last three are covered only on the paths of
// most documents, or not at all.
var queryTexts = []string{
	"/a", "/a/b", "/a/b/c", "/a/b[@k=1]", "/a/b[@k=1]/c", "/a/b[@k>0]/c/text()", "/a/b[e]", "/a/b/@k", "/a/z",
	"//c", "/*/b/e", "count(/a/b)",
}

// editedFeed returns documents, each of which is the last with a few records inserted,
// deleted, moved or changed. A feed with long records is large enough for deltas.
func editedFeed(t testing.TB, r *rand.Rand, records, padding, blockSize int) (docs []*document) {
	record := func() string {
		rare := [...]string{"<e/>", "<f><c>deep</c></f>", fmt.Sprintf("<n%d/>", r.IntN(50)), "", "", "", "", ""}[r.IntN(8)]
		return fmt.Sprintf(`<b k="%d"><c>%d%s</c>%s</b>`, r.IntN(3), r.Uint32(), strings.Repeat(fmt.Sprint(" ", r.IntN(1000)), padding), rare)
	}
	var list []string
	for range 40 {
		for edits := 1 + r.IntN(3); edits > 0 || len(list) < records; edits-- {
			at := r.IntN(len(list) + 1)
			switch kind := r.IntN(4); {
			case kind == 0 || at == len(list):
				list = slices.Insert(list, at, record())
			case kind == 1:
				list = slices.Delete(list, at, at+1)
			case kind == 2:
				list[at], list[0] = list[0], list[at]
			default:
				list[at] = record()
			}
		}
		tail := [...]string{"<z>1</z>", "<x><c>outside</c></x>", "", "", ""}[r.IntN(5)]
		doc, err := parseDocument("<a>"+strings.Join(list, "")+tail+"</a>", blockSize)
		if err != nil {
			t.Fatal(err)
		}
		docs = append(docs, doc)
	}
	return docs
}

// largeShares has the share of large documents that a run may have. They are slow, so
// most runs have none.
var largeShares = append(make([]float64, 30), 0.3, 1)

// protocolMixes has the versions that a run's peers may speak. Version 1 is slow too.
var protocolMixes = append(slices.Repeat([][]wire.Version{{2}}, 18), []wire.Version{1}, []wire.Version{1, 2})

// A trial is one run with faults.
type trial struct {
	*world
	r            *rand.Rand
	queries      []*sxp.Query
	small, large []*document
	largeShare   float64
	protocols    []wire.Version
}

func newTrials(t testing.TB) func(t testing.TB, seed uint64) *trial {
	r := rand.New(rand.NewPCG(0, 0))
	small, oneBlock, inBlocks := editedFeed(t, r, 0, 0, 0), editedFeed(t, r, 12, 400, 0), editedFeed(t, r, 12, 100, 2000)
	var queries []*sxp.Query
	for _, text := range queryTexts {
		queries = append(queries, mustParse(t, text))
	}
	// Enough of them that joining and leaving take several steps.
	for n := range 40 {
		queries = append(queries, mustParse(t, fmt.Sprintf("/a/b[@k=2]/n%d", n)))
	}
	return func(t testing.TB, seed uint64) *trial {
		r := rand.New(rand.NewPCG(seed, 1))
		tr := &trial{world: newWorld(t, pick(r, []int64{1, 1 << 30, 1 << 30})), r: r, queries: queries, small: small,
			large: pick(r, [][]*document{oneBlock, inBlocks}), largeShare: pick(r, largeShares),
			protocols: pick(r, protocolMixes)}
		tr.lie = func() lie { return lie(max(0, r.IntN(3*int(lies))-2*int(lies))) }
		return tr
	}
}

func mustParse(t testing.TB, text string) *sxp.Query {
	q, err := sxp.Parse(text, nil)
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func pick[T any](r *rand.Rand, choices []T) T { return choices[r.IntN(len(choices))] }

func (tr *trial) subscribe(p *peer) {
	p.subscribe(pick(tr.r, tr.queries[:len(queryTexts)]), tr.r.Uint64N(tr.log.head()+1))
}

func (tr *trial) run() {
	r := tr.r
	for i := range 3 + r.IntN(3) {
		p := tr.addPeer(string(rune('A'+i)), pick(r, tr.protocols), r.IntN(4))
		p.lying = r.IntN(5) == 0
		p.subscribe(tr.queries[r.IntN(i+2)], 0)
	}
	tr.server.openStream(&expectation{tr.world, "the stream", pick(r, tr.queries[:len(queryTexts)]), 0})
	var list []action
	for range 40 {
		for range r.IntN(30) {
			if list = tr.actions(list); len(list) > 0 {
				pick(r, list)()
			}
		}
		tr.disturb()
	}
	tr.finish()
}

// disturb publishes, lets time pass, or causes a fault.
func (tr *trial) disturb() {
	r := tr.r
	switch p, choice := pick(r, tr.peers), r.IntN(40); {
	case choice < 12:
		for range 1 + r.IntN(3)*r.IntN(2) {
			feed := tr.small
			if r.Float64() < tr.largeShare {
				feed = tr.large
			}
			tr.log.documents = append(tr.log.documents, feed[len(tr.log.documents)%len(feed)])
		}
	case choice < 22:
		tr.tick()
	case choice == 22 && r.IntN(3) == 0:
		tr.restartServer()
	case choice == 23 && tr.log.head() > 0:
		tr.log.dropped = max(tr.log.dropped, r.Uint64N(tr.log.head()))
	case p.stopped:
		p.start()
	case choice < 29:
		tr.subscribe(p)
	case choice == 29 && len(p.subs) > 0:
		p.unsubscribe(r.IntN(len(p.subs)))
	case choice == 30:
		p.kill()
	case choice == 31:
		p.leave()
	case choice == 32 && p.session != nil && !p.leaving:
		p.reconnect()
	case choice < 35 && len(p.links) > 0:
		pick(r, p.links).broken = true
	case choice == 35:
		p.loseBases()
	case choice == 36 && r.IntN(4) == 0:
		for _, q := range tr.queries[len(queryTexts):] {
			p.subscribe(q, tr.log.head())
		}
	case len(p.items) > 0:
		p.overflow()
	}
}

// finish brings every peer back. The liars go on lying, and everything must arrive all the same.
func (tr *trial) finish() {
	const mostPings = 100
	for pings := 0; ; pings++ {
		for _, p := range tr.peers {
			if p.leaving {
				p.kill()
			}
			if p.stopped {
				p.start()
			}
		}
		tr.settle()
		expected := []*expectation{tr.server.streams[0].expectation}
		for _, p := range tr.peers {
			expected = append(expected, p.subs...)
		}
		i := slices.IndexFunc(expected, func(e *expectation) bool { return !e.complete() })
		if i < 0 {
			return
		} else if e := expected[i]; pings == mostPings {
			tr.t.Fatalf("%s, %s: still at document %d of %d", e.name, e.query, e.done, tr.log.head())
		}
		tr.tick()
	}
}

// seedOf has a failure name its seed.
type seedOf struct {
	testing.TB
	seed uint64
}

func (s seedOf) Fatal(args ...any) { s.Fatalf("%s", fmt.Sprint(args...)) }

func (s seedOf) Fatalf(format string, args ...any) {
	s.TB.Fatalf("-seed %d: %s", s.seed, fmt.Sprintf(format, args...))
}

func TestInterleavings(t *testing.T) {
	first, last := uint64(1), *seeds
	if *oneSeed > 0 {
		first, last = *oneSeed, *oneSeed
	}
	newTrial, seen := newTrials(t), map[string]int{}
	for seed := first; seed <= last; seed++ {
		tr := newTrial(seedOf{t, seed}, seed)
		tr.trace = func(from, to string, frame proto.Message) {
			if seen[kindOf(from, frame)]++; *oneSeed > 0 {
				t.Log(tr.describeFrame(from, to, frame))
			}
		}
		tr.run()
	}
	for _, kind := range []string{"relayed batch", "relayed delta", "ticket", "missed", "fetch", "stalled", "gap", "replay", "invalid", "unreachable"} {
		if seen[kind] == 0 && last-first >= 999 {
			t.Errorf("no run had the case %q", kind)
		}
	}
}

// kindOf names the rare cases that the runs should reach.
func kindOf(from string, frame proto.Message) string {
	switch m := frame.(type) {
	case *wire.Request:
		return m.GetReport().GetFault().Name()
	case *wire.Update:
		if m.Fetch != nil {
			return "fetch"
		}
	case *wire.Push:
		switch {
		case m.Ticket != nil:
			return "ticket"
		case m.Skip.GetDropped():
			return "missed"
		case from != "server" && len(m.Batch) > 0:
			return "relayed batch"
		case from != "server" && isDelta(m):
			return "relayed delta"
		}
	}
	return ""
}

func TestARunReplaysFromItsSeed(t *testing.T) {
	newTrial := newTrials(t)
	for seed := range uint64(50) {
		var traces [2][]string
		for i := range traces {
			tr := newTrial(seedOf{t, seed}, seed)
			tr.trace = func(from, to string, frame proto.Message) {
				traces[i] = append(traces[i], tr.describeFrame(from, to, frame))
			}
			tr.run()
		}
		for i := range min(len(traces[0]), len(traces[1])) {
			if traces[0][i] != traces[1][i] {
				t.Fatalf("seed %d, message %d: first %q and then %q", seed, i, traces[0][i], traces[1][i])
			}
		}
	}
}
