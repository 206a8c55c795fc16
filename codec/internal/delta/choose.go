package delta

import (
	"math/bits"

	"github.com/twigcast/twigcast/codec/internal/column"
)

// choose picks the coding of the next node's value, by rough costs in bits. It leaves
// the fields for asFields in e.was and e.now, and the pieces for asText in e.pieces.
func (e *encoder) choose(symbol uint32, old int) coding {
	const (
		shortValue = 8  // such values equal recent ones by chance
		cheap      = 14 // no other mode is likely to cost less
		unusable   = 1 << 30
	)
	c, value := e.column(symbol), e.Value(e.done)
	best, cost := coding{mode: asText}, unusable
	e.now.n = none
	tryFields := func(index int) {
		source := e.fieldSource(c, old, index)
		if source <= 0 {
			return
		}
		if n, ok := e.fieldBits(c, source); ok && n+3*min(index, 2)+index/2 < cost {
			best, cost = coding{asFields, index}, n+3*min(index, 2)+index/2
		}
	}
	// A column of numbers keeps to one mode, which then costs nothing to name.
	numeric := c.fieldRun > 0 && (len(value) <= shortValue || !e.equalValues(e.done, int(c.recents[0])))
	if numeric {
		tryFields(0)
		if cost <= cheap+6*toInt(len(value) <= shortValue) || cost <= 2*cheap && c.fieldRun >= 32 {
			return best
		}
	}
	if mapped, _ := e.mapped(c, old); mapped != 0 && e.equalValues(e.done, mapped) {
		return coding{mode: asMapped}
	}
	if i := e.findIn(&c.recents); i != none {
		return coding{asRecent, i}
	}
	if i := e.findIn(&e.values.nearby); i != none && len(value) > shortValue/2 {
		return coding{asNearby, i}
	}
	if !numeric {
		tryFields(0)
	}
	if cost > cheap && e.now.n != 0 {
		tryFields(1)
	}
	for i, tries := 0, 0; i < recentValues && tries < 2 && cost > cheap && e.now.n != 0 && len(value) > shortValue; i++ {
		if other := e.Value(int(e.values.nearby[i])); len(other) == len(value) && other[0] == value[0] {
			tryFields(2 + i)
			tries++
		}
	}
	if cost > cheap && (e.known.built || best.mode == asText) {
		e.indexValues()
		if entry := e.known.find(e.Sequence, e.done); entry.count > 0 {
			_, offset := e.nearestOrigin(e.nodesOf(symbol), int(entry.node))
			if n := 4 + offsetBits(offset); n < cost {
				best, cost = coding{asExisting, int(entry.node)}, n
			}
		}
	}
	if best.mode == asText {
		return coding{mode: e.textOrBulk(old)}
	}
	if best.mode == asFields {
		e.was.parse(e.Value(e.fieldSource(c, old, best.index)))
	}
	return best
}

// findIn returns where the next node's value is among some recent ones, or none.
func (e *encoder) findIn(r *recents) int {
	for i, node := range r {
		if node == 0 {
			break
		}
		if e.equalValues(e.done, int(node)) {
			return i
		}
	}
	return none
}

// fieldBits estimates the cost of the next value's fields against a source's, and
// reports whether the two differ only in ways that fields can give.
func (e *encoder) fieldBits(c *columnModel, source int) (cost int, ok bool) {
	text, oldText := e.Value(e.done), e.Value(source)
	if e.now.n == none {
		e.now.parse(text)
	}
	if e.now.n == 0 {
		return 0, false
	}
	e.was.parse(oldText)
	if e.was.n != e.now.n {
		return 0, false
	}
	var at, oldAt uint8
	for i := range e.now.n {
		f, was := &e.now.at[i], &e.was.at[i]
		if f.time != was.time || string(text[at:f.from]) != string(oldText[oldAt:was.from]) {
			return 0, false
		}
		at, oldAt = f.to, was.to
		if f.equals(was) {
			continue
		}
		if least := f.leastWidth(); f.width != least && f.width != was.width {
			return 0, false
		}
		d := f.value - was.scaled(f.decimals)
		if i < len(c.fields) && d == c.fields[i].lastDifference || d == e.values.lastDifference {
			cost += 2
			continue
		}
		if d%f.unit() == 0 {
			d /= f.unit()
		}
		cost += 6 + bits.Len64(uint64(max(d, -d)))
	}
	return cost, string(text[at:]) == string(oldText[oldAt:])
}

// textOrBulk parses the next value if it is to be coded as text. Once the pieces
// allowed are used up, that is only for values that are mostly long matches.
func (e *encoder) textOrBulk(old int) mode {
	const bytesPerPiece = 12
	value := e.Value(e.done)
	if e.piecesLeft <= 0 && !e.sharesEnds(old) && !e.hasLongMatch(e.done) {
		return asBulk
	}
	most := max(e.piecesLeft, 4+len(value)/bytesPerPiece)
	if column.IsList(value) { // the bulk section has a better form for those
		most = min(most, 100+len(value)/bytesPerPiece)
	}
	if !e.parse(old, most) {
		return asBulk
	}
	return asText
}

// sharesEnds reports whether the next value starts and ends with much of the old one.
func (e *encoder) sharesEnds(old int) bool {
	const much = 32
	if old == none {
		return false
	}
	a, b := e.Value(e.done), e.Value(old)
	n := commonPrefix(a, b)
	for i := 1; n < much && i <= min(len(a), len(b)) && a[len(a)-i] == b[len(b)-i]; i++ {
		n++
	}
	return n >= much
}
