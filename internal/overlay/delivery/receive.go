package delivery

import (
	"bytes"
	"fmt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// Incoming is a delivery that is being received.
type Incoming struct {
	// Base is the receiver's, if it has one. Set it before the first part.
	Base       Base
	baseBlocks []*codec.Block
	size       int64 // of the parts so far, as XML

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

// Add verifies the next part, and keeps data. After any error but ErrNoBase the link is spoilt.
func (in *Incoming) Add(link *Link, data []byte) error {
	d := in.delivery
	if d.Complete() {
		return invalidf("more parts than document %d has", d.seq)
	}
	r := stream.NewReader(data)
	packed := readBytes(r)
	b, err := in.unpack(link, packed)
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
		if err := in.addFragment(packed, digest); err != nil {
			return err
		}
		return in.count(b)
	} else if digest != d.own.digests[len(d.parts)] {
		return in.errNotSigned()
	} else if err := in.count(b); err != nil {
		return err
	}
	p := &part{block: b, selections: map[*leaf]codec.Selection{}, sliceOf: d.own}
	if len(in.leaves) > 1 {
		if err := p.readSubindex(r, b, in.leaves); err != nil {
			return err
		}
	}
	if r.Len() > 0 {
		return invalidf("a part has bytes to spare")
	}
	p.selections[d.own] = b.Marked()
	// A child with the same query can be sent the very bytes, unless they depend on the link.
	switch {
	case packed[0] == methodDelta:
		p.once(packing{d.own, in.Base.Digest}, func() []byte { return packed[1+baseTag:] })
	case b.Size() > streamedBlock && !link.Local:
		p.once(packing{leaf: d.own}, func() []byte { return packed })
	}
	return d.addPart(p, func() []byte {
		if b.Size() > streamedBlock && packed[0] < methodStream {
			return packed
		}
		return b.Pack(codec.Fast, nil)
	})
}

func (in *Incoming) count(b *codec.Block) (err error) {
	if in.size, err = checkSize(in.size, b, in.delivery.trust.Limits); err != nil {
		return fmt.Errorf("document %d of channel %s: %w", in.delivery.seq, in.delivery.trust.Channel, err)
	}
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

// unpack reads the block of the next part.
func (in *Incoming) unpack(link *Link, packed []byte) (*codec.Block, error) {
	d := in.delivery
	if !link.Streaming || len(packed) <= baseTag || packed[0] != methodDelta {
		return link.unpack(packed, !d.own.packedAlone(), d.trust.Limits)
	}
	if in.baseBlocks == nil {
		in.baseBlocks = link.Bases.Get(d.trust.Channel, d.own.query, in.Base.Digest)
	}
	if in.baseBlocks == nil || !bytes.HasPrefix(packed[1:], in.Base.Digest[:baseTag]) {
		return nil, ErrNoBase
	}
	b, err := codec.Patch(packed[1+baseTag:], in.baseBlocks, d.trust.Limits)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return b, nil
}

// KeepAsBase puts a complete result among the link's bases, and returns its name. That
// is zero for one that cannot be a base.
func (in *Incoming) KeepAsBase(link *Link) Base {
	d := in.delivery
	if !link.Streaming || link.Local || link.Bases == nil || len(d.parts) == 0 || d.Spooled() || d.inMemory > link.Bases.Limit() {
		return Base{}
	}
	blocks := make([]*codec.Block, len(d.parts))
	for i, p := range d.parts {
		blocks[i] = p.block
	}
	base := Base{Seq: d.seq, Digest: baseDigest(d.own.digests)}
	link.Bases.put(baseKey{d.trust.Channel, d.own.query, base.Digest}, blocks)
	return base
}
