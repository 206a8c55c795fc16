package follow

import (
	"errors"
	"fmt"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A Receiver takes the frames of one link. It unpacks and verifies without the
// follower's lock, and takes that only to look at a slot or to hand a result over.
// It is for one goroutine.
//
// A slot that no longer stands belongs to a request that was replaced while its answer
// was on the way, and is passed over.
type Receiver struct {
	follower *Follower
	config   ReceiverConfig
	link     *Link
	coding   delivery.Link

	// The large result under way, unless it is being passed over.
	slot      uint64
	incoming  *delivery.Incoming
	begun     bool                 // it has been offered to children
	fragments *fragmentspool.Spool // once one has come
}

// ReceiverConfig is what a session's receivers share.
type ReceiverConfig struct {
	// Lock guards the follower.
	Lock      sync.Locker
	ServerKey crypto.PubKey
	Proved    *delivery.Proved
	Limits    codec.Limits
	// MaxMemory is as in delivery.Trust. TempDir is where the rest, and fragments, wait.
	MaxMemory int64
	TempDir   string
}

// NewReceiver needs no lock.
func (f *Follower) NewReceiver(l *Link, config ReceiverConfig) *Receiver {
	coding := l.Protocol.NewCoding(f.config.Bases)
	coding.Local = l.Parent.ID == f.config.Self
	return &Receiver{follower: f, config: config, link: l, coding: coding}
}

// LocalSender returns the other end of the peer's link to itself, which hands its frames
// and batches straight to the receiver.
func (r *Receiver) LocalSender() *wire.Sender {
	return &wire.Sender{Out: localFrames{r}, Link: r.coding, LocalBatch: r.acceptBatch}
}

type localFrames struct{ receiver *Receiver }

func (l localFrames) Queue(frame proto.Message) error { return l.receiver.Handle(frame.(*wire.Push)) }
func (localFrames) Flush() error                      { return nil }

// Idle reports whether the link is between results, and so can be held back.
func (r *Receiver) Idle() bool { return r.incoming == nil }

// Handle takes the next frame. An error ends the link; a Refusal ends the peer, since
// no other parent would fare better.
func (r *Receiver) Handle(push *wire.Push) error {
	switch {
	case len(push.Part) > 0:
		return r.handlePart(push.Part)
	case push.Abort:
		r.handleAbort()
		return nil
	case r.incoming != nil:
		return fmt.Errorf("%w: a delivery was left unfinished", wire.ErrMalformed)
	case len(push.Batch) > 0:
		return r.handleBatch(push)
	case len(push.Header) > 0:
		return r.handleHeader(push.Slot, push.Header)
	}
	return r.handleNotice(push)
}

// Close gives up any result that is under way.
func (r *Receiver) Close() {
	if r.incoming != nil {
		r.incoming.Abort()
	}
	r.forget()
}

func (r *Receiver) forget() {
	if r.fragments != nil {
		_ = r.fragments.Close() // nothing has read it
	}
	r.incoming, r.begun, r.fragments = nil, false, nil
}

// withSlot runs f, with the lock, on the subscription that a slot stands for, if any.
func (r *Receiver) withSlot(slot uint64, f func(*Subscription)) {
	r.config.Lock.Lock()
	defer r.config.Lock.Unlock()
	if sub := r.link.slots[slot]; sub != nil {
		f(sub)
	}
}

func (r *Receiver) trust(channel string) delivery.Trust {
	// The server's own link is authenticated, and the peer's own results are verified.
	unsigned := r.link.FromServer && r.link.Protocol >= wire.Batches || r.coding.Local
	return delivery.Trust{Server: r.config.ServerKey, Channel: channel, Limits: r.config.Limits, Proved: r.config.Proved,
		Keep: r.keepFragment, MaxMemory: r.config.MaxMemory, TempDir: r.config.TempDir, AcceptUnsigned: unsigned}
}

// keepFragment puts a verified fragment aside until its result is whole.
func (r *Receiver) keepFragment(number int, packed []byte) error {
	if r.fragments == nil {
		r.fragments = fragmentspool.New(r.config.TempDir, r.config.Limits)
	}
	if err := r.fragments.Keep(number, packed); err != nil {
		return Refusal{err}
	}
	return nil
}

func (r *Receiver) handleHeader(slot uint64, header []byte) (err error) {
	var channel string
	var query delivery.QueryID
	var base delivery.Base
	r.withSlot(slot, func(sub *Subscription) {
		channel, query, base = sub.Channel, sub.queryID, sub.base
		sub.midResult = true
	})
	if channel == "" {
		return nil
	}
	if r.incoming, err = delivery.Receive(header, r.trust(channel), query); err != nil {
		return err
	}
	r.slot, r.incoming.Base = slot, base
	return r.progress()
}

func (r *Receiver) handlePart(data []byte) error {
	if r.incoming == nil {
		return r.coding.Skim(data, r.config.Limits)
	}
	err := r.incoming.Add(&r.coding, data)
	if errors.Is(err, delivery.ErrNoBase) {
		r.Close()
		r.withSlot(r.slot, func(sub *Subscription) {
			sub.base = delivery.Base{}
			r.follower.unfollow(sub)
			r.follower.syncRequest(sub)
		})
		return nil
	} else if errors.Is(err, delivery.ErrTooLarge) || errors.Is(err, delivery.ErrTempFile) {
		return Refusal{err}
	} else if err != nil {
		return err
	}
	return r.progress()
}

// progress offers a large result to children as soon as its header is proved, and to
// the consumer once it is whole.
func (r *Receiver) progress() error {
	f, d := r.follower, r.incoming.Verified()
	if d == nil {
		return nil
	}
	wanted, channel := false, ""
	r.withSlot(r.slot, func(sub *Subscription) {
		span, _ := d.Span(sub.queryID)
		wanted, channel = r.begun || f.inOrder(sub, span), sub.Channel
		if wanted && !r.begun {
			f.Relay.Begin(sub.ID, d)
		}
	})
	if r.begun = wanted; !wanted {
		r.Close()
		return nil
	}
	if !r.incoming.Done() {
		return nil
	}
	defer r.forget()
	slice, value, err := d.Result()
	if err != nil {
		return Refusef("document %d of channel %s: %w", d.Seq(), channel, err)
	}
	if d.Spooled() {
		r.fragments = fragmentspool.Of(d, r.config.Limits)
	}
	result, base := Result{Slice: slice, Value: value, Size: d.Size()}, r.incoming.KeepAsBase(&r.coding)
	r.withSlot(r.slot, func(sub *Subscription) {
		sub.midResult = false
		if base.Seq > 0 {
			sub.base = base
		}
		if d.Seq() <= sub.position {
			f.Relay.Abandon(sub.ID)
			return
		}
		f.Relay.Finish(sub.ID, f.mayHaveChildren())
		f.forgetIfDeleted(channel, d.Seq(), d.Seq())
		if sub.request.Ticket != nil {
			sub.refusals = 0
		}
		if r.fragments != nil && sub.paused == nil {
			r.fragments.Atoms, result.Fragments, r.fragments = value.Atoms, r.fragments, nil
		}
		f.deliver(sub, d.Seq(), result)
		f.syncRequest(sub)
	})
	return nil
}

func (f *Follower) mayHaveChildren() bool { return f.config.MaxChildren > 0 || len(f.subs) > 1 }

func (r *Receiver) handleAbort() {
	if r.incoming == nil {
		return
	}
	r.Close()
	if !r.link.FromServer {
		r.withSlot(r.slot, func(sub *Subscription) { r.follower.report(sub, wire.Fault_FAULT_ABORTED, sub.position+1) })
	}
}

// handleNotice takes the frames that carry no result. Only the server's word can move
// a position without a signature.
func (r *Receiver) handleNotice(push *wire.Push) error {
	f, fromServer := r.follower, r.link.FromServer
	switch {
	case !fromServer && (push.Skip != nil || push.Ticket != nil):
		return fmt.Errorf("%w: a relay sent what only the server may", wire.ErrMalformed)
	case push.Skip != nil:
		for _, slot := range push.Skip.Slots {
			r.withSlot(slot, func(sub *Subscription) { f.skip(sub, push.Skip) })
		}
	case push.Ticket.GetSeq() > 0:
		r.withSlot(push.Slot, func(sub *Subscription) { f.redeem(sub, push.Ticket) })
	case push.Refused && !fromServer:
		r.withSlot(push.Slot, f.refused)
	}
	return nil
}
