package peer

import (
	"fmt"

	"github.com/twigcast/twigcast/internal/feed/series"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A receiver reads one uplink. A slot that no longer stands belongs to a request
// that was replaced while its answer was on the way, and is passed over.
type receiver struct {
	*session
	link  *uplink
	model delivery.Link

	// The delivery under way, unless it is being passed over.
	slot      uint64
	incoming  *delivery.Incoming
	held      *held
	fragments *series.Series // once one has come
}

func (se *session) receive(l *uplink, conn *wire.Conn) error {
	r := receiver{session: se, link: l, model: delivery.Link{Local: l.parent.ID == se.host.ID()}}
	defer r.drop()
	for {
		if r.incoming == nil {
			se.waitForRoom(l)
		}
		var push wire.Push
		if err := conn.Read(&push, wire.PushLimit(se.config.Limits)); err != nil {
			return err
		}
		var err error
		switch {
		case len(push.Part) > 0:
			err = r.part(push.Part)
		case push.Abort:
			r.abort()
		case r.incoming != nil:
			err = fmt.Errorf("%w: a delivery was left unfinished", wire.ErrMalformed)
		case len(push.Header) > 0:
			err = r.header(push.Slot, push.Header)
		default:
			err = r.notice(&push)
		}
		if err != nil {
			return err
		}
	}
}

func (r *receiver) fromServer() bool { return r.link.parent.ID == r.server.ID }

func (r *receiver) header(slot uint64, header []byte) (err error) {
	r.mu.Lock()
	sub := r.link.slots[slot]
	var query delivery.QueryID
	if sub != nil {
		query = sub.queryID
	}
	r.mu.Unlock()
	if sub == nil {
		return nil
	}
	trust := delivery.Trust{Server: r.serverKey, Channel: sub.channel, Limits: r.config.Limits, Proved: &r.proved, Keep: r.keep}
	if r.incoming, err = delivery.Receive(header, trust, query); err != nil {
		return err
	}
	r.slot = slot
	return r.progress()
}

// keep puts a verified fragment aside until its delivery is whole.
func (r *receiver) keep(number int, packed []byte) error {
	if r.fragments == nil {
		r.fragments = series.New(r.config.Data, r.config.Limits)
	}
	err := r.fragments.Keep(number, packed)
	if err != nil {
		r.stop(err) // no other parent would fare better
	}
	return err
}

func (r *receiver) part(data []byte) error {
	if r.incoming == nil {
		return r.model.Skim(data, r.config.Limits)
	}
	if err := r.incoming.Add(&r.model, data); err != nil {
		return err
	}
	return r.progress()
}

// progress offers a delivery to children as soon as its header is proved, and
// to the consumer once it is whole.
func (r *receiver) progress() error {
	d := r.incoming.Verified()
	if d == nil {
		return nil
	}
	r.mu.Lock()
	sub := r.link.slots[r.slot]
	wanted := sub != nil && (r.held != nil || r.inOrder(sub, d))
	if wanted && r.held == nil {
		r.held = r.cache.begin(sub, d)
	}
	r.mu.Unlock()
	if !wanted {
		r.drop()
		return nil
	}
	if !r.incoming.Done() {
		return nil
	}
	slice, value, err := d.Result()
	if err != nil {
		// The server signed this, so no other parent would send anything else.
		r.stop(refusedf("document %d of channel %s: %w", d.Seq(), sub.channel, err))
		return err
	}
	it := item{sub: sub, seq: d.Seq(), size: int64(d.Size()),
		result: Result{Subscription: sub.id.String(), Channel: sub.channel, Seq: d.Seq(), Slice: slice, Value: value}}
	if r.fragments != nil {
		// It counts as enough to keep the open files few.
		r.fragments.Atoms, it.result.fragments, it.size = value.Atoms, r.fragments, queueBytes/8
	}
	if value.Err != nil {
		it.notice = sub.notice(fmt.Sprintf("the query failed on document %d: %v", d.Seq(), value.Err))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.link.slots[r.slot] == sub && d.Seq() > sub.position {
		r.cache.finish(r.held, it.size, r.config.MaxChildren > 0 || len(r.subs) > 1)
		if sub.request.Ticket != nil {
			sub.refusals = 0
		}
		r.enqueue(it)
		r.steer(sub)
		r.fragments = nil
	}
	r.forget()
	return nil
}

// inOrder checks a signed delivery against the subscription's position. The
// server needs no such check: it sends without a gap from where it was asked.
func (r *receiver) inOrder(sub *subscription, d *delivery.Delivery) bool {
	after, _ := d.After(sub.queryID)
	switch {
	case r.fromServer():
		return d.Seq() > sub.position
	case d.Seq() <= sub.position:
		r.report(sub, wire.Fault_FAULT_REPLAY, d.Seq())
	case after > sub.position:
		r.report(sub, wire.Fault_FAULT_GAP, after)
	default:
		return true
	}
	return false
}

func (r *receiver) abort() {
	if r.incoming == nil {
		return
	}
	r.drop()
	r.mu.Lock()
	defer r.mu.Unlock()
	if sub := r.link.slots[r.slot]; sub != nil && !r.fromServer() {
		r.report(sub, wire.Fault_FAULT_ABORTED, sub.position+1)
	}
}

// drop gives up the delivery under way.
func (r *receiver) drop() {
	if r.incoming != nil {
		r.incoming.Abort()
	}
	r.forget()
}

func (r *receiver) forget() {
	if r.fragments != nil {
		_ = r.fragments.Close() // nothing has read it
	}
	r.incoming, r.held, r.fragments = nil, nil, nil
}

// notice handles the frames that are not part of a delivery. Only the server's
// word can move a position without a signature.
func (r *receiver) notice(push *wire.Push) error {
	if !r.fromServer() && (push.Skip != nil || push.Ticket != nil) {
		return fmt.Errorf("%w: a relay sent what only the server may", wire.ErrMalformed)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch sub := r.link.slots[push.Slot]; {
	case push.Skip != nil:
		for _, slot := range push.Skip.Slots {
			if sub := r.link.slots[slot]; sub != nil {
				r.skip(sub, push.Skip)
			}
		}
	case sub == nil:
	case push.Ticket.GetSeq() > 0:
		r.redeem(sub, push.Ticket)
	case push.Refused && !r.fromServer():
		r.refused(sub)
	}
	return nil
}

func (r *receiver) skip(sub *subscription, skip *wire.Skip) {
	if from, to := sub.position+1, skip.Position; skip.Dropped && from <= to {
		n := sub.notice(fmt.Sprintf("missed documents %d to %d, which the server no longer has", from, to))
		n.MissedFrom, n.MissedTo = from, to
		r.enqueue(item{sub: sub, seq: to, notice: n})
	} else {
		r.advance(sub, to)
		r.acknowledge(sub)
	}
	r.steer(sub)
}
