package delta

import (
	"sync"

	"github.com/twigcast/twigcast/codec/internal/column"
)

type encoder struct {
	model
	*indexes
	size int // the target's

	settled int // before this node, a changed value is no reason to look for a better cursor
	effort  int // nodes compared in such searches

	pieces     []piece
	piecesLeft int // before new text goes to the bulk section
	bulk       map[uint32][]column.Span
	bulkBytes  int
	was, now   fieldList // the fields of the value being coded, and of its source
}

// indexes are the encoder's search tables, whose memory is reused from delta to delta.
type indexes struct {
	known valueIndex
	grams gramIndex
}

var indexPool = sync.Pool{New: func() any { return new(indexes) }}

// A Condition says when Encode goes through with a target.
type Condition bool

// The conditions.
const (
	Always    Condition = false
	IfRelated Condition = true // only if it shares enough values with the base to be worth the time
)

// Encode codes the nodes of a sequence from start on against those before. The first
// known paths are the base's, and the others are in order of first use. It reports
// false if the condition does not hold.
func Encode(s *Sequence, start int, paths []Path, known int, when Condition) (Delta, bool) {
	e := &encoder{model: newModel(newWriter(), s, start), indexes: indexPool.Get().(*indexes)}
	defer Recycle(&tablePool, s, e.tables)
	defer Recycle(&indexPool, s, e.indexes)
	e.known.built, e.grams.built = false, false
	e.size = e.sizeUpTo(len(s.Symbols))
	e.piecesLeft = 2048 + e.size/512
	e.paths = paths
	e.parse(0, len(s.Data))
	e.writeText(0)
	e.setPaths(paths, known)

	firstCheck := min(max(e.size/32, 2048), 16<<10)
	check := firstCheck
	for {
		e.advance(e.run(e.equalNodes(e.done, e.cursor, len(s.Symbols))))
		if e.done == len(s.Symbols) {
			break
		}
		e.writeEvent()
		if when == IfRelated && e.sizeUpTo(e.done) > check {
			// Neither of these alone proves much: new records often come first, and
			// a feed of measurements may keep none of its values.
			if e.isCostly() && (e.outgrowsBase() || check == firstCheck && e.restIsNew()) {
				return Delta{}, false
			}
			check *= 2
		}
	}
	e.event(endEvent)
	d := Delta{Coded: e.finish()}
	if e.bulk != nil {
		d.Bulk = packBulk(s.Data, e.bulk, e.history())
	}
	return d, true
}

// sizeUpTo returns the size of the target's nodes before one.
func (e *encoder) sizeUpTo(node int) int {
	return (node-e.start)*nodeWeight + int(e.Offsets[node]-e.Offsets[e.start])
}

// equalNodes counts the nodes from two places on that are the same, up to most.
func (e *encoder) equalNodes(node, earlier, most int) int {
	symbols := e.Symbols[node:min(len(e.Symbols), node+most)]
	others, ends, otherEnds := e.Symbols[earlier:][:len(symbols)], e.Offsets[node+1:][:len(symbols)], e.Offsets[earlier+1:][:len(symbols)]
	from, otherFrom := e.Offsets[node], e.Offsets[earlier]
	shift := from - otherFrom
	// Symbols and lengths are compared first, and then the bytes of many nodes at
	// once. The batches grow, so that the work follows the length of the run.
	n := 0
	for batch := 8; n < len(symbols); batch = min(2*batch, 1024) {
		first, limit := n, min(len(symbols), n+batch)
		for n < limit && symbols[n] == others[n] && ends[n]-otherEnds[n] == shift {
			n++
		}
		if n == first {
			break
		}
		to := ends[n-1]
		if string(e.Data[from:to]) != string(e.Data[from-shift:to-shift]) {
			differs := from + uint32(commonPrefix(e.Data[from:to], e.Data[from-shift:]))
			for n = first; ends[n] <= differs; n++ {
			}
			break
		}
		if n < limit {
			break
		}
		from = to
	}
	return n
}

// writeEvent codes the next node, which differs from the cursor's.
func (e *encoder) writeEvent() {
	symbol, old := e.Symbols[e.done], e.align()
	if old == e.cursor {
		e.event(changeEvent)
		e.writeValue(symbol, old)
	} else {
		e.event(jumpEvent)
		e.jump(e.symbol(symbol), old)
		if e.isLeaf(symbol) && !e.sameValue(old, old != none && e.equalValues(e.done, old)) {
			e.writeValue(symbol, old)
		}
	}
	e.endEventNode(old)
}

func (e *encoder) equalValues(a, b int) bool { return string(e.Value(a)) == string(e.Value(b)) }

func (e *encoder) writeValue(symbol uint32, old int) {
	how, _ := e.coding(symbol, old, e.choose(symbol, old))
	switch how.mode {
	case asFields:
		e.fields(e.column(symbol), &e.was, &e.now)
	case asText:
		e.writeText(old)
	case asBulk:
		if e.bulk == nil {
			e.bulk = map[uint32][]column.Span{}
		}
		e.bulk[symbol] = append(e.bulk[symbol], column.Span{From: e.Offsets[e.done], To: e.Offsets[e.done+1]})
		e.bulkBytes += len(e.Value(e.done))
	}
	if e.known.built {
		e.known.add(e.Sequence, e.done)
	}
}

// writeText codes the pieces that parse found.
func (e *encoder) writeText(old int) {
	t := e.newTextCursor(old)
	for _, p := range e.pieces {
		times := 1
		if p.kind == literal {
			times = p.length
		}
		for range times {
			e.piece(&t, p, len(e.Data))
		}
		e.piecesLeft -= times
	}
	e.piece(&t, piece{kind: endOfText}, 0)
	if e.grams.built {
		e.grams.add(e.Data, t.start, t.at, 1+(t.at-t.start)/longValue)
	}
}
