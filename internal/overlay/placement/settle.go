package placement

import (
	"iter"
	"math/bits"
	"slices"
)

// These bound one placement, so that its cost does not follow the tree's size.
const (
	maxCovering = 32  // queries, and again classes, that cover a subscription
	maxCovered  = 256 // subscriptions that a newcomer considers adopting
	maxProofs   = 4   // children that a newcomer tries to prove it covers
	maxMisses   = 4   // failures after which it stops adopting
)

// A subscription goes under the candidate for which these costs add up to least.
// Each hop delays everything below it, and one between two sites much more. A parent
// with a much larger result than its child gets that result later, and its slot could
// serve a larger child. The more children share a peer's uplink,
// the slower each of them is. A parent with another query must be sent the child's proof.
const (
	secondCost     = 1000 // for the delays of the hops from the server
	broaderCost    = 3    // for each doubling of the result's size
	busyCost       = 24   // times the share of the uplink that would be spent, at slotRate a child
	otherQueryCost = 24
	guessCost      = 1
)

// A candidate is a possible parent: a subscription whose query covers the child's.
type candidate struct {
	*sub
	guessed bool
}

func hopCostBetween(a, b *sub) int { return int(secondCost * a.peer.delayTo(b.peer)) }

// pathCost adds up the hops from the server to s, were it under a parent.
func (s *sub) pathCost(parent *sub) (cost int) {
	for a := parent; a != nil; s, a = a, a.parent {
		cost += hopCostBetween(a, s)
	}
	return cost + int(secondCost*s.peer.Delay)
}

func (c candidate) cost(child *sub) int {
	cost := broaderCost*bits.Len64(c.group.weight()) + int(busyCost*float64(c.peer.used+1)*slotRate/c.peer.uplink())
	cost += child.pathCost(c.sub)
	if c.group != child.group {
		cost += otherQueryCost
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
func (t *Tree) place(s *sub) { t.placeFrom(s, nil) }

// placeFrom is also given the place that s has just left, if it may go back there.
func (t *Tree) placeFrom(s *sub, former *candidate) {
	// Those above it in the containment tree cover it, with no search or proof.
	steps := 0
	for g := s.group; g != nil && steps < maxCovering; g, steps = g.containingGroup(), steps+1 {
		if own := s.peer.byGroup[g]; own != nil && s.fitsUnder(own) {
			s.attach(own, false)
			return
		}
	}
	proved, guessed := s.group.covering(), s.group.class().covering()
	for _, g := range proved {
		if own := s.peer.byGroup[g]; own != nil && s.fitsUnder(own) {
			s.attach(own, false)
			return
		}
	}
	var best candidate
	var found bool
	if s.group.channel.balanced() {
		best, found = t.quickest(s, former, proved, guessed)
	} else {
		best, found = cheapest(s, proved, guessed)
	}
	if found {
		s.attach(best.sub, best.guessed)
	} else if !t.displace(s, sampleRelays(proved, guessed)) {
		s.attach(nil, false)
	}
}

// cheapest returns the best free slot under a relay, and false if it finds none.
func cheapest(s *sub, proved []*group, guessed []*class) (best candidate, ok bool) {
	least := 0
	eachOffer(s.peer.site, proved, guessed, func(c candidate) {
		if !s.fitsUnder(c.sub) {
			return
		}
		if cost := c.cost(s); !ok || cost < least {
			best, least, ok = c, cost, true
		}
	})
	return best, ok
}

// eachOffer shows a few subscriptions with room of each group and class.
func eachOffer(site string, proved []*group, guessed []*class, show func(candidate)) {
	for _, g := range proved {
		g.offers.visit(site, func(s *sub) { show(candidate{s, false}) })
	}
	for _, c := range guessed {
		c.offers.visit(site, func(s *sub) { show(candidate{s, true}) })
	}
}

// sampleGroups yields the proved groups and a few of each class, and whether each is a guess.
func sampleGroups(proved []*group, guessed []*class) iter.Seq2[*group, bool] {
	return func(yield func(*group, bool) bool) {
		groups := slices.Clone(proved)
		for _, c := range guessed {
			for _, g := range c.sampleGroups {
				if !slices.Contains(proved, g) {
					groups = append(groups, g)
				}
			}
		}
		for i, g := range groups[:min(len(groups), 2*maxCovering)] {
			if !yield(g, i >= len(proved)) {
				return
			}
		}
	}
}

// sampleRelays yields a few subscriptions of each group and class, room or not.
func sampleRelays(proved []*group, guessed []*class) iter.Seq[candidate] {
	return func(yield func(candidate) bool) {
		for g, isGuess := range sampleGroups(proved, guessed) {
			for _, s := range g.subs[:min(len(g.subs), maxSampled)] {
				if s.peer.used > 0 && !s.peer.lagging && !yield(candidate{s, isGuess}) {
					return
				}
			}
		}
	}
}

// adopt fills the free slots of s with subscriptions that it covers and that the
// server feeds itself.
func (t *Tree) adopt(s *sub) {
	if s.leaf || s.peer.full() && len(s.peer.subs) == 1 {
		return
	}
	// While the server can afford them, only a review moves those of other peers.
	ownOnly := s.group.channel.balanced() && t.spent <= maxLoad*t.uplink
	if ownOnly && len(s.peer.subs) == 1 {
		return
	}
	misses := 0
	for _, c := range heaviestFirst(s.group.coveredUnderServer()) {
		if c.parent != nil || ownOnly && c.peer != s.peer || !s.hasRoom(c) || !c.fitsUnder(s) {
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
