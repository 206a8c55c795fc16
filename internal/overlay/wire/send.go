package wire

import (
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
}

// Send queues results for some of a child's requests. A request that they cannot
// satisfy is refused or aborted, and the child then turns to the server.
func (s *Sender) Send(ctx context.Context, results delivery.Results, targets []delivery.Target, proof bool) error {
	d := results.(*delivery.Delivery)
	for _, t := range targets {
		if err := s.sendDelivery(ctx, d, t); err != nil {
			return err
		}
	}
	return nil
}

// Refuse tells the child that a request will not be served.
func (s *Sender) Refuse(slot uint64) error { return s.Out.Queue(&Push{Slot: slot, Refused: true}) }

// sendDelivery goes a part at a time, so that a slow reader holds back the packing.
func (s *Sender) sendDelivery(ctx context.Context, d *delivery.Delivery, t delivery.Target) error {
	out, ok := d.Narrow(t.Query, t.Below)
	if !ok {
		return s.Refuse(t.Slot)
	}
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
