package lzstream

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

const (
	hashed = 4 // bytes at a position that its hash is of
	ways   = 4 // positions kept for each hash
	// The table starts small, since many streams stay short, and grows once.
	smallTableBits, tableBits = 8, 12
	growAt                    = 8 << 10
	// Within a match only every stride-th position is entered in the table. A later
	// match is found from any of them, and then extended backwards.
	stride = 8
	// longEnough is the length of a match at a recent distance that ends the search.
	longEnough = 48
)

// An Encoder is the sending end of a stream. Its zero value is ready to use.
type Encoder struct {
	state
	// table has the latest positions for each hash, counted from the stream's start and
	// modulo 2^32. A stale one does no harm, since the bytes are compared.
	table   [][ways]uint32
	shift   int
	dropped uint32 // bytes before the history
}

// Clone returns an encoder that carries on the same stream independently.
func (e *Encoder) Clone() *Encoder {
	return &Encoder{e.clone(), slices.Clone(e.table), e.shift, e.dropped}
}

// Encode appends the code of the next message, which is never empty.
func (e *Encoder) Encode(buf, message []byte) []byte {
	e.dropped += uint32(e.begin(len(message)))
	e.sizeTable(len(message))
	at := len(e.history)
	e.history = append(e.history, message...)
	out := encoder{high: math.MaxUint32, out: buf}
	out.number(&e.model.size, len(message))
	for pending := at; pending < len(e.history); {
		var m match
		for at = pending; at+hashed <= len(e.history); at += 1 + (at-pending)>>6 { // hurries through what does not repeat
			m = e.find(at, pending)
			if e.enter(at); m.gain > 0 {
				break
			}
		}
		// A match one byte further on is often much better.
		for m.gain > 0 && m.length < longEnough && at+1+hashed <= len(e.history) {
			next := e.find(at+1, pending)
			if next.gain <= m.gain+4 {
				break
			}
			at, m = at+1, next
			e.enter(at)
		}
		if m.gain <= 0 {
			m = match{start: len(e.history)}
		}
		e.write(&out, pending, m)
		pending = m.start + m.length
		for at += stride / 2; at < pending && at+hashed <= len(e.history); at += stride {
			e.enter(at)
		}
	}
	return out.finish()
}

func (e *Encoder) sizeTable(more int) {
	width := smallTableBits
	if len(e.history)+more > growAt {
		width = tableBits
	}
	if len(e.table) < 1<<width {
		e.table, e.shift = make([][ways]uint32, 1<<width), 32-width
		for at := 0; at+hashed <= len(e.history); at++ {
			e.enter(at)
		}
	}
}

func (e *Encoder) bucket(at int) *[ways]uint32 {
	return &e.table[binary.LittleEndian.Uint32(e.history[at:])*2654435761>>e.shift]
}

func (e *Encoder) enter(at int) {
	b := e.bucket(at)
	*b = [ways]uint32{e.dropped + uint32(at), b[0], b[1], b[2]}
}

type match struct {
	start, length, distance int
	place                   int // among the recent distances, or recentDistances
	gain                    int // about the bits that it saves
}

// find returns the best match that covers a position, and starts no earlier than pending.
func (e *Encoder) find(at, pending int) (best match) {
	const bitsPerLiteral = 5
	h := e.history
	try := func(distance, place, cost int) {
		if distance <= 0 || distance > min(at, Window) || h[at] != h[at-distance] {
			return
		}
		start, length := at, commonPrefix(h[at:], h[at-distance:])
		for start > pending && start > distance && h[start-1] == h[start-1-distance] {
			start, length = start-1, length+1
		}
		if gain := bitsPerLiteral*length - cost; length >= minMatch && gain > best.gain {
			best = match{start, length, distance, place, gain}
		}
	}
	for place, distance := range e.distances {
		try(distance, place, 10+place)
	}
	if best.length < longEnough {
		for _, position := range e.bucket(at) {
			distance := int(e.dropped + uint32(at) - position)
			try(distance, recentDistances, 13+bits.Len(uint(distance)))
		}
	}
	return best
}

// commonPrefix is for a b that is at least as long as a.
func commonPrefix(a, b []byte) (n int) {
	for ; n+8 <= len(a); n += 8 {
		if differs := binary.LittleEndian.Uint64(a[n:]) ^ binary.LittleEndian.Uint64(b[n:]); differs != 0 {
			return n + bits.TrailingZeros64(differs)/8
		}
	}
	for n < len(a) && a[n] == b[n] {
		n++
	}
	return n
}

// write codes the literals from pending up to a match, and then the match unless it is empty.
func (e *Encoder) write(out *encoder, pending int, m match) {
	out.number(&e.model.literals, m.start-pending)
	for at := pending; at < m.start; at++ {
		out.tree(e.literalModel(at)[:], uint32(e.history[at]), 8)
	}
	if m.length == 0 {
		return
	}
	kinds := &e.model.kind[min(1, m.start-pending)]
	for place := range m.place {
		out.bit(&kinds[place], 0)
	}
	if m.place < recentDistances {
		out.bit(&kinds[m.place], 1)
	} else {
		out.number(&e.model.distance, m.distance-1)
	}
	out.number(&e.model.length[m.place/recentDistances], m.length-minMatch)
	e.use(m.distance, m.place)
}
