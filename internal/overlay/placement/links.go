package placement

import (
	"cmp"
	"slices"
)

func (s *sub) depth() int {
	n := 0
	for a := s.parent; a != nil; a = a.parent {
		n++
	}
	return n
}

// fitsUnder reports whether s, with its subtree, may go under a parent, budget aside.
func (s *sub) fitsUnder(parent *sub) bool {
	depth := int(s.height)
	for a := parent; ; a = a.parent {
		if depth++; a == s || depth > MaxDepth {
			return false
		}
		if a.parent == nil {
			// A subtree that awaits a place has no depth yet, so it takes nobody.
			return a.placed && !parent.leaf && !parent.gone && !s.peer.refuses[parent.peer.name]
		}
	}
}

func (s *sub) hasRoom(child *sub) bool {
	return !s.leaf && (s.peer == child.peer || !s.peer.full())
}

func linkSlot(s *sub) *int32 { return &s.slot }

// remove takes s out of a list in which each member knows its index.
func remove(list []*sub, s *sub, slot func(*sub) *int32) []*sub {
	i, last := *slot(s), len(list)-1
	list[i] = list[last]
	*slot(list[i]), list[last] = i, nil
	return list[:last]
}

// attach puts a detached subscription under a parent, or the server for nil.
func (s *sub) attach(parent *sub, guessed bool) {
	s.parent, s.guessed, s.placed = parent, guessed, true
	if parent == nil {
		s.group.class().addUnderServer(s)
		s.countIfDirect(+1)
		return
	}
	parent.growSubtree(s.subtree)
	s.slot, parent.children = int32(len(parent.children)), append(parent.children, s)
	if parent.peer != s.peer {
		parent.peer.used++
	}
	for c := s; c.parent != nil && c.parent.height <= c.height; c = c.parent {
		c.parent.height = c.height + 1
	}
}

func (t *Tree) detach(s *sub) {
	if !s.placed {
		return
	}
	parent := s.parent
	if !s.inMoved {
		s.inMoved, t.moved = true, append(t.moved, priorPlace{sub: s, parent: parent})
	}
	s.countIfDirect(-1)
	s.parent, s.placed = nil, false
	if parent == nil {
		c := s.group.class()
		c.underServer = remove(c.underServer, s, linkSlot)
		return
	}
	parent.growSubtree(-s.subtree)
	parent.children = remove(parent.children, s, linkSlot)
	if parent.peer != s.peer {
		parent.peer.used--
		parent.peer.unparkOffers()
	}
	for a := parent; a != nil && a.updateHeight(); {
		a = a.parent
	}
}

// updateHeight corrects the height after a child has gone, and reports whether it changed.
func (s *sub) updateHeight() bool {
	height := int8(0)
	for _, c := range s.children {
		if height = max(height, c.height+1); height == s.height {
			return false
		}
	}
	s.height = height
	return true
}

func compareHeaviestFirst(a, b *sub) int {
	return cmp.Or(cmp.Compare(b.group.weight(), a.group.weight()), cmp.Compare(b.height, a.height), cmp.Compare(a.serial, b.serial))
}

func heaviestFirst(subs []*sub) []*sub {
	slices.SortFunc(subs, compareHeaviestFirst)
	return subs
}
