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

// ErrTooLarge reports a verified result that exceeds the receiver's limit on size.
var ErrTooLarge = errors.New("the result is larger than the size limit")

// checkSize adds a block's size as XML to that of the blocks before it.
func checkSize(before int64, b *codec.Block, limits codec.Limits) (int64, error) {
	// Few documents are this much longer than their blocks' size, and measuring takes time.
	const surelyWithin = 1024
	size := before + int64(b.Size())
	if limits.Size == 0 || size < limits.Size/surelyWithin {
		return size, nil
	}
	if size = before + int64(b.FragmentSize()); size > limits.Size {
		return size, fmt.Errorf("%w of %d bytes", ErrTooLarge, limits.Size)
	}
	return size, nil
}

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// A Delivery is what one holder has of a document: all of it at the server, a
// slice at a peer. One goroutine adds parts while any number read them.
type Delivery struct {
	*statement
	own   *leaf // the receiver's; nil at the server
	whole int   // at the server, the document's size
	// overflow has the parts that did not fit Trust.MaxMemory. It is set before the first of them.
	overflow *overflow
	inMemory int64 // the size of the other parts

	mu          sync.Mutex
	parts       []*part // none, when they are fragments that went to Trust.Keep
	came, total int
	aborted     bool
	changed     chan struct{} // closed and replaced when either changes
}

// Seq returns the document's number in its channel.
func (d *Delivery) Seq() uint64 { return d.seq }

// Channel returns the channel that the document is of.
func (d *Delivery) Channel() string { return d.trust.Channel }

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
		if p.block != nil {
			size += p.block.Memory()
		}
		size += int(p.span.To - p.span.From) // so that a cache bounds its files too
	}
	return size
}

// Signed reports false for a delivery that came without a proof, which only its holder
// and the holder's own subscriptions can trust.
func (d *Delivery) Signed() bool { return len(d.signature) > 0 }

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
// which is nil when the result has no nodes, came in fragments or is Spooled.
// The delivery must be complete.
func (d *Delivery) Result() (*codec.Document, sqit.Result, error) {
	if !d.Complete() || d.own == nil {
		return nil, sqit.Result{}, ErrLacking
	}
	result, err := readExtra(d.own.extra)
	if err != nil || len(d.parts) == 0 || d.Spooled() {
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
