package delivery

import (
	"fmt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/lzstream"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// A Link is one end of one direction between two hosts. It remembers the small blocks
// that have passed, so that later ones cost less. Every part and batch that is made on
// a link must be sent, and be read or skimmed at the other end, in order. The zero value
// is a new link of protocol 1; it is for one goroutine.
type Link struct {
	// Streaming, set at both ends, is for protocol 2. It has batches and deltas, and a
	// stream coder in place of protocol 1's model.
	Streaming bool
	// Local, set at both ends, is for a link within one process, where bytes cost less
	// than the time to save them.
	Local bool
	// Bases, unless nil, has the results that deltas refer to.
	Bases *Bases

	model   *codec.Model
	encoder *lzstream.Encoder
	decoder *lzstream.Decoder
	scratch []byte
}

// Clone returns an end that carries on the same link independently.
func (l *Link) Clone() *Link {
	c := *l
	if c.scratch = nil; l.encoder != nil {
		c.encoder = l.encoder.Clone()
	}
	if l.decoder != nil {
		c.decoder = l.decoder.Clone()
	}
	return &c
}

// A packed block's first byte is one of the codec's methods, or one of these.
const (
	methodStream = 0x20 + iota // the plain form, through the link's stream coder
	methodDelta                // the start of the base's digest, and a delta
	methodPlain                // the plain form, on a local link
)

// streamedBlock is the size up to which a block goes through the stream coder. A larger
// one gains more from the codec's own ways with columns.
const streamedBlock = 96 << 10

// maxMessage bounds what goes through the stream coder at once. A block's paths do not
// count in its size, so the plain form of a small one can be long.
const maxMessage = 16 << 20

func (l *Link) encode(buf, message []byte) []byte {
	if l.encoder == nil {
		l.encoder = new(lzstream.Encoder)
	}
	if l.scratch = message[:0]; cap(message) > 4*lzstream.Window {
		l.scratch = nil
	}
	return l.encoder.Encode(buf, message)
}

func (l *Link) decode(code []byte) ([]byte, error) {
	if !l.Streaming {
		return nil, invalidf("protocol 1 has no stream coder")
	}
	if l.decoder == nil {
		l.decoder = new(lzstream.Decoder)
	}
	message, err := l.decoder.Decode(code, maxMessage)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return message, nil
}

// pack returns nil for a large block, whose packing does not depend on the link.
func (l *Link) pack(b *codec.Block) (packed []byte) {
	switch {
	case l.Local:
		return b.AppendPlain([]byte{methodPlain})
	case !l.Streaming:
		if learnt := l.model.Learn(b); learnt != l.model {
			packed, l.model = b.Pack(codec.Default, l.model), learnt
		}
	case b.Size() <= streamedBlock:
		if plain := b.AppendPlain(l.scratch); len(plain) <= maxMessage {
			packed = l.encode([]byte{methodStream}, plain)
		}
	}
	return packed
}

// packAlone returns a block as any link can read it, and keeps this one in step.
func (l *Link) packAlone(b *codec.Block) []byte {
	if !l.Streaming {
		l.model = l.model.Learn(b)
	}
	return b.Pack(codec.Default, nil)
}

// Skim passes over an unwanted part, keeping the link in step.
func (l *Link) Skim(data []byte, limits codec.Limits) (err error) {
	switch packed := readBytes(stream.NewReader(data)); {
	case len(packed) > 0 && packed[0] == methodStream:
		_, err = l.decode(packed[1:])
	case !l.Streaming && !l.Local:
		_, err = l.unpack(packed, true, limits)
	}
	return err
}

// unpack reads any block but a delta.
func (l *Link) unpack(packed []byte, withModel bool, limits codec.Limits) (b *codec.Block, err error) {
	switch {
	case len(packed) > 0 && packed[0] == methodPlain && l.Local:
		b, err = codec.ParsePlain(packed[1:], limits)
	case len(packed) > 0 && packed[0] == methodStream:
		var plain []byte
		if plain, err = l.decode(packed[1:]); err != nil {
			return nil, err
		}
		b, err = codec.ParsePlain(plain, limits)
	case withModel:
		b, err = codec.Unpack(packed, l.model, limits)
	default:
		b, err = codec.Unpack(packed, nil, limits)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if !l.Local && !l.Streaming {
		l.model = l.model.Learn(b)
	}
	return b, nil
}
