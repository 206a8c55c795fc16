package sqit

import (
	"container/heap"

	"github.com/twigcast/twigcast/codec"
)

// maxGuardedSize bounds the documents whose features are listed.
const maxGuardedSize = 1 << 20

// guards keep the queries that cannot match a short message from costing it
// anything. Each pattern watches one feature that it needs, and wakes only for a
// document that has it. If it then finds another of its needs unmet, it watches
// that one. So each drifts to a need that the channel rarely meets, with no
// statistics kept: the idea of watched literals in SAT solvers.
type guards struct {
	watchers map[feature]*watchers
	grams    int // how many patterns need a substring
}

// watch is a pattern's place among the watchers of a feature.
type watch struct {
	need
	slot int
}

// watchers is a heap with the least demanding first, so that those whom a
// document's level satisfies are found without looking at the rest.
type watchers []*branch

func (w watchers) Len() int           { return len(w) }
func (w watchers) Less(i, j int) bool { return w[i].watch.level < w[j].watch.level }

func (w watchers) Swap(i, j int) {
	w[i], w[j] = w[j], w[i]
	w[i].watch.slot, w[j].watch.slot = i, j
}

// Push and Pop are heap.Interface's. The element stays in the slice, where the
// guards have put it or will drop it.
func (*watchers) Push(any) {}

func (w *watchers) Pop() any {
	(*w)[len(*w)-1] = nil
	*w = (*w)[:len(*w)-1]
	return nil
}

func (w watchers) wake(slot int, level float64, woken []*branch) []*branch {
	if slot >= len(w) || w[slot].watch.level > level {
		return woken
	}
	return w.wake(2*slot+2, level, w.wake(2*slot+1, level, append(woken, w[slot])))
}

// add starts a pattern on its last need, which tends to be the rarest.
func (g *guards) add(b *branch) {
	last := need{feature: anyDocument}
	eachNeed(b.pattern, func(n need) bool {
		if n.feature.isGram() {
			g.grams++
		}
		if n.byValue || !last.byValue {
			last = n
		}
		return true
	})
	g.start(b, last)
}

func (g *guards) remove(b *branch) {
	eachNeed(b.pattern, func(n need) bool {
		if n.feature.isGram() {
			g.grams--
		}
		return true
	})
	g.stop(b)
}

func (g *guards) start(b *branch, n need) {
	w := g.watchers[n.feature]
	if w == nil {
		w = new(watchers)
		g.watchers[n.feature] = w
	}
	b.watch, *w = watch{n, len(*w)}, append(*w, b)
	heap.Fix(w, b.watch.slot)
}

func (g *guards) stop(b *branch) {
	w := g.watchers[b.watch.feature]
	if heap.Remove(w, b.watch.slot); len(*w) == 0 {
		delete(g.watchers, b.watch.feature)
	}
}

// markCandidates marks the way to each pattern whose needs a document meets.
func (ix *Index) markCandidates(doc *codec.Document) {
	if ix.guards == nil {
		ix.guards = &guards{watchers: map[feature]*watchers{}}
		for _, q := range ix.queries {
			for i := range q.branches {
				ix.guards.add(&q.branches[i])
			}
		}
	}
	g := ix.guards
	has := featuresOf(doc, g.grams > 0)
	var woken []*branch
	has.each(func(f feature, level float64) {
		if w := g.watchers[f]; w != nil {
			woken = w.wake(0, level, woken)
		}
	})
	for _, b := range woken {
		met := eachNeed(b.pattern, func(n need) bool {
			if has.meets(n) {
				return true
			}
			g.stop(b)
			g.start(b, n)
			return false
		})
		if met {
			ix.mark(b.end)
		}
	}
}

func (ix *Index) mark(n *node) {
	if n.marked == ix.round {
		return
	}
	n.marked, n.first = ix.round, nil
	if n.parent != nil {
		ix.mark(n.parent)
		n.following, n.parent.first = n.parent.first, n
	}
}
