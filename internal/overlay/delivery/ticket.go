package delivery

import (
	"bytes"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// Ticket lets a child get its result from a parent that already has its own
// slice of the document: it is the child's header, and a subindex for each of the
// parent's parts. It is for the server, and reports false when the parent's slice
// does not hold the result.
func (d *Delivery) Ticket(parent, child QueryID, below []QueryID) ([]byte, bool) {
	leaves := d.narrow(child, below)
	if leaves == nil || !d.Supplies(parent, []QueryID{child})[0] {
		return nil, false
	}
	var header, w stream.Writer
	d.writeHeader(&header, leaves, ticketHeader)
	w.Raw(parent[:])
	writeBytes(&w, header.Bytes())
	for _, p := range d.parts {
		if p.selections[d.byQuery[parent]] == nil {
			continue
		}
		slice, _, err := p.cut(d.byQuery[parent])
		if err != nil {
			return nil, false
		}
		p.writeSubindex(&w, slice, leaves, 0)
	}
	return w.Bytes(), true
}

// Redeem applies a child's ticket to a complete delivery of the same document.
// Narrow the outcome for the child, with the queries below it.
func (d *Delivery) Redeem(ticket []byte, child QueryID) (*Delivery, error) {
	r := stream.NewReader(ticket)
	if !d.Complete() || d.own == nil || d.own.limit > 0 || !bytes.Equal(r.Bytes(len(QueryID{})), d.own.query[:]) {
		return nil, ErrLacking
	}
	s, leaves, proof, err := readHeader(readBytes(r), d.trust, child, true)
	if err != nil {
		return nil, err
	}
	if err := s.verify(leaves, proof); err != nil {
		return nil, err
	} else if s.seq != d.seq {
		return nil, invalidf("a ticket for document %d in place of %d", s.seq, d.seq)
	}
	redeemed := &Delivery{statement: s, came: d.total, total: d.total}
	for _, held := range d.parts {
		p := &part{block: held.block, overflow: held.overflow, span: held.span, size: held.size}
		block, err := p.open()
		if err == nil {
			err = p.readSubindex(r, block, leaves)
		}
		if err != nil {
			return nil, err
		}
		redeemed.parts = append(redeemed.parts, p)
	}
	return redeemed, nil
}
