package delivery

import (
	"bytes"
	"context"
	"io"
	"maps"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// Outgoing is a delivery narrowed for one child.
type Outgoing struct {
	from      *Delivery
	leaves    []*leaf // the child's first
	read      int     // of the holder's parts
	sent      int
	fragments *divider // for a child that takes them

	// Unsigned leaves the signature and proof out, for a child that trusts the link.
	Unsigned bool
	// Base, unless nil, is the child's. Next sets it to this result after the last part.
	Base       *Base
	baseBlocks []*codec.Block
	blocks     []*codec.Block // sent so far, while they are within the base's limit
	size       int64
}

func (d *Delivery) narrow(query QueryID, below []QueryID) []*leaf {
	own := d.byQuery[query]
	if own == nil {
		return nil
	}
	leaves, seen := []*leaf{own}, map[*leaf]bool{nil: true, own: true}
	for _, q := range below {
		if l := d.byQuery[q]; !seen[l] {
			leaves, seen[l] = append(leaves, l), true
		}
	}
	return leaves
}

// Queries returns the queries that have a leaf, sorted.
func (d *Delivery) Queries() []QueryID {
	return slices.SortedFunc(maps.Keys(d.byQuery), func(a, b QueryID) int { return bytes.Compare(a[:], b[:]) })
}

// Narrow prepares the delivery for a child with a query, and with some queries
// below it; repeats, and those without a leaf, are passed over. It reports false
// when there is no leaf for the child.
func (d *Delivery) Narrow(query QueryID, below []QueryID) (*Outgoing, bool) {
	leaves := d.narrow(query, below)
	return &Outgoing{from: d, leaves: leaves}, leaves != nil
}

// Header returns what is sent first.
func (o *Outgoing) Header() []byte {
	var w stream.Writer
	form := signedHeader
	if o.Unsigned {
		form = unsignedHeader
	}
	o.from.writeHeader(&w, o.leaves, form)
	return w.Bytes()
}

// Next returns the next part, waiting until the holder has it, or io.EOF after
// the last. With ErrLacking the delivery must be aborted. Each cut is checked
// against the signed digest, so a false subindex from above is not passed on.
func (o *Outgoing) Next(ctx context.Context, link *Link) ([]byte, error) {
	own := o.leaves[0]
	if own.limit > 0 {
		return o.nextFragment(ctx, link)
	}
	for ; o.sent < len(own.digests); o.read++ {
		p, err := o.from.part(ctx, o.read)
		if err != nil {
			return nil, err
		}
		if p.selections[own] == nil {
			continue
		}
		var w stream.Writer
		if o.canForward(p, link) {
			packed, err := p.stored()
			if err != nil {
				return nil, err
			}
			writeBytes(&w, packed)
			o.read, o.sent, o.size, o.blocks = o.read+1, o.sent+1, o.size+int64(p.size), nil
			return w.Bytes(), nil
		}
		slice, verified, err := p.cut(own)
		if err != nil {
			return nil, err
		} else if !verified && slice.block.Digest() != own.digests[o.sent] {
			return nil, ErrLacking
		}
		writeBytes(&w, o.pack(p, slice.block, link))
		if len(o.leaves) > 1 {
			p.writeSubindex(&w, slice, o.leaves, 1)
		}
		o.read, o.sent = o.read+1, o.sent+1
		return w.Bytes(), nil
	}
	if len(o.blocks) > 0 && o.size <= o.Base.Limit {
		*o.Base = Base{Seq: o.from.seq, Digest: baseDigest(own.digests), Limit: o.Base.Limit}
		link.Bases.put(baseKey{o.from.trust.Channel, own.query, o.Base.Digest}, o.blocks)
	}
	return nil, io.EOF
}

// canForward reports whether a part in the overflow can be sent as it lies there.
func (o *Outgoing) canForward(p *part, link *Link) bool {
	neverABase := o.Base == nil || o.size+int64(p.size) > o.Base.Limit
	return p.block == nil && p.sliceOf == o.leaves[0] && len(o.leaves) == 1 && p.size > streamedBlock && (neverABase || link.Local)
}

// pack gives a block as a delta if it can, else against what the link has carried if it
// is small, and else as the codec packs it.
func (o *Outgoing) pack(p *part, b *codec.Block, link *Link) []byte {
	own := o.leaves[0]
	if o.Base != nil && link.Streaming && !link.Local && link.Bases != nil {
		if o.sent == 0 && o.Base.Seq > 0 {
			o.baseBlocks = link.Bases.Get(o.from.trust.Channel, own.query, o.Base.Digest)
		}
		if o.size += int64(b.Size()); o.size <= o.Base.Limit {
			o.blocks = append(o.blocks, b)
		} else {
			o.blocks = nil
		}
	}
	if o.baseBlocks != nil {
		digest, base := o.Base.Digest, o.baseBlocks
		delta := p.once(packing{own, digest}, func() []byte { return b.Diff(base) })
		if delta != nil {
			return slices.Concat([]byte{methodDelta}, digest[:baseTag], delta)
		}
	}
	if packed := link.pack(b); packed != nil {
		return packed
	}
	return p.once(packing{leaf: own}, func() []byte { return packWhole(b, link.Streaming) })
}

// nextFragment is Next for a child with a limit, which has nobody below it.
func (o *Outgoing) nextFragment(ctx context.Context, link *Link) ([]byte, error) {
	own := o.leaves[0]
	if o.sent == len(own.digests) {
		return nil, io.EOF
	}
	if o.fragments == nil {
		o.fragments = newDivider(own.limit)
	}
	for ; len(o.fragments.ready) == 0 && o.read < o.from.total; o.read++ {
		p, err := o.from.part(ctx, o.read)
		if err != nil {
			return nil, err
		}
		if p.selections[own] == nil {
			continue
		}
		if slice, _, err := p.cut(own); err != nil {
			return nil, err
		} else if o.fragments.add(slice.block) != nil {
			return nil, ErrLacking
		}
	}
	if o.read == o.from.total && o.fragments.close() != nil {
		return nil, ErrLacking
	}
	b := o.fragments.take()
	if b == nil || b.Digest() != own.digests[o.sent] {
		return nil, ErrLacking
	}
	var packed []byte
	if !own.packedAlone() {
		packed = link.pack(b)
	}
	if packed == nil {
		packed = link.packAlone(b)
	}
	var w stream.Writer
	writeBytes(&w, packed)
	if o.sent++; len(o.leaves) > 1 {
		w.Int(0)
	}
	return w.Bytes(), nil
}

// writeSubindex gives the leaves from first on their selections within a slice.
// A leaf whose nodes the slice lacks is left out; its subscribers are told to
// fetch them from the server.
func (p *part) writeSubindex(w *stream.Writer, slice *cut, leaves []*leaf, first int) {
	var entries stream.Writer
	count := 0
	for i := first; i < len(leaves); i++ {
		share := p.selections[leaves[i]]
		if share == nil {
			continue
		}
		if rebased, ok := slice.rebase(share); ok {
			entries.Int(i)
			writeBytes(&entries, slice.block.AppendSelection(nil, rebased))
			count++
		}
	}
	w.Int(count)
	w.Raw(entries.Bytes())
}

func (p *part) readSubindex(r *stream.Reader, block *codec.Block, leaves []*leaf) error {
	p.selections = map[*leaf]codec.Selection{}
	for n := r.Int(len(leaves)); n > 0; n-- {
		l := leaves[r.Int(len(leaves)-1)]
		sel, err := block.ParseSelection(readBytes(r))
		if err != nil || len(sel) == 0 {
			r.Fail()
			break
		}
		p.selections[l] = sel
	}
	if r.Failed() {
		return invalidf("a malformed subindex")
	}
	return nil
}

// packWhole packs a large block, with the codec's newest forms for a link of protocol 2.
func packWhole(b *codec.Block, streaming bool) []byte {
	if streaming {
		return b.PackLatest(codec.Default)
	}
	return b.Pack(codec.Default, nil)
}
