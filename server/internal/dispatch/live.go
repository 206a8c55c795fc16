package dispatch

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/sqit"
)

// Evaluation counts as behind when at least lagDocuments are waiting, and some document
// was, or at the present pace will be, reached only lagPings after it was stored.
const lagPings, lagDocuments = 3, 8

// batchInterval is the least time between small batches while documents come faster than
// they are sent. Signing, verifying and waking each peer cost much the same for one
// document as for a hundred. A document that comes alone never waits.
const batchInterval = 20 * time.Millisecond

// startGroup is called by the registry.
func (d *Dispatcher) startGroup(g *registry.Group, head uint64) (stop func()) {
	ctx, stop := context.WithCancel(d.config.Tasks.Context())
	d.config.Tasks.Go(func(context.Context) { d.evaluate(ctx, g, d.Matcher.NewLive(g, head)) })
	return stop
}

// evaluate follows the log until the group is stopped.
func (d *Dispatcher) evaluate(ctx context.Context, g *registry.Group, live *matcher.Live) {
	documents := d.config.Storage.Log
	defer d.lag.set(g, false)
	live.LoadHead(ctx)
	for ctx.Err() == nil {
		var stored time.Time
		err := documents.Wait(ctx, g.Channel, live.Head())
		began, before := time.Now(), live.Head()
		if err == nil {
			stored, err = live.Next(ctx)
		}
		if ctx.Err() != nil {
			return // perhaps in mid-batch, with no document evaluated
		}
		if err != nil {
			log.Errorw("cannot read a document; trying again", "channel", g.Channel, "seq", live.Head()+1, "error", err)
			d.lag.set(g, false) // publishers would not mend that by waiting
			wake.Sleep(ctx, d.pace.Ping())
			continue
		}
		behind, took, limit := false, time.Since(began), lagPings*d.pace.Ping()
		// Quick work on fresh documents is not worth asking the log.
		if late := time.Since(stored) > limit; !g.Isolated() && !stored.IsZero() && (late || took > matcher.BatchTime/2) {
			if extent, err := documents.Extent(ctx, g.Channel); err == nil && extent.Head >= live.Head()+lagDocuments {
				behind = late || estimateLag(live.Head()-before, took, extent.Head-live.Head()) > limit
			}
		}
		d.lag.set(g, behind)
		if n := live.Head() - before; n > 1 && n < matcher.MaxBatch/2 {
			wake.Sleep(ctx, batchInterval-took)
		}
	}
}

// estimateLag returns how long the waiting documents will take, at the pace of a batch
// that evaluated some in the given time. A batch of none tells nothing.
func estimateLag(evaluated uint64, took time.Duration, waiting uint64) time.Duration {
	if evaluated == 0 {
		return 0
	}
	const longest = 1 << 62
	return time.Duration(min(float64(took)*float64(waiting)/float64(evaluated), longest))
}

// A lagGate makes the publishers of a channel wait while its evaluation is behind.
// Its zero value is open.
type lagGate struct {
	closed atomic.Int32 // how many groups are behind, which spares most callers the lock

	mu     sync.Mutex
	behind map[*registry.Group]chan struct{} // closed when the group has caught up
	warned time.Time
}

func (l *lagGate) set(g *registry.Group, behind bool) {
	if !behind && l.closed.Load() == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch caughtUp := l.behind[g]; {
	case behind && caughtUp == nil:
		if l.behind == nil {
			l.behind = map[*registry.Group]chan struct{}{}
		}
		l.behind[g] = make(chan struct{})
		if time.Since(l.warned) > time.Minute {
			l.warned = time.Now()
			log.Warnw("evaluation has fallen behind publishing, so publishers are made to wait", "channel", g.Channel)
		}
	case !behind && caughtUp != nil:
		close(caughtUp)
		delete(l.behind, g)
	}
	l.closed.Store(int32(len(l.behind)))
}

// of returns nil unless the channel is behind.
func (l *lagGate) of(channel string) <-chan struct{} {
	if l.closed.Load() == 0 {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for g, caughtUp := range l.behind {
		if g.Channel == channel {
			return caughtUp
		}
	}
	return nil
}

// Behind reports whether a channel's publishers are being made to wait.
func (d *Dispatcher) Behind(channel string) bool { return d.lag.of(channel) != nil }

// AwaitEvaluation returns once a channel's evaluation is not behind its publishing.
func (d *Dispatcher) AwaitEvaluation(ctx context.Context, channel string) error {
	for caughtUp := d.lag.of(channel); caughtUp != nil; caughtUp = d.lag.of(channel) {
		select {
		case <-caughtUp:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Demands returns what a channel's documents are cut for.
func (d *Dispatcher) Demands(channel string) (demands []sqit.Demand) {
	d.WithRegistry(func(r *registry.Registry) { demands = r.Demands(channel, time.Now()) })
	return demands
}
