package delta

import (
	"math/bits"
	"slices"
)

// A model is what encoder and decoder both know at one point of a delta.
type model struct {
	coder
	*Sequence
	paths    []Path
	children [][]uint32 // by path; made on first use
	unused   uint32     // the first of the target's new paths that has no node yet
	start    int        // the target's root
	done     int        // the nodes before this are known to both sides
	tooLarge bool       // the delta being read asks for more than the target may hold

	cursor   int  // the node that the next one is expected to equal
	previous int  // where the cursor was before its last jump
	home     int  // where it left the place in the base that the target follows
	away     bool // it has left that place

	symbols   []symbolModel
	lastEvent uint32 // the symbol of the node that the last event gave
	structure structureModel
	values    valueModel
	text      textModel
	*tables
}

// tables are a model's large parts, whose memory is reused from delta to delta.
type tables struct {
	occurrences occurrences
	literals    literalModel
}

// A symbolModel predicts events at one symbol.
type symbolModel struct {
	stop, change          [2]estimate // by whether the cursor is away
	long, reachesLeast    estimate
	shortRuns, leastShort uint8  // of the short runs that followed it: their count, up to a few, and least length
	lastLong              int32  // the length of the last long run that followed it
	instead               uint32 // the symbol that last came where this one was expected
	column                *columnModel
}

// A structureModel holds the contexts that all symbols share.
type structureModel struct {
	stop, change               [2][3]estimate // by whether the cursor is away, and by class
	long                       [2]estimate
	toEnd, sameLong, end       estimate
	expected, instead, unused  estimate
	marked                     estimate
	sameValue                  [2]estimate
	longLength, steps, sibling numberModel
	jump                       [2]placeModel // by whether the cursor is away
}

func (m *model) setPaths(paths []Path, known int) {
	m.paths, m.unused = paths, uint32(known)
	m.symbols = make([]symbolModel, 2*len(paths))
	m.occurrences.reset(len(m.symbols))
	m.done, m.cursor, m.previous = m.start+1, 1, 1
}

func (m *model) isLeaf(symbol uint32) bool { return m.paths[symbol/2].Leaf }

// class tells elements (0), indentation (1) and other values (2) apart.
func (m *model) class(node int) int {
	if !m.isLeaf(m.Symbols[node]) {
		return 0
	}
	return 2 - toInt(looksBlank(m.Value(node)))
}

// A run of at least longRun nodes is coded by its length. A shorter one takes a bit
// a node, which costs next to nothing once it is known which paths tend to change.
const longRun = 64

// run codes how many nodes are copied before the next event. The
// caller copies them. A run may overlap the nodes that it gives.
func (m *model) run(n int) int {
	s, after, away := &m.structure, &m.symbols[m.lastEvent], toInt(m.away)
	toEnd := m.start - m.cursor
	if m.bitOr(&after.long, &s.long[away], n >= longRun) {
		switch {
		case toEnd >= longRun && m.bit(&s.toEnd, n == toEnd):
			return toEnd
		case after.lastLong == 0 || !m.bit(&s.sameLong, n == int(after.lastLong)):
			after.lastLong = int32(longRun + m.count(&s.longLength, n-longRun, maxLength))
		}
		return int(after.lastLong)
	}
	// Where every record changes, the runs after one symbol are never very short, and
	// their first nodes are passed with one bit.
	const evidence = 4
	first := 0
	if after.shortRuns >= evidence && after.leastShort > 1 && m.bit(&after.reachesLeast, n >= int(after.leastShort)) {
		first = int(after.leastShort)
	}
	n = m.shortRun(first, n)
	if after.shortRuns == 0 || n < int(after.leastShort) {
		after.leastShort = uint8(n)
	}
	after.shortRuns = min(after.shortRuns+1, evidence)
	return n
}

// shortRun codes a run of at least first nodes, with a bit for each further one.
func (m *model) shortRun(first, n int) int {
	s, away := &m.structure, toInt(m.away)
	node := m.cursor + first
	if node >= m.done {
		node = m.cursor + first%(m.done-m.cursor)
	}
	for i := first; i < longRun-1; i++ {
		own := &m.symbols[m.Symbols[node]].stop[away]
		var stop bool
		if own.count() < 8 {
			stop = m.bitOr(own, &s.stop[away][m.class(node)], i == n)
		} else {
			stop = m.bitWith(own.chance(), i == n)
			own.update(stop)
		}
		if stop {
			return i
		}
		node++
		if node == m.done {
			node = m.cursor
		}
	}
	return longRun - 1
}

// advance moves past a run.
func (m *model) advance(n int) {
	const homeRun = 256 // so long a run is no likeness of two records
	m.cursor += n
	m.done += n
	if n >= homeRun && m.cursor <= m.start {
		m.away = false
	}
}

// An event is what ends a run.
type event int

const (
	changeEvent event = iota // a node with the cursor's symbol and another value
	jumpEvent                // a node that is coded against one elsewhere, or against none
	endEvent
)

func (m *model) event(e event) event {
	symbol, away := m.Symbols[m.cursor], toInt(m.away)
	if m.isLeaf(symbol) && m.bitOr(&m.symbols[symbol].change[away], &m.structure.change[away][m.class(m.cursor)], e == changeEvent) {
		return changeEvent
	}
	return jumpEvent + event(toInt(m.bit(&m.structure.end, e == endEvent)))
}

// endEventNode moves past the node that an event gave, and the one it was coded against.
func (m *model) endEventNode(old int) {
	m.lastEvent = m.Symbols[m.done]
	m.done++
	if old != none {
		m.cursor = old + 1
	}
}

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
