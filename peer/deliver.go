package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

const (
	// queueBytes bounds the results that wait for the consumer. Once it is
	// reached the peer stops reading, and its parents' writes block.
	queueBytes = 32 << 20
	// itemBytes is what an item counts as, besides its slice.
	itemBytes = 8 << 10
	// commitEvery bounds how long a slow consumer's progress goes unstored.
	commitEvery = 100 * time.Millisecond
)

// An item is a result or a notice that waits for the consumer.
type item struct {
	sub     *subscription
	seq     uint64 // the position that it takes the subscription to; 0 for a hint
	indexes []int
	result  Result
	notice  *Notice
	size    int64
	shown   []byte // under Config.Changes, what to store if it has changed
}

// queue is the way from the links to the one goroutine that delivers. Adding
// never blocks; a link waits for room before it reads on.
type queue struct {
	filled wake.Signal

	mu    sync.Mutex
	items []item
	bytes int64         // of the items, and of those taken and not yet released
	room  chan struct{} // closed when bytes falls
}

func newQueue() *queue { return &queue{filled: wake.New(), room: make(chan struct{})} }

func (q *queue) add(it item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.items = append(q.items, it)
	q.bytes += itemBytes + it.size
	q.filled.Raise()
}

func (q *queue) take() (it item, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		return item{}, false
	}
	it, q.items[0], q.items = q.items[0], item{}, q.items[1:]
	return it, true
}

func (q *queue) release(items []item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, it := range items {
		q.bytes -= itemBytes + it.size
	}
	close(q.room)
	q.room = make(chan struct{})
}

// full returns nil while there is room, and otherwise a channel to wait on.
func (q *queue) full() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes < queueBytes {
		return nil
	}
	return q.room
}

// enqueue takes a subscription to a document, by way of the consumer.
func (p *Peer) enqueue(it item) {
	p.noteEmptied(it.sub, it.seq, it.notice)
	if p.config.Changes && it.notice == nil {
		it.sub.showing = it.result.Value.Count() > 0
	}
	it.sub.queued++
	it.indexes = it.sub.indexes
	p.queue.add(it)
	p.reach(it.sub, it.seq)
}

// deliver hands items to the consumer and commits them in batches, which are
// as large as what arrived during the last commit.
func (p *Peer) deliver() {
	for p.queue.filled.Wait(p.ctx) {
		var batch []item
		var failed error
		for start := time.Now(); failed == nil && p.ctx.Err() == nil; {
			if time.Since(start) > commitEvery {
				p.queue.filled.Raise()
				break
			}
			it, ok := p.queue.take()
			if !ok {
				break
			}
			if failed = p.consume(p.ctx, &it); failed == nil {
				batch = append(batch, it)
			}
		}
		if err := p.commit(batch); err != nil {
			failed = err
		}
		if failed != nil {
			p.stop(failed)
			return
		}
		p.queue.release(batch)
	}
}

func (p *Peer) consume(ctx context.Context, it *item) (err error) {
	if fragments := it.result.fragments; fragments != nil {
		defer func() { err = errors.Join(err, fragments.Close()) }()
	}
	if n := it.notice; n != nil {
		if p.config.Notify != nil {
			p.config.Notify(*n)
		} else {
			log.Errorw(n.Text, "channel", n.Channel, "xpath", n.XPath)
		}
		return nil
	}
	if p.config.Changes {
		if err := p.compare(it); err != nil || it.shown == nil {
			return err
		}
	}
	r := it.result
	if p.config.Handle != nil {
		for _, r.Query = range it.indexes {
			if err := p.config.Handle(ctx, r); err != nil {
				return fmt.Errorf("document %d of channel %s: %w", r.Seq, r.Channel, err)
			}
		}
	}
	if p.out == nil {
		return nil
	}
	err = p.out.Stage(it.sub.id, r.Seq, p.format.Extension(), func(w io.Writer) error {
		r.Query = it.indexes[0]
		return r.Print(w, string(p.format))
	})
	if err != nil {
		return fmt.Errorf("cannot write document %d of channel %s: %w", r.Seq, r.Channel, err)
	}
	return nil
}

// commit stores positions, then reveals files, and acknowledges last: so what
// the server shows as acknowledged is in place.
func (p *Peer) commit(batch []item) error {
	if len(batch) == 0 {
		return nil
	}
	if p.out != nil {
		if err := p.out.Sync(); err != nil {
			return err
		}
	}
	p.mu.Lock()
	for _, it := range batch {
		it.sub.done = max(it.sub.done, it.seq)
		p.unsaved.positions[it.sub] = struct{}{}
		if it.shown != nil {
			p.unsaved.shown[it.sub] = it.shown
		}
		if it.notice == nil {
			p.delivered++
		}
	}
	p.mu.Unlock()
	if err := p.store(false); err != nil {
		return err
	}
	if p.out != nil {
		if err := p.out.Reveal(); err != nil {
			return err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, it := range batch {
		sub := it.sub
		if sub.queued--; sub.queued == 0 && sub.done < sub.position {
			sub.done, p.unsaved.checkpoint = sub.position, true
		}
		if p.session != nil {
			p.session.acknowledge(sub)
		}
	}
	return nil
}
