package delta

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
	const homeRun = 256 // a run this long is the same content, and not just a similar record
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
