package placement

import (
	"iter"

	"github.com/twigcast/twigcast/sxp"
)

// An insertion puts a subscription between a parent and its child.
type insertion struct {
	parent  candidate
	child   *sub
	guessed bool // that the subscription covers the child
	cost    int  // of the hops that it adds, for all who pass them
}

// displace finds s a slot under a parent that is full. It prefers the slot of a child
// that s can serve, which then moves under s; of those, the one that lengthens the fewest
// ways. Otherwise it evicts a child whose result is less than half as large, and places
// that one anew; the halving ends the recursion.
func (t *Tree) displace(s *sub, parents iter.Seq[candidate]) bool {
	var best insertion
	var lightest *sub
	var lightestParent candidate
	proofs, furtherParents := 0, maxSampled
	for parent := range parents {
		if best.child != nil {
			if furtherParents--; furtherParents < 0 {
				break
			}
		}
		if !s.fitsUnder(parent.sub) {
			continue
		}
		depth, ownCost := parent.depth()+1, int(s.subtree)*s.pathCost(parent.sub)
		for _, c := range parent.children[:min(len(parent.children), maxCovering)] {
			if c.peer == parent.peer {
				continue
			}
			detour := hopCostBetween(parent.sub, s) + hopCostBetween(s, c) - hopCostBetween(parent.sub, c)
			cost := ownCost + int(c.subtree)*detour
			if (best.child == nil || cost < best.cost) && s.hasRoom(c) && depth+int(c.height) < MaxDepth && !c.peer.refuses[s.peer.name] {
				covers, guessed := c.group == s.group || s.group.seemsToCover(c.group), c.group != s.group
				if !covers && proofs < maxProofs && s.group.mayCover() {
					covers, guessed, proofs = sxp.Covers(s.group.query, c.group.query), false, proofs+1
				}
				if covers {
					best = insertion{parent, c, guessed, cost}
				}
			}
			if 2*c.group.weight() < s.group.weight() && (lightest == nil || compareHeaviestFirst(c, lightest) > 0) {
				lightest, lightestParent = c, parent
			}
		}
	}
	if best.child != nil {
		t.detach(best.child)
		s.attach(best.parent.sub, best.parent.guessed)
		best.child.attach(s, best.guessed)
		return true
	}
	if lightest == nil {
		return false
	}
	t.detach(lightest)
	s.attach(lightestParent.sub, lightestParent.guessed)
	t.place(lightest)
	return true
}
