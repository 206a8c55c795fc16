package delta

import (
	"hash/maphash"
	"math/bits"
	"slices"
)

// A valueIndex finds an earlier node by its symbol and value. It holds the base's
// nodes and the target's changed ones, but for indentation.
type valueIndex struct {
	built   bool
	slots   []int32 // open addressing: indexes into entries
	entries []valueEntry
	byNode  []int32 // a node's entry; entry 0 is empty
}

type valueEntry struct {
	hash        uint32
	node, count int32 // the latest such node, and how many there are
}

// rareCount is the most nodes with one value for it to point to a record.
const rareCount = 4

// The seed changes only where entries lie, and never the delta.
var valueSeed = maphash.MakeSeed()

// indexValues builds the index on first need.
func (e *encoder) indexValues() {
	x := &e.known
	if x.built {
		return
	}
	x.built, x.entries = true, append(x.entries[:0], valueEntry{})
	x.slots, x.byNode = zeroed(x.slots, 1<<bits.Len(uint(e.start/16+64))), zeroed(x.byNode, len(e.Symbols))
	latest := make([]int32, 2*len(e.paths)) // by symbol: the entry of its last value
	for node := 1; node < e.start; node++ {
		value := e.Value(node)
		if looksBlank(value) {
			continue
		}
		// Many columns never change, and comparing is quicker than hashing.
		last := &latest[e.Symbols[node]]
		if entry := &x.entries[*last]; *last != 0 && string(e.Value(int(entry.node))) == string(value) {
			entry.node, x.byNode[node] = int32(node), *last
			entry.count++
			continue
		}
		x.add(e.Sequence, node)
		*last = x.byNode[node]
	}
}

func zeroed[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}

// slot returns where a node's entry is, or belongs.
func (x *valueIndex) slot(s *Sequence, node int) (slot *int32, hash uint32) {
	value, symbol, mask := s.Value(node), s.Symbols[node], uint32(len(x.slots)-1)
	hash = uint32(maphash.Bytes(valueSeed, value)) + symbol*0x9E3779B1
	for at := hash; ; at++ {
		slot = &x.slots[at&mask]
		entry := &x.entries[*slot]
		if *slot == 0 || entry.hash == hash && s.Symbols[entry.node] == symbol && string(s.Value(int(entry.node))) == string(value) {
			return slot, hash
		}
	}
}

func (x *valueIndex) find(s *Sequence, node int) valueEntry {
	slot, _ := x.slot(s, node)
	return x.entries[*slot]
}

func (x *valueIndex) add(s *Sequence, node int) {
	slot, hash := x.slot(s, node)
	if *slot == 0 {
		*slot = int32(len(x.entries))
		x.entries = append(x.entries, valueEntry{hash: hash})
	}
	entry := &x.entries[*slot]
	entry.node, x.byNode[node] = int32(node), *slot
	entry.count++
	if 2*len(x.entries) > len(x.slots) {
		x.grow()
	}
}

func (x *valueIndex) grow() {
	x.slots = zeroed(x.slots, 4*len(x.slots))
	mask := uint32(len(x.slots) - 1)
	for i, entry := range x.entries[1:] {
		at := entry.hash
		for x.slots[at&mask] != 0 {
			at++
		}
		x.slots[at&mask] = int32(i + 1)
	}
}

// count returns how many indexed nodes have a node's value, or 0 if it is not indexed.
func (x *valueIndex) count(node int) int32 { return x.entries[x.byNode[node]].count }

const (
	lookahead      = 128 // nodes that a cursor is judged by
	maxAnchors     = 4   // rare values that are followed to their records
	effortLimit    = 8   // nodes compared, for each node coded
	bytesPerEffort = 128 // bytes of a value that count as one more node
	quarters       = 4   // scores are in quarters of a bit
)

// align returns the earlier node to code the next one against: the cursor's if the
// node has merely changed, and another if a record was added, removed or moved.
//
// Keys are not to be had, so the candidates are the nodes that are cheap to name and
// the records that hold the rare values coming up. The one wins from which the most
// can be copied.
func (e *encoder) align() int {
	symbol := e.Symbols[e.done]
	canStay := e.Symbols[e.cursor] == symbol
	overBudget := e.effort > effortLimit*(e.done-e.start+e.sizeUpTo(e.done)/bytesPerEffort)+32*1024
	if canStay && (e.done < e.settled || overBudget || e.isIsolated()) {
		return e.cursor
	}
	e.indexValues()
	if canStay && e.isAnchored() {
		return e.cursor
	}
	list := e.nodesOf(symbol)
	if len(list) == 0 {
		return none
	}
	reach := lookahead
	if overBudget {
		reach /= 16
	}
	var room [1 + origins + 2*maxAnchors]int
	candidates := room[:0]
	if canStay {
		candidates = append(candidates, e.cursor)
	}
	for origin := range origins {
		candidates = append(candidates, int(list[min(e.originRank(list, origin), len(list)-1)]))
	}
	candidates = e.appendAnchors(candidates, list, reach)

	best, bestScore := none, 0
	for i, node := range candidates {
		if slices.Contains(candidates[:i], node) {
			continue
		}
		score := e.score(node, reach)
		if node != e.cursor && (best == none || score > bestScore) {
			_, offset := e.nearestOrigin(list, node)
			score -= quarters * (offsetBits(offset) + 12*toInt(canStay))
		}
		if best == none || score > bestScore {
			best, bestScore = node, score
		}
	}
	return best
}

// isIsolated reports whether the next node is followed by so long a run that no
// search is needed. A version with few changes is thus coded without an index.
func (e *encoder) isIsolated() bool {
	rest := min(4*lookahead, len(e.Symbols)-e.done-1)
	return !e.known.built && e.equalNodes(e.done+1, e.cursor+1, rest) == rest
}

// isAnchored reports whether the cursor, after few changes, comes to a value that is
// unique in the base and that the target has in the same place.
func (e *encoder) isAnchored() bool {
	changes := 0
	for node, old := e.done, e.cursor; node < min(len(e.Symbols), e.done+longRun) && old < e.start; node, old = node+1, old+1 {
		count := e.known.count(old)
		e.effort += len(e.Value(node)) / bytesPerEffort
		switch {
		case e.Symbols[node] != e.Symbols[old] || changes > 4:
			return false
		case count == 0:
		case !e.equalValues(node, old):
			changes++
		case count == 1:
			e.settled = node
			return true
		}
	}
	return false
}

// appendAnchors adds the nodes of list from which the next rare values would be reached.
func (e *encoder) appendAnchors(candidates []int, list []int32, reach int) []int {
	const maxLookups, uncommon = 24, 16
	anchors, lookups := 0, 0
	for node := e.done; node < min(len(e.Symbols), e.done+reach) && anchors < maxAnchors && lookups < maxLookups; node++ {
		if looksBlank(e.Value(node)) {
			continue
		}
		lookups++
		e.effort += 4 + len(e.Value(node))/bytesPerEffort
		entry := e.known.find(e.Sequence, node)
		if entry.count == 0 || entry.count > uncommon && node > e.done {
			continue
		}
		from := int(entry.node) - (node - e.done)
		if from < 1 || e.Symbols[from] != e.Symbols[e.done] {
			from = int(list[max(0, rank(list, int(entry.node)+1)-1)])
		}
		if !slices.Contains(candidates, from) {
			candidates = append(candidates, from)
		}
		anchors += toInt(entry.count <= rareCount || len(candidates) > origins+maxAnchors)
	}
	return candidates
}

// score estimates what coding the next nodes against those from old on would save,
// until their symbols differ. A value saves more the rarer it is.
func (e *encoder) score(old, reach int) int {
	score, best, node := 0, 0, e.done
	for end := min(len(e.Symbols), node+reach); node < end && e.Symbols[node] == e.Symbols[old]; node, old = node+1, old+1 {
		score++
		value := e.Value(node)
		e.effort += 1 + len(value)/bytesPerEffort
		switch {
		case looksBlank(value):
		case string(value) != string(e.Value(old)):
			score += min(commonPrefix(value, e.Value(old)), 64) - 2*quarters
		case e.known.count(old) == 0:
			score += 3 * quarters
		default:
			score += quarters * max(2, min(6+2*len(value), 20)-3*bits.Len32(uint32(e.known.count(old)-1)))
		}
		best = max(best, score)
	}
	return best
}
