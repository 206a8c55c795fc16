// Package sendorder decides which of a host's links may write next, so that small results
// and those with many peers below go first.
//
// Transfers that share an uplink all finish late. Sent one after another, in ascending order
// of bytes for each peer that waits, they give the least sum of waits (Smith's rule). But a
// write only fills a socket's buffer, and the kernel then sends from all buffers at once. So
// an order holds only if the writes are paced at about the uplink's rate. A server may be told
// that rate. Otherwise a [Meter] finds it from the receipts that children send.
//
// [Queue] and [Meter] have no clock or lock, and the simulator uses them too. A [Scheduler]
// joins them to goroutines.
package sendorder

import (
	"container/heap"
	"time"
)

// Piece is the most bytes that a link writes in one turn. A child sends a receipt for as many.
const Piece = 32 << 10

// burst is how far the writes may run ahead of the pace. It keeps the uplink busy when a
// timer is late.
const burst = 2 * time.Millisecond

// A Turn is a link's request to write the next piece of what it has ready.
type Turn[T any] struct {
	Link T
	// Left is the bytes that it has ready, and Peers how many wait for them.
	Left, Peers int

	asked  time.Duration
	serial uint64
	index  int // in the heap, or -1
}

// A Queue orders and paces the turns of one host's links. Times count from any fixed moment.
type Queue[T any] struct {
	// Rate is the pace in bytes a second. At 0 every turn is given at once.
	Rate float64
	// Measured says that Rate is an estimate. Less than a piece is then never held back:
	// it brings no receipt, which would correct an estimate that is too low.
	Measured bool
	// LongestWait is the time after which a turn is given out of order, so that none starves.
	LongestWait time.Duration

	byRank turns[T]
	byAge  []*Turn[T] // may still have some that were given
	serial uint64
	free   time.Duration // when all that was written will have left, at the pace
}

// Ask reports whether a turn may be taken at once. If not, Next will return it.
func (q *Queue[T]) Ask(t *Turn[T], now time.Duration) bool {
	if q.Rate == 0 || q.Measured && t.Left < Piece || len(q.byRank) == 0 && q.free <= now+burst {
		q.charge(t, now)
		return true
	}
	q.serial++
	t.asked, t.serial = now, q.serial
	heap.Push(&q.byRank, t)
	q.byAge = append(q.byAge, t)
	return false
}

// Next returns a turn that may be taken now, or nil.
func (q *Queue[T]) Next(now time.Duration) *Turn[T] {
	if due, ok := q.Due(); !ok || now < due {
		return nil
	}
	t := q.byRank[0]
	if oldest := q.byAge[0]; now-oldest.asked >= q.LongestWait {
		t = oldest
	}
	heap.Remove(&q.byRank, t.index)
	for len(q.byAge) > 0 && q.byAge[0].index < 0 {
		q.byAge[0], q.byAge = nil, q.byAge[1:]
	}
	q.charge(t, now)
	return t
}

// Due returns when Next will have a turn, and false if none waits.
func (q *Queue[T]) Due() (time.Duration, bool) {
	if len(q.byRank) == 0 {
		return 0, false
	}
	return min(q.free-burst, q.byAge[0].asked+q.LongestWait), true
}

// charge books a turn's bytes. What goes beyond the pace is owed for at most LongestWait.
func (q *Queue[T]) charge(t *Turn[T], now time.Duration) {
	if q.Rate > 0 {
		takes := time.Duration(float64(min(t.Left, Piece)) / q.Rate * float64(time.Second))
		q.free = min(max(q.free, now)+takes, now+q.LongestWait)
	}
}

// turns is a heap with the fewest bytes for each waiting peer first.
type turns[T any] []*Turn[T]

func (h turns[T]) Len() int { return len(h) }

func (h turns[T]) Less(i, j int) bool {
	a, b := int64(h[i].Left)*int64(max(h[j].Peers, 1)), int64(h[j].Left)*int64(max(h[i].Peers, 1))
	return a < b || a == b && h[i].serial < h[j].serial
}

func (h turns[T]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *turns[T]) Push(x any) {
	t := x.(*Turn[T])
	t.index, *h = len(*h), append(*h, t)
}

func (h *turns[T]) Pop() any {
	last := len(*h) - 1
	(*h)[last].index = -1
	(*h)[last], *h = nil, (*h)[:last]
	return nil
}
