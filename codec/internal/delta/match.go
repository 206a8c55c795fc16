package delta

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	gramLength = 6
	longValue  = 512
	maxChain   = 8 // earlier places tried for one gram
	// literalBits is about what a literal costs.
	literalBits = 5
)

// A gramIndex finds where the same gramLength bytes came earlier. Not every place is
// in it, so a match is extended backwards once found.
type gramIndex struct {
	built   bool
	shift   int
	stride  int     // the greatest distance between indexed places of a value
	heads   []int32 // by hash: the latest entry; entry 0 is empty
	entries []gramEntry
}

type gramEntry struct{ at, earlier int32 }

// indexGrams builds the index on first need, of each distinct value of the base. Its
// size follows the target's. Short and long values get half of it each, so that a
// few lists of coordinates do not thin out all the rest.
func (e *encoder) indexGrams() {
	g := &e.grams
	if g.built {
		return
	}
	e.indexValues()
	var sizes, strides [2]int
	for _, entry := range e.known.entries {
		n := len(e.Value(int(entry.node)))
		sizes[toInt(n > longValue)] += n
	}
	room := 12288 + e.size/96
	for i, size := range sizes {
		strides[i] = 1 + size/room
	}
	hashBits := bits.Len(uint(min(2*room, sizes[0]+sizes[1]+e.size/8)))
	g.built, g.shift, g.stride = true, 64-hashBits, max(strides[0], strides[1])
	g.heads, g.entries = zeroed(g.heads, 1<<hashBits), append(slices.Grow(g.entries[:0], 1<<hashBits), gramEntry{})
	for _, entry := range e.known.entries { // the empty entry stands for the first root
		if int(entry.node) < e.done {
			from, to := int(e.Offsets[entry.node]), int(e.Offsets[entry.node+1])
			g.add(e.Data, from, to, strides[toInt(to-from > longValue && entry.node > 0)])
		}
	}
}

// head returns the chain for the gram at the start of text, which has at least 8 bytes.
func (g *gramIndex) head(text []byte) *int32 {
	return &g.heads[binary.LittleEndian.Uint64(text)<<(64-8*gramLength)*0x9E3779B97F4A7C15>>g.shift]
}

func (g *gramIndex) add(data []byte, from, to, stride int) {
	for at := from; at+gramLength <= to && at+8 <= len(data); at += stride {
		head := g.head(data[at:])
		g.entries = append(g.entries, gramEntry{int32(at), *head})
		*head = int32(len(g.entries) - 1)
	}
}

func commonPrefix(a, b []byte) int {
	n, most := 0, min(len(a), len(b))
	for ; n+8 <= most; n += 8 {
		if x := binary.LittleEndian.Uint64(a[n:]) ^ binary.LittleEndian.Uint64(b[n:]); x != 0 {
			return n + bits.TrailingZeros64(x)/8
		}
	}
	for n < most && a[n] == b[n] {
		n++
	}
	return n
}

// hasLongMatch reports whether the middle of a node's value is found earlier.
func (e *encoder) hasLongMatch(node int) bool {
	const long = 48
	from, to := int(e.Offsets[node]), int(e.Offsets[node+1])
	if to-from < 2*long {
		return false
	}
	e.indexGrams()
	g, middle := &e.grams, (from+to-long)/2
	for at := middle; at < min(middle+g.stride, to-long); at++ {
		entry := g.entries[*g.head(e.Data[at:])]
		for tries := 0; entry.at != 0 && tries < 4; tries++ {
			if commonPrefix(e.Data[at:at+long], e.Data[entry.at:]) == long {
				return true
			}
			entry = g.entries[entry.earlier]
		}
	}
	return false
}

// A match is a piece that may be taken, and the bits that it would save.
type match struct {
	piece
	back  int // how many of the literals before it it covers
	saves int
}

// parse divides the next value into e.pieces, where neighbouring literals are one
// piece. It reports false, and stops, if more than most would have to be coded.
func (e *encoder) parse(old, most int) bool {
	t, end := e.newTextCursor(old), int(e.Offsets[e.done+1])
	e.pieces = e.pieces[:0]
	literals := 0
	for t.at < end && most >= literals {
		best := e.bestMatch(&t, end, literals)
		for best.saves > 0 && best.length < 32 && t.at+1 < end {
			later := t
			later.pass(piece{kind: literal, length: 1})
			next := e.bestMatch(&later, end, literals+1)
			if next.saves <= best.saves {
				break
			}
			t, best = later, next
			literals++
		}
		if best.saves <= 0 {
			// In long new text it looks less often, and a match makes up for that backwards.
			step := min(1+literals/128, end-t.at)
			t.pass(piece{kind: literal, length: step})
			literals += step
			continue
		}
		t.pass(piece{kind: literal, length: -best.back})
		literals -= best.back
		if literals > 0 {
			e.pieces = append(e.pieces, piece{kind: literal, length: literals})
		}
		e.pieces = append(e.pieces, best.piece)
		t.pass(best.piece)
		most -= literals + 1
		literals = 0
	}
	if literals > 0 {
		e.pieces = append(e.pieces, piece{kind: literal, length: literals})
	}
	return most >= literals
}

// bestMatch looks for a match at a cursor that follows some literals, in a value that
// ends at end.
func (e *encoder) bestMatch(t *textCursor, end, literals int) (best match) {
	const (
		near       = 256 // how far ahead in the old value a short match is looked for
		nearLength = 4
		goodEnough = 64
	)
	rest := e.Data[t.at:end]
	try := func(from int) {
		if from >= t.at || e.Data[from] != rest[0] {
			return
		}
		m := match{piece: piece{from: from, length: commonPrefix(rest, e.Data[from:])}}
		for m.back < literals && m.from > 0 && e.Data[m.from-1] == e.Data[t.at-m.back-1] {
			m.from, m.length, m.back = m.from-1, m.length+1, m.back+1
		}
		cost := 6 + bits.Len(uint(m.length))
		switch {
		case from == t.next:
			m.kind = resumed
		case m.from >= t.old && m.from < t.oldEnd:
			m.kind = oldMatch
			cost += 1 + offsetBits(m.from-t.oldAt)
		default:
			m.kind = farMatch
			cost += 4 + bits.Len(uint(t.at-from))
		}
		m.saves = literalBits*m.length - cost
		if m.saves > best.saves {
			best = m
		}
	}
	try(t.next)
	if t.oldAt < t.oldEnd && len(rest) >= nearLength {
		if i := bytes.Index(e.Data[t.oldAt:min(t.oldEnd, t.oldAt+near)], rest[:nearLength]); i >= 0 {
			try(t.oldAt + i)
		}
	}
	if best.length >= goodEnough || best.length == len(rest) || len(rest) < gramLength || t.at+8 > len(e.Data) {
		return best
	}
	e.indexGrams()
	g := &e.grams
	for i, tries := *g.head(e.Data[t.at:]), 0; i != 0 && tries < maxChain; i, tries = g.entries[i].earlier, tries+1 {
		try(int(g.entries[i].at))
	}
	return best
}
