package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/peer/internal/outdir"
)

// commitEvery bounds how long a slow consumer's progress goes unstored.
const commitEvery = 100 * time.Millisecond

// output hands the queue's items to the consumer, and commits them in batches, which are
// as large as what arrived during the last commit. It belongs to one goroutine.
type output struct {
	core      *core
	store     *store
	format    render.Format
	files     *outdir.Dir // nil without Config.Out
	slow      slowCalls
	delivered atomic.Int64 // results, since the start
	streams   *streams
}

// A job is an item on its way to the consumer.
type job struct {
	follow.Item
	result Result
	// shown is, under Config.Changes, what to store once the item is delivered.
	shown []byte
}

// A batch is the items that have been consumed, and are yet to be committed.
type batch struct {
	items []follow.Item
	shown map[*follow.Subscription][]byte
}

func (b *batch) add(j *job) {
	b.items = append(b.items, j.Item)
	if j.shown == nil {
		return
	}
	if b.shown == nil {
		b.shown = map[*follow.Subscription][]byte{}
	}
	b.shown[j.Sub] = j.shown
}

func (o *output) run(ctx context.Context) {
	var b batch
	for o.core.queue.filled.Wait(ctx) {
		failed := o.consumeReady(ctx, &b)
		if err := o.commit(b); err != nil {
			failed = err
		}
		if failed != nil {
			o.core.tasks.Stop(failed)
			return
		}
		o.core.queue.release(b.items...)
		clear(b.items)
		b = batch{items: b.items[:0]}
	}
}

func (o *output) consumeReady(ctx context.Context, b *batch) error {
	for _, call := range o.slow.takeFinished() {
		if err := o.finish(call.job, call.err, b); err != nil {
			return err
		}
	}
	for start := time.Now(); ctx.Err() == nil; {
		if time.Since(start) > commitEvery {
			o.core.queue.filled.Raise()
			break
		}
		it, ok := o.core.queue.take()
		if !ok {
			break
		}
		if o.slow.setAside(it) {
			continue
		}
		if err := o.consume(ctx, it, b); err != nil {
			return err
		}
	}
	return nil
}

func (o *output) consume(ctx context.Context, it follow.Item, b *batch) error {
	config, sub := &o.core.config, it.Sub
	if it.Notice != nil {
		o.notify(sub, it.Notice)
		b.items = append(b.items, it)
		return nil
	}
	j := job{Item: it, result: Result{Subscription: sub.Name, Channel: sub.Channel, Seq: it.Seq, Slice: it.Slice, Value: it.Value, fragments: it.Fragments}}
	deliver, err := o.prepare(&j)
	if err != nil {
		return err
	}
	if !deliver {
		b.add(&j)
		return nil
	}
	if config.Handle == nil || config.Patience == 0 {
		return o.finish(j, o.handle(ctx, &j), b)
	}
	if returned, err := o.slow.call(ctx, j, o.handle); returned {
		return o.finish(j, err, b)
	}
	return nil
}

func (o *output) notify(sub *follow.Subscription, n *follow.Notice) {
	if notify := o.core.config.Notify; notify != nil {
		notify(Notice{sub.ID.String(), sub.Channel, sub.XPath, n.Text, n.MissedFrom, n.MissedTo})
	} else {
		log.Errorw(n.Text, "channel", sub.Channel, "xpath", sub.XPath)
	}
}

// handle may be called on another goroutine.
func (o *output) handle(ctx context.Context, j *job) error {
	r, handle := j.result, o.core.config.Handle
	for i := 0; handle != nil && i < len(j.Indexes); i++ {
		r.Query = o.streams.spec.QueryNumber(j.Indexes[i])
		r.outputField = hidden.New(r.output())
		if err := handle(ctx, r); err != nil {
			return fmt.Errorf("document %d of channel %s: %w", r.Seq, r.Channel, err)
		}
	}
	return nil
}

// finish is given the outcome of handle, and adds the job to the batch unless that has failed.
func (o *output) finish(j job, err error, b *batch) error {
	if err == nil && o.files != nil {
		r := j.result
		r.Query = o.streams.spec.QueryNumber(j.Indexes[0])
		err = o.files.Stage(j.Sub.ID, r.Seq, o.format.Extension(), func(w io.Writer) error { return r.Print(w, string(o.format)) })
		if err != nil {
			err = fmt.Errorf("cannot write document %d of channel %s: %w", r.Seq, r.Channel, err)
		}
	}
	if j.Fragments != nil {
		err = errors.Join(err, j.Fragments.Close())
	}
	if err != nil {
		return err
	}
	b.add(&j)
	return nil
}

// commit stores positions, then reveals files, and acknowledges last: so what the server
// shows as acknowledged is in place.
func (o *output) commit(b batch) error {
	if len(b.items) == 0 {
		return nil
	}
	if flush := o.core.config.Flush; flush != nil {
		if err := flush(); err != nil {
			return err
		}
	}
	if o.files != nil {
		if err := o.files.Sync(); err != nil {
			return err
		}
	}
	if err := o.store.saveDelivered(b.items, b.shown); err != nil {
		return err
	}
	if o.files != nil {
		if err := o.files.Reveal(); err != nil {
			return err
		}
	}
	for i := range b.items {
		if b.items[i].Notice == nil {
			o.delivered.Add(1)
		}
	}
	o.core.with(func(f *follow.Follower) {
		f.Commit(b.items)
		o.streams.dropEnded(f)
	})
	return nil
}
