package matcher

import (
	"context"
	"errors"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A LinkFeeder sends a peer all that it pulls from the server. It is for one goroutine.
type LinkFeeder struct {
	matcher *Matcher
	link    *registry.Link
	sender  *wire.Sender
	// indexes has the queries that are evaluated on old documents. Each lasts until
	// the link has caught up, so that a further document costs what its matches cost.
	indexes map[*registry.Group]*index
}

// NewLinkFeeder returns the feeder of a link, which writes to out.
func (m *Matcher) NewLinkFeeder(link *registry.Link, protocol wire.Version, out wire.FrameWriter) *LinkFeeder {
	return &LinkFeeder{m, link, &wire.Sender{Out: out, Link: protocol.NewCoding(m.config.Bases)}, map[*registry.Group]*index{}}
}

// Feed sends until there is nothing left to send. Call it again when the link is woken.
func (f *LinkFeeder) Feed(ctx context.Context) error {
	for ctx.Err() == nil {
		var plan registry.Plan
		f.matcher.withRegistry(func(r *registry.Registry) { plan = r.Plan(f.link) })
		if err := f.queue(plan.Skips); err != nil {
			return err
		}
		if plan.Idle {
			clear(f.indexes)
			return f.sender.Out.Flush()
		}
		for _, send := range plan.Sends {
			if err := f.send(ctx, send); err != nil {
				return err
			}
		}
		for _, u := range plan.CatchUps {
			// What is queued must not wait for an evaluation.
			if err := errors.Join(f.sender.Out.Flush(), f.catchUp(ctx, u)); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (f *LinkFeeder) queue(frames []*wire.Push) error {
	for _, frame := range frames {
		if err := f.sender.Out.Queue(frame); err != nil {
			return err
		}
	}
	return nil
}

func (f *LinkFeeder) send(ctx context.Context, send registry.Send) error {
	d, single := send.Results.(*delivery.Delivery)
	if !single {
		targets := make([]delivery.Target, len(send.Tasks))
		for i, t := range send.Tasks {
			targets[i] = t.Target
		}
		return f.sender.Send(ctx, send.Results, targets, send.Proof)
	}
	for _, t := range send.Tasks {
		if err := f.sendDelivery(ctx, d, t, send.Proof); err != nil {
			return err
		}
	}
	return nil
}

// sendDelivery sends one result, or a ticket for it.
func (f *LinkFeeder) sendDelivery(ctx context.Context, d *delivery.Delivery, t registry.SendTask, proof bool) error {
	var ticket []byte
	if t.Parent != nil {
		if data, ok := d.Ticket(t.Parent.ID, t.Query.ID, t.Below); ok && len(data) <= wire.MaxTicket {
			ticket = data
		}
	}
	stands, deleted, deletions := false, false, f.matcher.deletions.Load()
	f.matcher.withRegistry(func(r *registry.Registry) {
		deleted = r.IsDeleted(d.Channel(), d.Seq())
		if stands = r.Stands(t); ticket != nil {
			r.TicketSent(t)
		}
	})
	switch {
	case !stands:
		return nil
	case ticket != nil:
		return f.sender.Out.Queue(&wire.Push{Slot: t.Slot, Ticket: &wire.Ticket{Seq: d.Seq(), Data: ticket}})
	}
	f.recoverBase(ctx, d, t)
	err := f.sender.Send(ctx, d, []delivery.Target{t.Target}, proof)
	if deleted || f.matcher.deletions.Load() != deletions { // sending has kept the result as a base
		f.matcher.config.Bases.Forget(d.Channel(), nil)
	}
	return err
}

// worthRecovering is the size of result from which a delta repays evaluating its base again.
const worthRecovering = 8 << 10

// recoverBase makes again the result that a peer says it holds, where this server has
// not sent it lately: the peer was under a relay, on another server, or away. If that
// fails, the peer is sent the whole.
func (f *LinkFeeder) recoverBase(ctx context.Context, d *delivery.Delivery, t registry.SendTask) {
	m, base, q := f.matcher, t.Base, t.Query
	if base == nil || !base.Named || base.Seq == 0 || base.Seq >= d.Seq() || d.DocumentSize() > maxInMemory || d.SliceSize(q.ID) < worthRecovering {
		return
	}
	if base.Named = false; m.config.Bases.Get(d.Channel(), q.ID, base.Digest) != nil {
		return
	}
	_ = m.WithDocument(ctx, d.Channel(), base.Seq, func(old registry.Document) {
		ix, docs := newIndex(false), []registry.Document{old}
		ix.insert(q, q.Query)
		if _, err := ix.evaluate(ctx, docs, nil); err == nil && len(docs[0].Matches) > 0 {
			m.config.Bases.AddResult(d.Channel(), q.ID, old.Doc, docs[0].Matches[0].Result.Nodes)
		}
	})
}

// catchUp goes through one reading of the log, after which the link's other
// subscriptions get a turn.
func (f *LinkFeeder) catchUp(ctx context.Context, u *registry.CatchUp) error {
	m := f.matcher
	docs, _, err := m.reread(ctx, u.Group, f.indexFor(u), u.First, u.Last)
	if err != nil {
		return f.reportLost(u, u.First, err)
	}
	m.hint(u.Hints, &docs[0])
	wanted := map[*registry.Query]bool{}
	for _, q := range slices.Concat(u.Queries, u.Parents) {
		wanted[q] = true
	}
	keepMatches(docs, func(q *registry.Query) bool { return wanted[q] })
	for _, b := range batches(docs, u.Group.Protocol) {
		if err := m.seal(u.Group, b); err != nil {
			return f.reportLost(u, b.First(), err)
		}
		var send registry.Send
		goOn := false
		m.withRegistry(func(r *registry.Registry) { send, goOn = r.CatchUpSend(u, b) })
		if !goOn {
			return nil
		}
		if len(send.Tasks) > 0 {
			if err := f.send(ctx, send); err != nil {
				return err
			}
		}
	}
	m.withRegistry(func(r *registry.Registry) { r.CaughtUp(u, docs[len(docs)-1].Seq) })
	return nil
}

// indexFor starts afresh once the index has many more queries than the peer could need.
func (f *LinkFeeder) indexFor(u *registry.CatchUp) *index {
	ix := f.indexes[u.Group]
	if ix == nil || len(ix.ids) > 4*u.Subscriptions {
		ix = newIndex(u.Group.Isolated())
		f.indexes[u.Group] = ix
	}
	ix.insertAll(u.Queries)
	ix.insertAll(u.Parents)
	return ix
}

// reportLost returns any other error than that of a lost document.
func (f *LinkFeeder) reportLost(u *registry.CatchUp, seq uint64, err error) error {
	lost, ok := errors.AsType[*LostError](err)
	if !ok {
		return err
	}
	var frames []*wire.Push
	f.matcher.withRegistry(func(r *registry.Registry) { frames = r.Lost(u, seq, lost.Dropped) })
	return f.queue(frames)
}
