package delivery

import (
	"bytes"
	"fmt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// Incoming is a delivery that is being received.
type Incoming struct {
	delivery *Delivery
	leaves   []*leaf
	proof    []byte
	verified bool
	missing  map[hash]int // fragments, with their places
}

// Receive reads the header of a delivery for a query.
func Receive(header []byte, trust Trust, query QueryID) (*Incoming, error) {
	s, leaves, proof, err := readHeader(bytes.Clone(header), trust, query, false)
	if err != nil {
		return nil, err
	}
	in := &Incoming{delivery: &Delivery{statement: s, own: leaves[0], total: len(leaves[0].digests)}, leaves: leaves, proof: proof}
	if in.delivery.total == 1 {
		return in, nil // the digest of a lone block is not sent
	}
	in.verified = true
	return in, s.verify(leaves, proof)
}

// Verified returns the delivery once its header has been proved, and else nil.
// That is at once, or with the part of a delivery that has only one. From then
// on it may be narrowed for children, while further parts are added.
func (in *Incoming) Verified() *Delivery {
	if !in.verified {
		return nil
	}
	return in.delivery
}

// Done reports whether all parts have come. A header may announce none.
func (in *Incoming) Done() bool { return in.verified && in.delivery.Complete() }

// Abort gives the delivery up.
func (in *Incoming) Abort() { in.delivery.Abort() }

// Add verifies the next part, and keeps data. After an error the link is spoilt.
func (in *Incoming) Add(link *Link, data []byte) error {
	d := in.delivery
	if d.Complete() {
		return invalidf("more parts than document %d has", d.seq)
	}
	r := stream.NewReader(data)
	packed := readBytes(r)
	b, err := link.unpack(packed, !d.own.packedAlone(), d.trust.Limits)
	if err != nil {
		return err
	}
	digest := b.Digest()
	if !in.verified {
		d.own.digests[0] = digest
		if err := d.verify(in.leaves, in.proof); err != nil {
			return err
		}
		in.verified = true
	}
	if d.own.limit > 0 {
		if !d.own.packedAlone() {
			packed = b.Pack(codec.Fast, nil)
		}
		return in.addFragment(packed, digest)
	} else if digest != d.own.digests[len(d.parts)] {
		return in.errNotSigned()
	}
	p := &part{block: b, selections: map[*leaf]codec.Selection{}}
	if len(in.leaves) > 1 {
		if err := p.readSubindex(r, in.leaves); err != nil {
			return err
		}
	}
	if r.Len() > 0 {
		return invalidf("a part has bytes to spare")
	}
	p.selections[d.own] = b.Marked()
	p.packed = map[*leaf]func() []byte{d.own: func() []byte { return packed }}
	d.update(func() { d.parts, d.came = append(d.parts, p), d.came+1 })
	return nil
}

// addFragment takes any that is still missing.
func (in *Incoming) addFragment(packed []byte, digest hash) error {
	d := in.delivery
	if in.missing == nil {
		in.missing = make(map[hash]int, d.total)
		for number, digest := range d.own.digests {
			in.missing[digest] = number
		}
	}
	number, ok := in.missing[digest]
	if !ok || d.trust.Keep == nil {
		return in.errNotSigned()
	}
	delete(in.missing, digest)
	if err := d.trust.Keep(number, packed); err != nil {
		return err
	}
	d.update(func() { d.came++ })
	return nil
}

func (in *Incoming) errNotSigned() error {
	return invalidf("part %d of document %d is not what the server signed", in.delivery.came, in.delivery.seq)
}

// Skim passes over an unwanted part, keeping the link in step.
func (l *Link) Skim(data []byte, limits codec.Limits) error {
	_, err := l.unpack(readBytes(stream.NewReader(data)), true, limits)
	return err
}

func (l *Link) unpack(packed []byte, withModel bool, limits codec.Limits) (*codec.Block, error) {
	var model *codec.Model
	if withModel {
		model = l.model
	}
	b, err := codec.Unpack(packed, model, limits)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if !l.Local {
		l.model = l.model.Learn(b)
	}
	return b, nil
}
