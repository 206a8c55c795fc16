package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// manyItems is numbered(n) with so many items that a query which walks the document for
// each of them needs more than any budget.
func manyItems(n, items int) string {
	return strings.Replace(numbered(n), "</a>", strings.Repeat("<item><k/></item>", items)+"</a>", 1)
}

func costlyQueries(count int) (texts []string) {
	for n := range count {
		texts = append(texts, fmt.Sprintf("//item[count(following::*) = %d]", n))
	}
	return texts
}

func (w *world) costly() []server.CostlyQuery { return w.status().CostlyQueries }

func TestCostlyQueriesDelayNobodyElse(t *testing.T) {
	t.Parallel()
	const count = 300
	w := newWorld(t, server.Config{})
	greedy := w.join(peer.Config{}, peer.New, append(costlyQueries(count), "/a/z")...)
	cheap, stream := w.join(peer.Config{}, peer.New, "//d"), get(t, w.events("//d"))
	w.publish(manyItems(1, 15_000), manyItems(2, 15_000))

	cheap.expectNumbered(1, 2)
	stream.expectEvents("id: 1\n", "id: 2\n")
	w.join(peer.Config{}, 1, "/a/b").expectNumbered(1, 2)
	eventually(t, "the greedy peer's cheap query is answered", func() bool { return slices.Contains(greedy.got(), "2:other") })
	// All that came while the costly work was still under way.
	costly := w.costly()
	if len(costly) != count || !slices.ContainsFunc(costly, func(q server.CostlyQuery) bool { return q.Evaluated == 0 }) {
		t.Fatalf("%d queries count as costly, or none of them is still at its first document", len(costly))
	}

	check(t, greedy.Close())
	eventually(t, "the costly queries are gone", func() bool { return len(w.costly()) == 0 })
	// Were their work to go on, this one would wait behind it.
	one := w.join(peer.Config{}, peer.New, costlyQueries(1)...)
	w.publish(manyItems(3, 15_000))
	eventually(t, "a later costly query has its turn", func() bool {
		return slices.ContainsFunc(w.costly(), func(q server.CostlyQuery) bool { return q.Evaluated == 3 })
	})

	one.subscribe(peer.Latest, costlyQueries(count)...)
	w.publish(manyItems(4, 15_000))
	eventually(t, "costly work is under way again", func() bool { return len(w.costly()) == count })
	closed := make(chan error, 1)
	go func() { closed <- w.Close() }()
	eventually(t, "the server has stopped", func() bool { return len(closed) > 0 })
}

func TestQueryThatKeepsFailingItsBudgetIsSuspended(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	query := costlyQueries(1)[0]
	p, stream := w.join(peer.Config{}, peer.New, query), get(t, w.events(costlyQueries(2)[1]))
	for n := range 3 {
		seq := w.publish(manyItems(n, 15_000))
		// Each document takes two whole budgets, which is slow under the race detector.
		eventually(t, "both queries have had the document", func() bool {
			costly := w.costly()
			return len(costly) == 2 && min(costly[0].Evaluated, costly[1].Evaluated) == seq
		})
	}
	p.awaitNotice("suspended")
	stream.awaitText("suspended")
	if got, want := w.costly(), (server.CostlyQuery{Channel: channel, XPath: query, Subscribers: 1, Evaluated: 3, Suspended: true}); !slices.Contains(got, want) {
		t.Errorf("the status has %+v, want %+v", got, want)
	}
	w.awaitAcks(w.publish(manyItems(4, 15_000)))
}

func TestCostlyQueryLosesNothingOnItsWayOutAndBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	const query = "/a[not(item[count(following::*) < 0])]/b"
	relay := w.join(relaying, peer.New, query)
	child := w.join(peer.Config{}, peer.New, query)
	w.awaitParent(child.ID(), relay.ID())
	w.publish(numbered(1), manyItems(2, 1500))
	eventually(t, "the query counts as costly", func() bool { return len(w.costly()) == 1 })
	last := 2
	eventually(t, "it is back with the others", func() bool {
		last++
		w.awaitAcks(w.publish(numbered(last)))
		return len(w.costly()) == 0
	})
	w.publishNumbered(last+1, last+3)
	relay.expectNumbered(1, last+3)
	child.expectNumbered(1, last+3)
}
