package peer

import (
	"slices"
	"sync"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/follow"
)

const (
	// queueBytes bounds the results that wait for the consumer. Once it is reached the
	// peer stops reading, and its parents' writes block.
	queueBytes = 32 << 20
	// itemBytes is what an item counts as, besides its slice.
	itemBytes = 2 << 10
)

// weigh returns what an item counts as.
func weigh(it *follow.Item) int64 {
	if it.Fragments != nil {
		return queueBytes / 8 // enough to keep the open files few
	}
	return itemBytes + int64(it.Size)
}

// queue is the way from the links to the goroutine that delivers. Adding never blocks;
// a link waits for room before it reads on.
type queue struct {
	filled wake.Signal

	mu    sync.Mutex
	items []follow.Item
	spare []follow.Item // an empty slice at the start of the array that items is in
	bytes int64         // of the items, and of those taken and not yet released
	room  chan struct{} // if somebody waits, closed when bytes falls
}

func newQueue() *queue { return &queue{filled: wake.New()} }

func (q *queue) add(it follow.Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	grows := len(q.items) == cap(q.items)
	q.items, q.bytes = append(q.items, it), q.bytes+weigh(&it)
	if grows {
		q.spare = q.items[:0]
	}
	q.filled.Raise()
}

// putBack returns released items to the front.
func (q *queue) putBack(items []follow.Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.items, q.spare = slices.Concat(items, q.items), nil
	for i := range items {
		q.bytes += weigh(&items[i])
	}
	q.filled.Raise()
}

func (q *queue) take() (it follow.Item, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		const worthKeeping = 4096
		if q.items = q.spare; cap(q.spare) > worthKeeping {
			q.items, q.spare = nil, nil
		}
		return it, false
	}
	it, q.items[0], q.items = q.items[0], follow.Item{}, q.items[1:]
	return it, true
}

// takeAll takes every item of one subscription.
func (q *queue) takeAll(sub *follow.Subscription) (taken []follow.Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.items = slices.DeleteFunc(q.items, func(it follow.Item) bool {
		if it.Sub == sub {
			taken = append(taken, it)
		}
		return it.Sub == sub
	})
	return taken
}

// release makes room for items that were taken.
func (q *queue) release(items ...follow.Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for i := range items {
		q.bytes -= weigh(&items[i])
	}
	if q.room != nil {
		close(q.room)
		q.room = nil
	}
}

// full returns nil while there is room, and otherwise a channel to wait on.
func (q *queue) full() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes < queueBytes {
		return nil
	}
	if q.room == nil {
		q.room = make(chan struct{})
	}
	return q.room
}
