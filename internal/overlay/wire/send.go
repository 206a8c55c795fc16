package wire

import (
	"cmp"
	"context"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
)

// A FrameWriter is the writing half of a Conn.
type FrameWriter interface {
	Queue(proto.Message) error
	Flush() error
}

// A Sender turns results into the frames of one link. It is for one goroutine.
type Sender struct {
	Out  FrameWriter
	Link delivery.Link
	// LocalBatch, on a local link, takes batches as they are, in place of their frames.
	LocalBatch func(*delivery.Batch, []delivery.Target) error
}

// Send queues results for some of a child's requests. A request that they cannot
// satisfy is refused or aborted, and the child then turns to the server. Without
// proof, the signature is left out where the protocol allows.
func (s *Sender) Send(ctx context.Context, results delivery.Results, targets []delivery.Target, proof bool) error {
	if conn, ok := s.Out.(*Conn); ok {
		conn.peers = 0
		for _, t := range targets {
			conn.peers += t.Peers
		}
	}
	if b, ok := results.(*delivery.Batch); ok {
		return s.sendBatch(b, targets, proof)
	}
	for _, t := range targets {
		if err := s.sendDelivery(ctx, results.(*delivery.Delivery), t, proof); err != nil {
			return err
		}
	}
	return nil
}

func (s *Sender) sendBatch(b *delivery.Batch, targets []delivery.Target, proof bool) (err error) {
	var m delivery.Message
	if s.Link.Local {
		var served []delivery.Target
		for _, t := range targets {
			if b.Verify(t.Query) {
				served = append(served, t)
			} else {
				m.Refused = append(m.Refused, t.Slot)
			}
		}
		err = s.LocalBatch(b, served)
	} else if m, err = b.Narrow(&s.Link, targets, proof); m.Body != nil {
		err = s.Out.Queue(&Push{Batch: m.Body, Proof: m.Proof})
	}
	for _, slot := range m.Refused {
		err = cmp.Or(err, s.Refuse(slot))
	}
	return err
}

// Refuse tells the child that a request will not be served.
func (s *Sender) Refuse(slot uint64) error { return s.Out.Queue(&Push{Slot: slot, Refused: true}) }

// sendDelivery goes a part at a time, so that a slow reader holds back the packing.
func (s *Sender) sendDelivery(ctx context.Context, d *delivery.Delivery, t delivery.Target, proof bool) error {
	out, ok := d.Narrow(t.Query, t.Below)
	if !ok || !d.Signed() && !s.Link.Local {
		return s.Refuse(t.Slot)
	}
	out.Base, out.Unsigned = t.Base, !d.Signed() || !proof && s.Link.Streaming
	stillArriving := !d.Complete()
	for push := (&Push{Slot: t.Slot, Header: out.Header()}); ; {
		err := s.Out.Queue(push)
		if err == nil && stillArriving {
			err = s.Out.Flush() // so that it leaves before the next part is waited for
		}
		if err != nil {
			return err
		}
		part, err := out.Next(ctx, &s.Link)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, delivery.ErrLacking):
			return s.Out.Queue(&Push{Abort: true})
		case err != nil:
			return err
		}
		push = &Push{Part: part}
	}
}
