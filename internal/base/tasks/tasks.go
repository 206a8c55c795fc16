// Package tasks tracks the goroutines of something that can be stopped.
package tasks

import (
	"context"
	"sync"
)

// A Group is a context and the work that runs under it. Unlike a sync.WaitGroup it
// may be entered at any time: once the context has ended, entering fails.
type Group struct {
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu      sync.Mutex // orders Enter with Wait
	running sync.WaitGroup
}

// New returns a group that ends with a parent context, or with Stop.
func New(parent context.Context) *Group {
	ctx, cancel := context.WithCancelCause(parent)
	return &Group{ctx: ctx, cancel: cancel}
}

// Context returns the group's context.
func (g *Group) Context() context.Context { return g.ctx }

// Enter counts the caller as running, unless the group has ended. If it reports
// true, the caller must call Leave.
func (g *Group) Enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.running.Add(1)
	return true
}

// Leave undoes Enter.
func (g *Group) Leave() { g.running.Done() }

// Go runs f in a goroutine, unless the group has ended.
func (g *Group) Go(f func(context.Context)) {
	if g.Enter() {
		go func() {
			defer g.Leave()
			f(g.ctx)
		}()
	}
}

// Stop ends the context. The first cause counts.
func (g *Group) Stop(cause error) { g.cancel(cause) }

// Wait returns once the context has ended and nothing runs any more.
func (g *Group) Wait() {
	<-g.ctx.Done()
	g.mu.Lock() // lets an Enter that began before the end finish
	defer g.running.Wait()
	defer g.mu.Unlock()
}
