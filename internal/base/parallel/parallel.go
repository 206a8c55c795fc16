// Package parallel spreads independent work over the processors.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// For calls do(0) to do(n-1), several at a time, and waits for them all.
func For(n int, do func(i int)) {
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			do(i)
		}
	}
	var wg sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		wg.Go(work)
	}
	work()
	wg.Wait()
}

// A Pipeline runs jobs in the background and hands their results on in order,
// on the caller's goroutine. It holds a bounded number of them at once.
type Pipeline[T any] struct {
	width   int
	take    func(T) error
	running []chan outcome[T]
}

type outcome[T any] struct {
	value T
	err   error
}

// NewPipeline returns a pipeline of at most width jobs that feeds take.
func NewPipeline[T any](width int, take func(T) error) *Pipeline[T] {
	return &Pipeline[T]{width: min(width, runtime.GOMAXPROCS(0)), take: take}
}

// Go starts a job, first taking the oldest result if the pipeline is full.
// After an error the pipeline may be dropped: its jobs end by themselves.
func (p *Pipeline[T]) Go(job func() (T, error)) error {
	if err := p.drain(p.width - 1); err != nil {
		return err
	}
	done := make(chan outcome[T], 1)
	p.running = append(p.running, done)
	go func() {
		value, err := job()
		done <- outcome[T]{value, err}
	}()
	return nil
}

// Wait takes the remaining results.
func (p *Pipeline[T]) Wait() error { return p.drain(0) }

func (p *Pipeline[T]) drain(keep int) error {
	for len(p.running) > keep {
		o := <-p.running[0]
		p.running = p.running[1:]
		if o.err != nil {
			return o.err
		}
		if err := p.take(o.value); err != nil {
			return err
		}
	}
	return nil
}
