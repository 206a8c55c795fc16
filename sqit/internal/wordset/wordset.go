// Package wordset searches a text for very many words in one pass.
//
// It works on pieces of up to eight bytes, which fit a machine word. A short word
// is one piece, and a longer one is known by a few of its pieces. At each place in
// the text, a table says which lengths of piece may start there, and a filter rules
// out most of those before the set itself is asked. Unlike an Aho-Corasick
// automaton, that needs no rebuilding when a word comes or goes.
package wordset

import (
	"encoding/binary"
	"math/bits"
)

// A Piece is one to eight bytes, the first in the low end.
type Piece uint64

const (
	pieceSize = 8
	headSize  = 4 // the bytes by which the lengths of longer pieces are looked up
	maxPieces = 4
)

func (p Piece) size() int { return (bits.Len64(uint64(p)) + 7) / 8 }

func load[Text string | []byte](text Text) Piece {
	var padded [pieceSize]byte
	copy(padded[:], text)
	return Piece(binary.LittleEndian.Uint64(padded[:]))
}

// AppendPieces appends the pieces that any text with the word must have. The empty
// word has none.
func AppendPieces(pieces []Piece, word string) []Piece {
	add := func(at int) {
		if p := load(word[at:]); p != 0 {
			pieces = append(pieces, p)
		}
	}
	last := max(0, len(word)-pieceSize)
	for at := 0; at < min(last, (maxPieces-1)*pieceSize); at += pieceSize {
		add(at)
	}
	add(last)
	return pieces
}

// A Set holds the pieces of words. The zero value is empty. Scans may overlap each
// other, but not a change.
type Set struct {
	uses map[Piece]int32

	// These may still speak of pieces that were removed.
	lengths []uint8  // by the hash of a head: bit n-1 is set for a piece of n bytes
	short   uint8    // likewise for all pieces that are shorter than a head
	filter  []uint64 // a bit for the hash of each piece
	entered int      // pieces in the tables
}

// slotsPerPiece sizes the tables: each has a byte for a slot.
const slotsPerPiece = 8

// Len returns the number of distinct pieces.
func (s *Set) Len() int { return len(s.uses) }

// Add adds a word. One that was added twice must be removed twice.
func (s *Set) Add(word string) {
	if s.uses == nil {
		s.uses = map[Piece]int32{}
	}
	for _, p := range AppendPieces(make([]Piece, 0, maxPieces), word) {
		s.uses[p]++
		switch {
		case s.uses[p] > 1:
		case s.entered*slotsPerPiece >= len(s.lengths):
			s.rebuild()
		default:
			s.enter(p)
		}
	}
}

// Remove takes out a word that was added.
func (s *Set) Remove(word string) {
	for _, p := range AppendPieces(make([]Piece, 0, maxPieces), word) {
		s.uses[p]--
		if s.uses[p] == 0 {
			delete(s.uses, p)
		}
	}
	if len(s.uses) < s.entered/4 {
		s.rebuild()
	}
}

func (s *Set) rebuild() {
	const fewest = 4096
	slots := max(fewest, 1<<bits.Len(uint(len(s.uses)*slotsPerPiece*3/2)))
	s.lengths, s.filter, s.short, s.entered = make([]uint8, slots), make([]uint64, slots/8), 0, 0
	for p := range s.uses {
		s.enter(p)
	}
}

func hash(p Piece) uint64 { return uint64(p) * 0x9E3779B97F4A7C15 >> 32 }

func (s *Set) enter(p Piece) {
	length := uint8(1) << (p.size() - 1)
	if p.size() < headSize {
		s.short |= length
	} else {
		s.lengths[hash(Piece(uint32(p)))&uint64(len(s.lengths)-1)] |= length
	}
	h := hash(p ^ p>>32)
	s.filter[h/64&uint64(len(s.filter)-1)] |= 1 << (h % 64)
	s.entered++
}

// Scan calls found for each place in a text at which a piece of the set starts.
func (s *Set) Scan(text []byte, found func(Piece)) {
	if len(s.uses) == 0 {
		return
	}
	lengths, short, filter := s.lengths, s.short, s.filter
	for ; len(text) > 0; text = text[1:] {
		var window Piece
		if len(text) >= pieceSize {
			window = Piece(binary.LittleEndian.Uint64(text))
		} else {
			window = load(text)
		}
		for may := short | lengths[hash(Piece(uint32(window)))&uint64(len(lengths)-1)]; may != 0; may &= may - 1 {
			size := 1 + bits.TrailingZeros8(may)
			p := window & (^Piece(0) >> ((64 - 8*size) & 63))
			h := hash(p ^ p>>32)
			if filter[h/64&uint64(len(filter)-1)]>>(h%64)&1 != 0 && size <= len(text) && s.uses[p] > 0 {
				found(p)
			}
		}
	}
}
