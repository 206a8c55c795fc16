package placement

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/twigcast/twigcast/sxp"
)

// These bound one placement, so that its cost does not follow the tree's size.
const (
	maxCovering = 32  // queries, and again classes, that cover a subscription
	maxCovered  = 256 // subscriptions that a newcomer considers adopting
	maxProofs   = 4   // children that a newcomer tries to prove it covers
	maxMisses   = 4   // failures after which it stops adopting
)

// A subscription goes under the candidate for which these costs add up to least.
// Each hop delays everything below it. A parent with a much larger result than its
// child gets that result later, and its slot could serve a larger child. A peer's
// budget stands for its uplink, so the more of it is spent, the slower each child is.
const (
	hopCost     = 8
	farCost     = 12
	broaderCost = 3  // for each doubling of the result's size
	busyCost    = 24 // times the share of the budget that would be spent
	guessCost   = 1
)

// A candidate is a possible parent: a subscription whose query covers the child's.
type candidate struct {
	*sub
	guessed bool
}

func (c candidate) cost(child *sub) int {
	cost := hopCost*c.depth() + broaderCost*bits.Len64(c.group.weight()) + busyCost*(c.peer.used+1)/c.peer.budget
	if c.peer.site != child.peer.site {
		cost += farCost
	}
	if c.guessed {
		cost += guessCost
	}
	return cost
}

// placeAgain finds new parents, first for those that would cost the server most.
func (t *Tree) placeAgain(subs []*sub) {
	for _, s := range subs {
		t.detach(s)
	}
	for _, s := range heaviestFirst(subs) {
		if !s.placed {
			t.place(s)
		}
	}
}

// place places a detached subscription: in the cheapest free slot, else in the
// slot of one that needs it less, else under the server.
func (t *Tree) place(s *sub) {
	// Those above it in the containment tree cover it, with no search or proof.
	steps := 0
	for g := s.group; g != nil && steps < maxCovering; g, steps = g.containingGroup(), steps+1 {
		if own := s.peer.byGroup[g]; own != nil && s.fitsUnder(own) {
			s.attach(own, false)
			return
		}
	}
	var best candidate
	bestCost := 0
	consider := func(guessed bool) func(*sub) {
		return func(parent *sub) {
			if c := (candidate{parent, guessed}); s.fitsUnder(parent) {
				if cost := c.cost(s); best.sub == nil || cost < bestCost {
					best, bestCost = c, cost
				}
			}
		}
	}
	proved, guessed := s.group.covering(), s.group.class().covering()
	for _, g := range proved {
		if own := s.peer.byGroup[g]; own != nil && s.fitsUnder(own) {
			s.attach(own, false)
			return
		}
		g.offers.visit(s.peer.site, consider(false))
	}
	for _, c := range guessed {
		c.offers.visit(s.peer.site, consider(true))
	}
	if best.sub != nil {
		s.attach(best.sub, best.guessed)
	} else if !t.displace(s, sampleRelays(proved, guessed)) {
		s.attach(nil, false)
	}
}

// sampleRelays yields a few subscriptions of each group and class, room or not.
func sampleRelays(proved []*group, guessed []*class) iter.Seq[candidate] {
	return func(yield func(candidate) bool) {
		groups := slices.Clone(proved)
		for _, c := range guessed {
			for _, g := range c.sampleGroups {
				if !slices.Contains(proved, g) {
					groups = append(groups, g)
				}
			}
		}
		for i, g := range groups[:min(len(groups), 2*maxCovering)] {
			for _, s := range g.subs[:min(len(g.subs), maxSampled)] {
				if s.peer.used > 0 && !yield(candidate{s, i >= len(proved)}) {
					return
				}
			}
		}
	}
}

// displace finds s a slot under a parent that is full. It prefers the slot of a child
// that s can serve, which then moves under s. Otherwise it evicts a child whose result
// is less than half as large, and places that one anew; the halving ends the recursion.
func (t *Tree) displace(s *sub, parents iter.Seq[candidate]) bool {
	var lightest *sub
	var lightestParent candidate
	proofs := 0
	for parent := range parents {
		if !s.fitsUnder(parent.sub) {
			continue
		}
		depth := parent.depth() + 1
		for _, c := range parent.children[:min(len(parent.children), maxCovering)] {
			if c.peer == parent.peer {
				continue
			}
			if s.hasRoom(c) && depth+int(c.height) < MaxDepth && !c.peer.refuses[s.peer.name] {
				covers, guessed := c.group == s.group || s.group.seemsToCover(c.group), c.group != s.group
				if !covers && proofs < maxProofs && s.group.mayCover() {
					covers, guessed, proofs = sxp.Covers(s.group.query, c.group.query), false, proofs+1
				}
				if covers {
					t.detach(c)
					s.attach(parent.sub, parent.guessed)
					c.attach(s, guessed)
					return true
				}
			}
			if 2*c.group.weight() < s.group.weight() && (lightest == nil || compareHeaviestFirst(c, lightest) > 0) {
				lightest, lightestParent = c, parent
			}
		}
	}
	if lightest == nil {
		return false
	}
	t.detach(lightest)
	s.attach(lightestParent.sub, lightestParent.guessed)
	t.place(lightest)
	return true
}

// adopt fills the free slots of s with subscriptions that it covers and that the
// server feeds itself.
func (t *Tree) adopt(s *sub) {
	if s.leaf || s.peer.used >= s.peer.budget && len(s.peer.subs) == 1 {
		return
	}
	misses := 0
	for _, c := range heaviestFirst(s.group.coveredUnderServer()) {
		if c.parent != nil || !s.hasRoom(c) || !c.fitsUnder(s) {
			continue
		}
		t.detach(c)
		if t.place(c); c.parent != nil {
			continue
		}
		// The search is bounded, and may not have come upon s.
		if covers, guessed := s.group.covers(c.group); covers && s.hasRoom(c) && c.fitsUnder(s) {
			t.detach(c)
			c.attach(s, guessed)
		} else if misses++; misses == maxMisses {
			return
		}
	}
}

// detachLeaver detaches a leaver and returns its children. Where a childless descendant
// has the same query, that one takes over, so the tree gets no deeper.
func (t *Tree) detachLeaver(s *sub) []*sub {
	parent, guessed, placed := s.parent, s.guessed, s.placed
	successor := s
	for {
		i := slices.IndexFunc(successor.children, func(c *sub) bool { return c.group == s.group && !c.gone && c.peer.budget > 0 })
		if i < 0 {
			break
		}
		successor = successor.children[i]
	}
	t.detach(s)
	takesOver := successor != s && placed && len(successor.children) == 0 && (parent == nil || successor.fitsUnder(parent) && parent.hasRoom(successor))
	if takesOver {
		t.detach(successor)
		successor.attach(parent, guessed)
	}
	orphans := heaviestFirst(slices.Clone(s.children))
	for _, c := range orphans {
		guessed := c.guessed
		if t.detach(c); takesOver && !c.gone && successor.hasRoom(c) && c.fitsUnder(successor) {
			c.attach(successor, guessed)
		}
	}
	return orphans
}
