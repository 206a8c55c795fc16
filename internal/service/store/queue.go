package store

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// quietAfter is how long a channel keeps its goroutine and open files without an append.
const quietAfter = 2 * time.Second

// queues is a group commit without a timer. A busy channel has one goroutine that
// writes. The requests that come while it writes one group form the next.
type queues struct {
	sink    frameSink
	ctx     context.Context // ends with close
	stop    context.CancelFunc
	writers sync.WaitGroup

	queuing   sync.Mutex
	byChannel map[string]*queue
}

type queue struct {
	waiting *group // nil when nobody waits
	filled  wake.Signal
}

// A group is the requests that are written together.
type group struct {
	requests []*request
	done     chan struct{}
	err      error

	// Once it is being written, cancel is set. It is called when all have given up.
	cancel    context.CancelFunc
	abandoned int
}

type request struct{ documents []*appending }

func (q *queues) open(sink frameSink) {
	q.sink, q.byChannel = sink, map[string]*queue{}
	q.ctx, q.stop = context.WithCancel(context.Background())
}

// close waits for the writes under way. Later requests fail.
func (q *queues) close() {
	q.queuing.Lock()
	q.stop()
	q.queuing.Unlock()
	q.writers.Wait()
}

// submit returns when the sink is done with the documents, or will never see them.
func (q *queues) submit(ctx context.Context, channel string, documents []*appending) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	r := &request{documents}
	g := q.join(channel, r)
	if g == nil {
		return writeError(errClosed)
	}
	select {
	case <-g.done:
	case <-ctx.Done():
		if q.withdraw(g, r) {
			return ctx.Err()
		}
		<-g.done
	}
	return g.err
}

func (q *queues) join(channel string, r *request) *group {
	q.queuing.Lock()
	defer q.queuing.Unlock()
	if q.ctx.Err() != nil {
		return nil
	}
	c := q.byChannel[channel]
	if c == nil {
		c = &queue{filled: wake.New()}
		q.byChannel[channel] = c
		q.writers.Go(func() { q.serve(channel, c) })
	}
	if c.waiting == nil {
		c.waiting = &group{done: make(chan struct{})}
		c.filled.Raise()
	}
	c.waiting.requests = append(c.waiting.requests, r)
	return c.waiting
}

// withdraw reports false if the group is already being written.
func (q *queues) withdraw(g *group, r *request) bool {
	q.queuing.Lock()
	defer q.queuing.Unlock()
	if g.cancel == nil {
		g.requests = slices.DeleteFunc(g.requests, func(other *request) bool { return other == r })
		return true
	}
	if g.abandoned++; g.abandoned == len(g.requests) {
		g.cancel()
	}
	return false
}

func (q *queues) serve(channel string, c *queue) {
	for quiet := time.NewTimer(quietAfter); ; quiet.Reset(quietAfter) {
		select {
		case <-c.filled:
			// Publishers that are ready to run join the group first. A sync costs more
			// CPU time than several messages, and an idle server has nobody to wait for.
			runtime.Gosched()
			q.writeGroup(channel, c)
			continue
		case <-quiet.C:
		case <-q.ctx.Done():
		}
		q.sink.rest(channel)
		q.queuing.Lock()
		idle := c.waiting == nil
		if idle {
			delete(q.byChannel, channel)
		}
		q.queuing.Unlock()
		if idle {
			return
		}
	}
}

func (q *queues) writeGroup(channel string, c *queue) {
	ctx, cancel := context.WithCancel(q.ctx)
	defer cancel()
	q.queuing.Lock()
	g := c.waiting
	c.waiting, g.cancel = nil, cancel
	q.queuing.Unlock()

	var documents []*appending
	for _, r := range g.requests {
		documents = append(documents, r.documents...)
	}
	if err := q.sink.write(ctx, channel, documents); err != nil {
		g.err = writeError(err)
	}
	close(g.done)
}
