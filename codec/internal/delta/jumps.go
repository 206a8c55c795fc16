package delta

import (
	"math/bits"
	"slices"
)

// symbol codes the symbol of a jump's node.
func (m *model) symbol(symbol uint32) uint32 {
	s, expected := &m.structure, m.Symbols[m.cursor]
	if m.bit(&s.expected, symbol == expected) {
		return expected
	}
	instead := &m.symbols[expected].instead
	if *instead != 0 && m.bit(&s.instead, symbol == *instead) {
		return *instead
	}
	path := m.unused
	if int(path) < len(m.paths) && m.bit(&s.unused, symbol/2 == path) {
		m.unused++
	} else {
		path = m.path(symbol / 2)
	}
	*instead = 2*path + uint32(toInt(m.bit(&s.marked, symbol&1 == 1)))
	return *instead
}

// path codes a path as steps up from the last node's to its parent, and then its
// place among that parent's children.
func (m *model) path(path uint32) uint32 {
	if m.children == nil {
		m.children = make([][]uint32, len(m.paths))
		for id, p := range m.paths[1:] {
			m.children[p.Parent] = append(m.children[p.Parent], uint32(id+1))
		}
	}
	parent, steps := m.Symbols[m.done-1]/2, 0
	if m.paths[parent].Leaf {
		parent = m.paths[parent].Parent
	}
	for above := parent; !m.reading && above != m.paths[path].Parent; above = m.paths[above].Parent {
		steps++
	}
	for steps = m.count(&m.structure.steps, steps, len(m.paths)); steps > 0 && !m.failed; steps-- {
		m.failed = parent == 0
		parent = m.paths[parent].Parent
	}
	siblings := m.children[parent]
	place, _ := slices.BinarySearch(siblings, path)
	place = m.count(&m.structure.sibling, place, len(siblings)-1)
	if m.failed {
		return 0
	}
	return siblings[place]
}

// none stands for no node.
const none = -1

// An earlier node is named by how many nodes of its symbol lie between it and one
// of these origins.
const (
	fromHome = iota
	fromEnd
	fromCursor
	fromPrevious
	origins
)

type placeModel struct {
	origin [origins - 1]estimate
	offset [origins]signedModel
}

// nodesOf returns the known nodes of a symbol.
func (m *model) nodesOf(symbol uint32) []int32 { return m.occurrences.of(symbol, m.Symbols[:m.done]) }

// originRank returns the rank in list that an offset of 0 from an origin names.
func (m *model) originRank(list []int32, origin int) int {
	switch {
	case origin == fromEnd:
		return len(list) - 1
	case origin == fromPrevious:
		return rank(list, m.previous)
	case origin == fromHome && m.away:
		return rank(list, m.home)
	}
	return rank(list, m.cursor)
}

// nearestOrigin returns the origin from which a node of list is cheapest to name.
func (m *model) nearestOrigin(list []int32, node int) (origin, offset int) {
	own := rank(list, node)
	for o := range origins {
		if d := own - m.originRank(list, o); o == 0 || offsetBits(d) < offsetBits(offset) {
			origin, offset = o, d
		}
	}
	return origin, offset
}

// offsetBits estimates what an offset costs.
func offsetBits(offset int) int {
	if offset == 0 {
		return 1
	}
	return 4 + bits.Len(uint(max(offset, -offset)))
}

// place codes a node of a list that is not empty.
func (m *model) place(p *placeModel, list []int32, node int) (got, origin, offset int) {
	if len(list) == 1 {
		return int(list[0]), fromEnd, 0
	}
	if !m.reading {
		origin, offset = m.nearestOrigin(list, node)
	}
	origin = m.choice(p.origin[:], nil, origin)
	offset = m.signed(&p.offset[origin], offset)
	at := m.originRank(list, origin) + offset
	if at < 0 || at >= len(list) {
		m.failed, at = true, 0
	}
	return int(list[at]), origin, offset
}

// jump codes the node that the next one, of a symbol, is coded against. That is
// none for the first node of its symbol.
func (m *model) jump(symbol uint32, to int) int {
	list := m.nodesOf(symbol)
	if len(list) == 0 {
		return none
	}
	to, origin, offset := m.place(&m.structure.jump[toInt(m.away)], list, to)
	if !m.away {
		m.home = m.cursor
	}
	m.previous = m.cursor
	m.away = origin != fromHome || offset < -1 || offset > 3
	return to
}

// sameValue codes whether a jump's leaf has the value of the node jumped to.
func (m *model) sameValue(old int, same bool) bool {
	return old != none && m.bit(&m.structure.sameValue[toInt(looksBlank(m.Value(old)))], same)
}
