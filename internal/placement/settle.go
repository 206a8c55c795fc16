package placement

import (
	"math/bits"
	"slices"
)

// These bound one placement, so that its cost does not follow the tree's size.
const (
	maxCovering = 32  // queries, and again classes, that cover a subscription
	maxCovered  = 256 // subscriptions that a newcomer considers adopting
	maxMisses   = 4   // failures after which it stops adopting
)

// The costs of a parent, in one unit. A hop delays everything below it; a parent
// much broader than its child has its slot wasted, and is itself late.
const (
	hopCost     = 4
	farCost     = 6
	broaderCost = 1 // for each doubling of the result's size
	slowerCost  = 3 // for each halving of the uplink
	guessCost   = 1
)

// usualUplink stands for an unknown one.
const usualUplink = 2 << 20

// A cover is a subscription whose query covers another's.
type cover struct {
	*sub
	guessed bool
}

func (c cover) cost(child *sub) int {
	cost := hopCost*c.depth() + broaderCost*bits.Len64(c.group.weight()) + len(c.children)/2
	uplink := c.peer.uplink
	if uplink <= 0 {
		uplink = usualUplink
	}
	cost -= slowerCost * bits.Len64(uint64(uplink))
	if c.peer.site != child.peer.site {
		cost += farCost
	}
	if c.guessed {
		cost += guessCost
	}
	return cost
}

// resettle finds new parents, first for those that would cost the server most.
func (t *Tree) resettle(subs []*sub) {
	for _, s := range subs {
		t.detach(s)
	}
	for _, s := range heaviestFirst(subs) {
		if !s.placed {
			t.settle(s)
		}
	}
}

// settle places a detached subscription: in the cheapest free slot, else in the
// slot of one that needs it less, else under the server.
func (t *Tree) settle(s *sub) {
	var best cover
	bestCost := 0
	consider := func(guessed bool) func(*sub) {
		return func(parent *sub) {
			if c := (cover{parent, guessed}); s.fits(parent) {
				if cost := c.cost(s); best.sub == nil || cost < bestCost {
					best, bestCost = c, cost
				}
			}
		}
	}
	var full []cover
	for _, g := range s.group.covering() {
		if own := s.peer.byGroup[g]; own != nil && s.fits(own) {
			s.attach(own, false)
			return
		}
		g.offers.visit(s.peer.site, consider(false))
		for _, parent := range g.subs[:min(len(g.subs), glance)] {
			full = append(full, cover{parent, false})
		}
	}
	for _, c := range s.group.class().covering() {
		c.offers.visit(s.peer.site, consider(true))
		for _, g := range c.sample {
			for _, parent := range g.subs[:min(len(g.subs), glance)] {
				full = append(full, cover{parent, true})
			}
		}
	}
	if best.sub != nil {
		s.attach(best.sub, best.guessed)
	} else if !t.displace(s, full) {
		s.attach(nil, false)
	}
}

// displace takes the slot of a child that s can serve in turn, or else of one
// with a much smaller result. Each step of the recursion halves the weight.
func (t *Tree) displace(s *sub, parents []cover) bool {
	var lightest *sub
	var over cover
	for _, parent := range parents {
		if parent.peer.budget == 0 || !s.fits(parent.sub) {
			continue
		}
		for _, c := range parent.children[:min(len(parent.children), maxCovering)] {
			if c.peer == parent.peer {
				continue
			}
			if s.hasRoom(c) && !c.peer.refuses[s.peer] && c.depth()+int(c.height) < MaxDepth {
				if covers, guessed := s.group.covers(c.group); covers {
					t.detach(c)
					s.attach(parent.sub, parent.guessed)
					c.attach(s, guessed)
					return true
				}
			}
			if 2*c.group.weight() < s.group.weight() && (lightest == nil || heavier(c, lightest) > 0) {
				lightest, over = c, parent
			}
		}
	}
	if lightest == nil {
		return false
	}
	t.detach(lightest)
	s.attach(over.sub, over.guessed)
	t.settle(lightest)
	return true
}

// adopt offers a subscription's room to those under the server that it covers.
func (t *Tree) adopt(s *sub) {
	if s.peer.used >= s.peer.budget && len(s.peer.subs) == 1 {
		return
	}
	misses := 0
	for _, c := range heaviestFirst(s.group.coveredTop()) {
		if c.parent != nil || !s.hasRoom(c) || !c.fits(s) {
			continue
		}
		t.detach(c)
		if t.settle(c); c.parent != nil {
			continue
		}
		// The search is bounded, and may not have come upon s.
		if covers, guessed := s.group.covers(c.group); covers && s.hasRoom(c) && c.fits(s) {
			t.detach(c)
			c.attach(s, guessed)
		} else if misses++; misses == maxMisses {
			return
		}
	}
}

// vacate detaches a leaver and returns its children. Where a childless descendant
// has the same query, that one takes over, so the tree gets no deeper.
func (t *Tree) vacate(s *sub) []*sub {
	parent, guessed, placed := s.parent, s.guessed, s.placed
	heir := s
	for {
		i := slices.IndexFunc(heir.children, func(c *sub) bool { return c.group == s.group && !c.gone && c.peer.budget > 0 })
		if i < 0 {
			break
		}
		heir = heir.children[i]
	}
	t.detach(s)
	inherits := heir != s && placed && len(heir.children) == 0 && (parent == nil || heir.fits(parent) && parent.hasRoom(heir))
	if inherits {
		t.detach(heir)
		heir.attach(parent, guessed)
	}
	orphans := heaviestFirst(slices.Clone(s.children))
	for _, c := range orphans {
		guessed := c.guessed
		if t.detach(c); inherits && !c.gone && heir.hasRoom(c) && c.fits(heir) {
			c.attach(heir, guessed)
		}
	}
	return orphans
}
