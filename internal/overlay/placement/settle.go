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

// The costs of a parent, in one unit. A hop delays everything below it; a parent
// much broader than its child has its slot wasted, and is itself late. A peer's
// budget stands for its uplink, which its children share.
const (
	hopCost     = 8
	farCost     = 12
	broaderCost = 3  // for each doubling of the result's size
	busyCost    = 24 // times the share of the budget that would be spent
	guessCost   = 1
)

// A cover is a subscription whose query covers another's.
type cover struct {
	*sub
	guessed bool
}

func (c cover) cost(child *sub) int {
	cost := hopCost*c.depth() + broaderCost*bits.Len64(c.group.weight()) + busyCost*(c.peer.used+1)/c.peer.budget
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
	// Those above it in the containment tree cover it, with no search or proof.
	steps := 0
	for g := s.group; g != nil && steps < maxCovering; g, steps = g.above(), steps+1 {
		if own := s.peer.byGroup[g]; own != nil && s.fits(own) {
			s.attach(own, false)
			return
		}
	}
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
	proved, guessed := s.group.covering(), s.group.class().covering()
	for _, g := range proved {
		if own := s.peer.byGroup[g]; own != nil && s.fits(own) {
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
	} else if !t.displace(s, someRelays(proved, guessed)) {
		s.attach(nil, false)
	}
}

// someRelays yields a few subscriptions of each group and class, room or not.
func someRelays(proved []*group, guessed []*class) iter.Seq[cover] {
	return func(yield func(cover) bool) {
		groups := slices.Clone(proved)
		for _, c := range guessed {
			for _, g := range c.sample {
				if !slices.Contains(proved, g) {
					groups = append(groups, g)
				}
			}
		}
		for i, g := range groups[:min(len(groups), 2*maxCovering)] {
			for _, s := range g.subs[:min(len(g.subs), glance)] {
				if s.peer.used > 0 && !yield(cover{s, i >= len(proved)}) {
					return
				}
			}
		}
	}
}

// displace takes the slot of a child that s can serve in turn, or else of one
// with a much smaller result. Each step of the recursion halves the weight.
func (t *Tree) displace(s *sub, parents iter.Seq[cover]) bool {
	var lightest *sub
	var over cover
	proofs := 0
	for parent := range parents {
		if !s.fits(parent.sub) {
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
	if s.leaf || s.peer.used >= s.peer.budget && len(s.peer.subs) == 1 {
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
