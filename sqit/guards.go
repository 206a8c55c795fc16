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
	watchers map[feature]watchers
	document features        // of the present one; kept for its memory
	grams    int             // how many patterns need a substring
	traits   map[trait]int32 // how many needs have each
}

// A watcher is a pattern in the list of one feature. It carries the needs that
// it watched before, so that it can mostly be passed over without being looked at.
type watcher struct {
	branch *branch
	level  float64
	before [4]bit
}

// watchers is a heap with the least demanding first, so that those whom a
// document's level satisfies are found without looking at the rest.
type watchers []watcher

func (w watchers) Len() int           { return len(w) }
func (w watchers) Less(i, j int) bool { return w[i].level < w[j].level }

func (w watchers) Swap(i, j int) {
	w[i], w[j] = w[j], w[i]
	w[i].branch.slot, w[j].branch.slot = i, j
}

// Push and Pop are heap.Interface's. The element stays in the slice, where the
// guards have put it or will drop it.
func (*watchers) Push(any) {}

func (w *watchers) Pop() any {
	(*w)[len(*w)-1] = watcher{}
	*w = (*w)[:len(*w)-1]
	return nil
}

func (w watchers) wake(slot int, level float64, has *features, woken []*branch) []*branch {
	for ; slot < len(w) && w[slot].level <= level; slot = 2*slot + 2 {
		if b := &w[slot].before; has.may(b[0]) && has.may(b[1]) && has.may(b[2]) && has.may(b[3]) {
			woken = append(woken, w[slot].branch)
		}
		woken = w.wake(2*slot+1, level, has, woken)
	}
	return woken
}

// add starts a pattern on its last need, which tends to be the rarest.
func (g *guards) add(b *branch) {
	last, always := need{feature: anyDocument}, anyDocument.bit()
	before := [...]bit{always, always, always, always}
	eachNeed(b.end, func(n need) bool {
		g.count(n, +1)
		if n.byValue || !last.byValue {
			last, n = n, last
		}
		before = remember(before, n.feature)
		return true
	})
	g.start(b, last, before)
}

// count keeps track of the costly features that documents must be searched for.
func (g *guards) count(n need, change int32) {
	if n.feature.isGram() {
		g.grams += int(change)
	}
	for _, t := range n.traits {
		if t == 0 {
			break
		}
		if g.traits[t] += change; g.traits[t] == 0 {
			delete(g.traits, t)
		}
	}
}

func remember(before [4]bit, f feature) [4]bit {
	return [4]bit{f.bit(), before[0], before[1], before[2]}
}

func (g *guards) remove(b *branch) {
	eachNeed(b.end, func(n need) bool {
		g.count(n, -1)
		return true
	})
	g.stop(b)
}

func (g *guards) start(b *branch, n need, before [4]bit) {
	w := append(g.watchers[n.feature], watcher{b, n.level, before})
	b.watching, b.slot, g.watchers[n.feature] = n.feature, len(w)-1, w
	heap.Fix(&w, b.slot)
}

func (g *guards) stop(b *branch) (before [4]bit) {
	w := g.watchers[b.watching]
	before = remember(w[b.slot].before, b.watching)
	if heap.Remove(&w, b.slot); len(w) == 0 {
		delete(g.watchers, b.watching)
	} else {
		g.watchers[b.watching] = w
	}
	return before
}

// markCandidates marks the way to each pattern whose needs a document meets. It
// reports false, and marks nothing, if the document has too many features.
func (ix *Index) markCandidates(doc *codec.Document) bool {
	if ix.guards == nil {
		ix.guards = &guards{watchers: map[feature]watchers{}, traits: map[trait]int32{}}
		for _, q := range ix.queries {
			for i := range q.branches {
				ix.guards.add(&q.branches[i])
			}
		}
	}
	g := ix.guards
	has := &g.document
	if !has.read(doc, g.grams > 0, g.traits) {
		return false
	}
	var woken []*branch
	for _, f := range has.list {
		woken = g.watchers[f].wake(0, has.levels[f], has, woken)
	}
	for _, b := range woken {
		met := eachNeed(b.end, func(n need) bool {
			if has.meets(n) {
				return true
			}
			g.start(b, n, g.stop(b))
			return false
		})
		if met {
			ix.mark(b.end)
		}
	}
	return true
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
