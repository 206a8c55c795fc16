package sqit

import (
	"cmp"
	"maps"
	"slices"
)

// A prefix is a node of eXtract's weighted query tree: some element steps from the
// root, without their predicates.
type prefix struct {
	parent   *prefix
	link     *link
	children map[*link]*prefix
	weight   int // the patterns that start with it
	serial   int // the older wins a tie
}

// A queryTree follows an index's exact queries, at a cost for each that follows
// its length. The scheme is picked from the tree, and never looks at a query.
type queryTree struct {
	root          prefix
	size, serials int
	changes       int // since the scheme was picked
	scheme        *scheme
}

// weigh adds a pattern to the tree, or with -1 takes it out. A nil tree, which is one
// that has not been built yet, ignores it.
func (t *queryTree) weigh(b *branch, delta int) {
	if t == nil || !b.query.exact {
		return
	}
	t.changes++
	for p := t.prefixOf(b.end); p != nil; p = p.parent {
		p.weight += delta
		if p.weight == 0 && p.parent != nil {
			delete(p.parent.children, p.link)
			t.size--
		}
	}
}

func (t *queryTree) prefixOf(n *node) *prefix {
	if n.parent == nil {
		return &t.root
	}
	above := t.prefixOf(n.parent)
	if !n.isElementStep() {
		return above
	}
	if above.children[n.link] == nil {
		if above.children == nil {
			above.children = map[*link]*prefix{}
		}
		t.size, t.serials = t.size+1, t.serials+1
		above.children[n.link] = &prefix{parent: above, link: n.link, serial: t.serials}
	}
	return above.children[n.link]
}

// scheme returns the chunks for the present queries. Picking them takes passes
// over the tree, so for a very large one it waits until enough has changed. Any
// scheme gives right answers: a pattern goes to the longest prefix that it has.
func (ix *Index) scheme() *scheme {
	const smallTree, nodesPerChange = 4096, 64
	if ix.prefixes == nil {
		ix.prefixes = new(queryTree)
		for _, id := range slices.Sorted(maps.Keys(ix.queries)) {
			q := ix.queries[id]
			for i := range q.branches {
				ix.prefixes.weigh(&q.branches[i], +1)
			}
		}
	}
	t := ix.prefixes
	if t.scheme == nil || t.changes > 0 && (t.size <= smallTree || t.changes*nodesPerChange >= t.size) {
		t.scheme, t.changes = t.pick(ix.chunks), 0
	}
	return t.scheme
}

// A picker chooses chunks greedily, as in Figure 6 of the eXtract paper: it takes the
// prefix with the most patterns that no longer chunk has, again and again.
type picker struct {
	chosen map[*prefix]bool
	taken  map[*prefix]int // of a prefix's weight, what the chunks below it have
}

func (k *picker) weight(p *prefix) int { return p.weight - k.taken[p] }

// set makes a prefix a chunk, or a chunk no more, and returns the chunk above it.
func (k *picker) set(p *prefix, chosen bool) (above *prefix) {
	moved := k.weight(p)
	k.chosen[p] = true
	if !chosen {
		moved = -moved
		delete(k.chosen, p)
	}
	for above = p.parent; above != nil; above = above.parent {
		k.taken[above] += moved
		if k.chosen[above] {
			break
		}
	}
	return above
}

// heaviest returns the best of best and the prefixes from p down that are not yet
// chunks.
func (k *picker) heaviest(p, best *prefix) *prefix {
	if best != nil && p.weight < k.weight(best) {
		return best
	}
	wholeDocument := p.parent == nil || p.parent.parent == nil && !p.link.Descendant
	if !wholeDocument && !k.chosen[p] && k.weight(p) > 0 &&
		(best == nil || cmp.Or(k.weight(p)-k.weight(best), best.serial-p.serial) > 0) {
		best = p
	}
	for _, child := range p.children {
		best = k.heaviest(child, best)
	}
	return best
}

// deepest goes down from a prefix while a child has all of its weight.
func (k *picker) deepest(p *prefix) *prefix {
	for _, child := range p.children {
		if !k.chosen[child] && k.weight(child) == k.weight(p) {
			return k.deepest(child)
		}
	}
	return p
}

// pick ends when no prefix is left, where the paper's loop would go on for ever.
// Its rounds are bounded too, since a chunk that was dropped may come back.
func (t *queryTree) pick(chunks int) *scheme {
	const roundsPerChunk = 8
	k := picker{map[*prefix]bool{}, map[*prefix]int{}}
	for round := 0; len(k.chosen) < chunks && round < roundsPerChunk*chunks; round++ {
		p := k.heaviest(&t.root, nil)
		if p == nil {
			break
		}
		p = k.deepest(p)
		if above := k.set(p, true); above != nil && k.weight(above) < k.weight(p) {
			k.set(above, false)
		}
	}
	chosen := []*prefix{&t.root} // which stands for the potpourri
	for p := range k.chosen {
		chosen = append(chosen, p)
	}
	slices.SortFunc(chosen[1:], func(a, b *prefix) int { return cmp.Or(k.weight(b)-k.weight(a), a.serial-b.serial) })
	return newScheme(append(chosen[1:], chosen[0]))
}
