package parallel

import (
	"io"
	"runtime"
	"sync"
)

const (
	maxAhead = 64        // jobs that may start while an earlier one is unfinished
	maxHeld  = 256 << 10 // bytes of output that a job may hold before its turn
)

// InOrder runs n jobs, several at a time, and passes their output to w as if they
// had run one after the other. A job returns its last step, which is called once
// its output and all earlier steps are through. The first error from such a step
// or from w ends the run.
func InOrder(n int, w io.Writer, job func(i int, out *Turn) (finish func() error)) error {
	q := &queue{w: w, done: map[int]*Turn{}}
	q.moved.L = &q.mu
	work := func() {
		for t := q.start(n); t != nil; t = q.start(n) {
			t.finish = job(t.number, t)
			q.end(t)
		}
	}
	// The workers are not waited for: after an error, one may be stuck on its input.
	for range min(n, runtime.GOMAXPROCS(0)) {
		go work()
	}
	return q.waitFor(n)
}

// A queue is the state of one call of InOrder.
type queue struct {
	w io.Writer

	mu      sync.Mutex
	moved   sync.Cond // signals a change of first or err
	started int
	first   int           // the earliest job that is not through
	done    map[int]*Turn // later jobs that have returned
	err     error
}

// A Turn is one job's output. It holds a little while earlier jobs are running,
// and then makes the job wait for them.
type Turn struct {
	queue  *queue
	number int
	first  bool // all earlier jobs are through
	held   []byte
	finish func() error
}

// Wait returns once all earlier jobs are through, or with the error that ended the
// run. A job calls it before it does what must not overlap with them.
func (t *Turn) Wait() error {
	if t.first {
		return nil
	}
	if err := t.queue.waitFor(t.number); err != nil {
		return err
	}
	t.first = true
	return nil
}

func (t *Turn) Write(p []byte) (int, error) {
	if !t.first && len(t.held)+len(p) <= maxHeld {
		t.held = append(t.held, p...)
		return len(p), nil
	}
	if err := t.flush(); err != nil {
		return 0, err
	}
	return t.queue.w.Write(p)
}

func (t *Turn) flush() error {
	if err := t.Wait(); err != nil || len(t.held) == 0 {
		return err
	}
	_, err := t.queue.w.Write(t.held)
	t.held = nil
	return err
}

// waitFor returns once the jobs before a number are through.
func (q *queue) waitFor(number int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.first < number && q.err == nil {
		q.moved.Wait()
	}
	return q.err
}

// start returns the next job's turn, or nil if there is none to run.
func (q *queue) start(n int) *Turn {
	q.mu.Lock()
	number := q.started
	q.started++
	q.mu.Unlock()
	if number >= n || q.waitFor(number-maxAhead) != nil {
		return nil
	}
	return &Turn{queue: q, number: number}
}

// end takes a job that has returned, and finishes all whose turn has then come.
func (q *queue) end(t *Turn) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.done[t.number] = t
	for q.err == nil && q.done[q.first] != nil {
		t = q.done[q.first]
		delete(q.done, q.first)
		q.mu.Unlock()
		err := t.flush()
		if err == nil {
			err = t.finish()
		}
		q.mu.Lock()
		q.first, q.err = q.first+1, err
		q.moved.Broadcast()
	}
}
