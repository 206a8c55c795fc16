package delivery

import (
	"context"
	"io"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// A Link is one end of one direction between two hosts. It remembers the small
// blocks that have passed, so that later ones cost less. Every part that Next
// makes on a link must be sent, and be given to Add or Skim at the other end, in
// order. The zero value is a new link; it is for one goroutine.
type Link struct {
	// Local, set at both ends, is for a link within one process, where bytes cost
	// less than the time to save them.
	Local bool
	model *codec.Model
}

// Outgoing is a delivery narrowed for one child.
type Outgoing struct {
	from      *Delivery
	leaves    []*leaf // the child's first
	read      int     // of the holder's parts
	sent      int
	fragments *divider // for a child that takes them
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

// Queries returns the queries that have a leaf, in no order.
func (d *Delivery) Queries() []QueryID {
	all := make([]QueryID, 0, len(d.byQuery))
	for q := range d.byQuery {
		all = append(all, q)
	}
	return all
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
	o.from.writeHeader(&w, o.leaves, false)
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
		share := p.selections[own]
		if share == nil {
			continue
		}
		slice := p.block.Cut(share)
		if slice.Block.Digest() != own.digests[o.sent] {
			return nil, ErrLacking
		}
		var w stream.Writer
		writeBytes(&w, p.pack(own, slice.Block, link))
		if len(o.leaves) > 1 {
			p.writeSubindex(&w, slice, o.leaves, 1)
		}
		o.read, o.sent = o.read+1, o.sent+1
		return w.Bytes(), nil
	}
	return nil, io.EOF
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
		if share := p.selections[own]; share != nil && o.fragments.add(p.block.Cut(share).Block) != nil {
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
	if own.packedAlone() && !link.Local {
		link.model = link.model.Learn(b)
	} else {
		packed = link.pack(b)
	}
	if packed == nil {
		packed = b.Pack(codec.Default, nil)
	}
	var w stream.Writer
	writeBytes(&w, packed)
	if o.sent++; len(o.leaves) > 1 {
		w.Int(0)
	}
	return w.Bytes(), nil
}

// pack returns nil for a large block, whose packing does not depend on the link.
func (l *Link) pack(b *codec.Block) (packed []byte) {
	if l.Local {
		return b.Pack(codec.Fast, nil)
	}
	if learnt := l.model.Learn(b); learnt != l.model {
		packed, l.model = b.Pack(codec.Default, l.model), learnt
	}
	return packed
}

// pack packs a large slice once for all children with the same query.
func (p *part) pack(l *leaf, b *codec.Block, link *Link) []byte {
	if packed := link.pack(b); packed != nil {
		return packed
	}
	p.mu.Lock()
	if p.packed == nil {
		p.packed = map[*leaf]func() []byte{}
	}
	once := p.packed[l]
	if once == nil {
		once = sync.OnceValue(func() []byte { return b.Pack(codec.Default, nil) })
		p.packed[l] = once
	}
	p.mu.Unlock()
	return once()
}

// writeSubindex gives the leaves from first on their selections within a slice.
// A leaf whose nodes the slice lacks is left out; its subscribers are told to
// fetch them from the server.
func (p *part) writeSubindex(w *stream.Writer, slice *codec.Slice, leaves []*leaf, first int) {
	var entries stream.Writer
	count := 0
	for i := first; i < len(leaves); i++ {
		share := p.selections[leaves[i]]
		if share == nil {
			continue
		}
		if rebased, ok := slice.Rebase(share); ok {
			entries.Int(i)
			writeBytes(&entries, slice.Block.AppendSelection(nil, rebased))
			count++
		}
	}
	w.Int(count)
	w.Raw(entries.Bytes())
}

func (p *part) readSubindex(r *stream.Reader, leaves []*leaf) error {
	p.selections = map[*leaf]codec.Selection{}
	for n := r.Int(len(leaves)); n > 0; n-- {
		l := leaves[r.Int(len(leaves)-1)]
		sel, err := p.block.ParseSelection(readBytes(r))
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
