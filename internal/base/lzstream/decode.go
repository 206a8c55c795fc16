package lzstream

import (
	"errors"
	"fmt"
)

// ErrCorrupt reports code that no encoder at that point of the stream has written.
var ErrCorrupt = errors.New("a message does not decode")

// A Decoder is the receiving end of a stream. Its zero value is ready to use.
type Decoder struct{ state }

// Clone returns a decoder that carries on the same stream independently.
func (d *Decoder) Clone() *Decoder { return &Decoder{d.clone()} }

// Decode returns the next message, which is valid until the next call and must not be
// changed. One of more than limit bytes is an error. After an error the stream is spoilt.
func (d *Decoder) Decode(code []byte, limit int) ([]byte, error) {
	if d.model == nil {
		d.begin(0)
	}
	in := newDecoder(code)
	size := in.number(&d.model.size)
	if size > limit {
		return nil, fmt.Errorf("%w within %d bytes", ErrCorrupt, limit)
	}
	d.begin(size)
	start := len(d.history)
	for end := start + size; len(d.history) < end; {
		literals := in.number(&d.model.literals)
		if literals > end-len(d.history) {
			return nil, ErrCorrupt
		}
		for range literals {
			d.history = append(d.history, byte(in.tree(d.literalModel(len(d.history))[:], 8)))
			if in.beyond > 3 {
				return nil, ErrCorrupt
			}
		}
		if len(d.history) < end && !d.copyMatch(&in, min(1, literals), end) {
			return nil, ErrCorrupt
		}
	}
	if in.beyond != 3 { // the decoder is four bytes ahead, and the encoder ends with one
		return nil, ErrCorrupt
	}
	return d.history[start:], nil
}

func (d *Decoder) copyMatch(in *decoder, afterLiterals, end int) bool {
	place := 0
	for place < recentDistances && in.bit(&d.model.kind[afterLiterals][place]) == 0 {
		place++
	}
	var distance int
	if place < recentDistances {
		distance = d.distances[place]
	} else {
		distance = in.number(&d.model.distance) + 1
	}
	length := in.number(&d.model.length[place/recentDistances]) + minMatch
	if distance == 0 || distance > min(len(d.history), Window) || length > end-len(d.history) || in.beyond > 3 {
		return false
	}
	d.use(distance, place)
	// A match may overlap itself, and then doubles with each pass.
	for from := len(d.history) - distance; length > 0; {
		n := min(length, len(d.history)-from)
		d.history, length = append(d.history, d.history[from:from+n]...), length-n
	}
	return true
}
