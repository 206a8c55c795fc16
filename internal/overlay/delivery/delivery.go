// Package delivery turns a document's results into signed messages that relays
// can pass on but not alter. It does no I/O, and serves the server, the peers and
// the simulator alike.
//
// The server seals a document once: each query with a result is a leaf of a
// Merkle tree, and the root is signed. A delivery is a header, with the leaves of
// the receiver and of the queries below it, and then a part for each block of the
// receiver's slice. A part carries the subindex: where in that block the results
// of those other queries lie. Whoever holds a delivery can narrow it for a child.
package delivery

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
)

var (
	// ErrInvalid is wrapped by every error that proves the sender at fault.
	ErrInvalid = errors.New("invalid delivery")
	// ErrLacking reports that a holder cannot supply what was asked of it, through
	// no fault of its own. The server can.
	ErrLacking = errors.New("the result is not at hand")
)

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// A Delivery is what one holder has of a document: all of it at the server, a
// slice at a peer. One goroutine adds parts while any number read them.
type Delivery struct {
	*statement
	own *leaf // the receiver's; nil at the server

	mu          sync.Mutex
	parts       []*part // none, when they are fragments that went to Trust.Keep
	came, total int
	aborted     bool
	changed     chan struct{} // closed and replaced when either changes
}

// part is a block, and where in it the results of some leaves lie.
type part struct {
	block      *codec.Block
	selections map[*leaf]codec.Selection

	mu     sync.Mutex
	packed map[*leaf]func() []byte // of large slices
}

// Seq returns the document's number in its channel.
func (d *Delivery) Seq() uint64 { return d.seq }

// After returns a position from which a query has no result before this one. It
// reports false when the delivery has no leaf for the query.
func (d *Delivery) After(q QueryID) (uint64, bool) {
	if l := d.byQuery[q]; l != nil {
		return l.after, true
	}
	return 0, false
}

// Complete reports whether every part has come and been verified.
func (d *Delivery) Complete() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.came == d.total
}

// Size returns about the bytes of memory that the delivery takes.
func (d *Delivery) Size() int {
	const perLeaf = 300
	d.mu.Lock()
	defer d.mu.Unlock()
	size := perLeaf * len(d.byQuery)
	for _, l := range d.byQuery {
		size += len(l.extra)
	}
	for _, p := range d.parts {
		size += p.block.Memory()
	}
	return size
}

// Abort tells those who wait for further parts that none will come.
func (d *Delivery) Abort() { d.update(func() { d.aborted = true }) }

func (d *Delivery) update(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

// part waits for a part.
func (d *Delivery) part(ctx context.Context, i int) (*part, error) {
	for {
		d.mu.Lock()
		if i < len(d.parts) {
			defer d.mu.Unlock()
			return d.parts[i], nil
		}
		if d.aborted || d.came == d.total {
			d.mu.Unlock()
			return nil, ErrLacking
		}
		if d.changed == nil {
			d.changed = make(chan struct{})
		}
		changed := d.changed
		d.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Result returns the receiver's verified result, and the slice that it is of,
// which is nil when the result has no nodes or came in fragments. The delivery
// must be complete.
func (d *Delivery) Result() (*codec.Document, sqit.Result, error) {
	if !d.Complete() || d.own == nil {
		return nil, sqit.Result{}, ErrLacking
	}
	result, err := readExtra(d.own.extra)
	if err != nil || len(d.parts) == 0 {
		return nil, result, err
	}
	blocks := make([]*codec.Block, d.total)
	for i, p := range d.parts {
		blocks[i] = p.block
	}
	doc, err := codec.Assemble(blocks, d.trust.Limits)
	if err != nil {
		return nil, result, err
	}
	result.Nodes = doc.Marked()
	return doc, result, nil
}
