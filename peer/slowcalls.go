package peer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/follow"
)

// setAsideBytes bounds the results that wait behind slow calls. A subscription that
// would exceed it is paused, and fetches the rest again once its consumer is back.
const setAsideBytes = queueBytes / 4

// slowCalls lets a call of Config.Handle that outlasts Config.Patience go on by itself.
// Its subscription's later items are set aside, and the others' go ahead.
//
// end may be called by any goroutine, and the other methods by the output's.
type slowCalls struct {
	core  *core
	bytes int64 // of the items set aside

	mu       sync.Mutex
	running  map[*follow.Subscription]*slowCall
	finished []*slowCall
}

type slowCall struct {
	job    job
	err    error
	cancel context.CancelFunc
	// detached is set once nobody waits for the call, and ended if its subscription has ended.
	detached, ended bool
	later           []follow.Item
}

// call runs handle, and reports whether it returned in time. If not, the job comes back
// from takeFinished. A job whose subscription has ended counts as handled.
func (s *slowCalls) call(ctx context.Context, j job, handle func(context.Context, *job) error) (returned bool, err error) {
	c, done := &slowCall{job: j}, make(chan struct{})
	ctx, c.cancel = context.WithCancel(ctx)
	s.mu.Lock()
	s.running[j.Sub] = c
	s.mu.Unlock()
	ended := false
	s.core.with(func(f *follow.Follower) { ended = f.Ended(j.Sub) })
	if !s.core.tasks.Enter() {
		return true, context.Cause(ctx)
	}
	go func() {
		defer s.core.tasks.Leave()
		defer c.cancel()
		var err error
		if !ended {
			err = handle(ctx, &c.job)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if c.err = err; c.ended {
			c.err = nil
		}
		if close(done); c.detached {
			s.finished = append(s.finished, c)
			s.core.queue.filled.Raise()
		}
	}()
	patience := time.NewTimer(s.core.config.Patience)
	defer patience.Stop()
	select {
	case <-done:
	case <-patience.C:
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-done:
		delete(s.running, j.Sub)
		return true, c.err
	default:
		c.detached = true
		s.core.queue.release(j.Item)
		return false, nil
	}
}

// setAside reports whether an item has to wait for a slow call, and then keeps it.
func (s *slowCalls) setAside(it follow.Item) bool {
	s.mu.Lock()
	c := s.running[it.Sub]
	s.mu.Unlock()
	if c == nil {
		return false
	}
	unwanted := []follow.Item{it}
	if s.bytes+weigh(&it) <= setAsideBytes {
		c.later, s.bytes = append(c.later, it), s.bytes+weigh(&it)
		s.core.queue.release(it)
		return true
	}
	s.core.with(func(f *follow.Follower) {
		unwanted = append(unwanted, s.core.queue.takeAll(it.Sub)...)
		f.Pause(unwanted)
	})
	s.core.queue.release(unwanted...)
	for _, it := range unwanted {
		if it.Fragments != nil {
			_ = it.Fragments.Close() // nothing has read it
		}
	}
	return true
}

// takeFinished returns the slow calls that have returned, whose items count as taken from
// the queue again, and puts back what waited for them.
func (s *slowCalls) takeFinished() []*slowCall {
	s.mu.Lock()
	finished := s.finished
	s.finished = nil
	for _, c := range finished {
		delete(s.running, c.job.Sub)
	}
	s.mu.Unlock()
	for _, c := range finished {
		s.core.queue.putBack(slices.Concat([]follow.Item{c.job.Item}, c.later))
		s.core.queue.take()
		for i := range c.later {
			s.bytes -= weigh(&c.later[i])
		}
	}
	return finished
}

// end stops the call of a subscription that has ended, if there is one.
func (s *slowCalls) end(sub *follow.Subscription) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.running[sub]; c != nil {
		c.ended = true
		c.cancel()
	}
}
