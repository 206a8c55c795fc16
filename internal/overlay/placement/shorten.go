package placement

import "slices"

// A relay is placed while it has nobody below, and may end up with hundreds who all pay for
// a poor place. So its place is looked at again whenever its subtree has grown by an eighth.
// Nothing here gives the server more to send.

const (
	// smallestShortened is the subtree from which that is done.
	smallestShortened = 8
	// moveCost is what each move must save, in the units of pathCost, over all who gain.
	moveCost = 150
	// evictionCost is what losing its slot is taken to cost each member of a subtree.
	evictionCost = 20
)

// A shortcut is one way to shorten the paths through a relay.
type shortcut struct {
	gain int
	// other is the relay's new parent. It either stays where it is, and may have to evict
	// a child, or with inserted moves into the relay's place.
	other    candidate
	evicted  *sub
	inserted bool
}

// shortenAbove is called for a subscription that has just joined.
func (t *Tree) shortenAbove(s *sub) {
	if s.parent == nil || s.parent.peer == s.peer || s.group.channel.balanced() {
		return
	}
	var grown []*sub
	for a := s.parent; a != nil; a = a.parent {
		if a.subtree >= smallestShortened && a.subtree > a.shortenedAt+a.shortenedAt/8 {
			grown = append(grown, a)
		}
	}
	for _, a := range slices.Backward(grown) {
		t.shorten(a)
		a.shortenedAt = a.subtree
	}
}

func (t *Tree) shorten(s *sub) {
	if s.parent != nil && s.parent.peer == s.peer {
		return
	}
	var best shortcut
	weigh := func(c candidate) {
		if c.sub == s || c.peer == s.peer || c.peer.lagging || c.peer.budget == 0 || c.leaf {
			return
		}
		for _, option := range [...]shortcut{s.moveUnder(c), s.insertAbove(c)} {
			if option.gain > best.gain {
				best = option
			}
		}
	}
	proved, guessed := s.group.covering(), s.group.class().covering()
	for g, isGuess := range sampleGroups(proved, guessed) {
		for _, c := range g.subs[:min(len(g.subs), maxSampled)] {
			weigh(candidate{c, isGuess})
		}
	}
	eachOffer(s.peer.site, proved, guessed, weigh)
	switch {
	case best.gain == 0:
	case best.inserted:
		t.insert(best.other, s)
	default:
		t.moveEvicting(s, best.other, best.evicted)
	}
}

// moveUnder weighs giving s another parent.
func (s *sub) moveUnder(parent candidate) shortcut {
	if s.parent == nil || parent.sub == s.parent {
		return shortcut{}
	}
	option := shortcut{other: parent, gain: int(s.subtree)*(s.pathCost(s.parent)-s.pathCost(parent.sub)) - moveCost}
	if option.gain <= 0 || !s.fitsUnder(parent.sub) {
		return shortcut{}
	}
	if parent.hasRoom(s) {
		return option
	}
	for _, c := range parent.children[:min(len(parent.children), maxCovering)] {
		if c.peer != parent.peer && (option.evicted == nil || c.subtree < option.evicted.subtree) {
			option.evicted = c
		}
	}
	if option.evicted == nil || option.evicted.subtree >= s.subtree {
		return shortcut{}
	}
	option.gain -= int(option.evicted.subtree)*evictionCost + moveCost
	return option
}

// moveEvicting puts all back as it was if no relay has a slot for the evicted child.
func (t *Tree) moveEvicting(s *sub, parent candidate, evicted *sub) {
	former := candidate{s.parent, s.guessed}
	t.detach(s)
	if evicted == nil {
		s.attach(parent.sub, parent.guessed)
		return
	}
	wasGuessed := evicted.guessed
	t.detach(evicted)
	s.attach(parent.sub, parent.guessed)
	if slot, ok := cheapest(evicted, evicted.group.covering(), evicted.group.class().covering()); ok {
		evicted.attach(slot.sub, slot.guessed)
		return
	}
	t.detach(s)
	evicted.attach(parent.sub, wasGuessed)
	s.attach(former.sub, former.guessed)
}

// insertAbove weighs moving a relay into the place of s, where it serves s and those of its
// children to whom that is the shorter way.
func (s *sub) insertAbove(relay candidate) shortcut {
	if relay.parent == nil || relay.parent.peer == relay.peer || relay.peer.full() || relay.subtree >= s.subtree {
		return shortcut{}
	}
	above := relay.pathCost(s.parent)
	detour := above + hopCostBetween(relay.sub, s) - s.pathCost(s.parent)
	gain := int(relay.subtree)*(relay.pathCost(relay.parent)-above) - int(s.subtree)*detour - 2*moveCost
	for _, c := range s.betterServedBy(relay.sub) {
		gain += c.gainUnder(relay.sub)
	}
	if gain <= 0 || s.depth()+int(max(s.height+1, relay.height)) > MaxDepth || s.peer.refuses[relay.peer.name] {
		return shortcut{}
	}
	// At the top, its result must be no larger than that of s.
	bound := s
	if p := s.parent; p != nil {
		if p.peer == relay.peer || p.peer.lagging || relay.peer.refuses[p.peer.name] {
			return shortcut{}
		}
		bound = p
	}
	if covers, _ := bound.group.covers(relay.group); !covers {
		return shortcut{}
	}
	return shortcut{gain: gain, other: relay, inserted: true}
}

// gainUnder is what the subtree of s saves by moving to a relay that serves its parent.
func (s *sub) gainUnder(relay *sub) int {
	saved := hopCostBetween(relay, s.parent) + hopCostBetween(s.parent, s) - hopCostBetween(relay, s)
	return int(s.subtree)*saved - moveCost
}

// betterServedBy returns the children of s that gain most under a relay that serves s too.
func (s *sub) betterServedBy(relay *sub) []*sub {
	var children []*sub
	for _, c := range s.children[:min(len(s.children), maxCovering)] {
		if c != relay && c.peer != s.peer && c.gainUnder(relay) > 0 {
			children = append(children, c)
		}
	}
	slices.SortStableFunc(children, func(a, b *sub) int { return b.gainUnder(relay) - a.gainUnder(relay) })
	return children[:min(len(children), relay.peer.budget-relay.peer.used-1)]
}

func (t *Tree) insert(relay candidate, s *sub) {
	parent, guessed := s.parent, false
	if parent != nil {
		_, guessed = parent.group.covers(relay.group)
	}
	children := s.betterServedBy(relay.sub)
	t.detach(relay.sub)
	t.detach(s)
	relay.attach(parent, guessed)
	s.attach(relay.sub, relay.guessed)
	for _, c := range children {
		if covers, guessed := relay.group.covers(c.group); covers && relay.hasRoom(c) && c.fitsUnder(relay.sub) {
			t.detach(c)
			c.attach(relay.sub, guessed)
		}
	}
}
