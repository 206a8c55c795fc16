package wire

import (
	"context"
	"errors"
	"io"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
)

// Send queues a delivery on a link, a part at a time, so that a slow reader
// holds back the packing. With eager set, each frame leaves before the next is
// waited for.
func Send(ctx context.Context, conn *Conn, slot uint64, out *delivery.Outgoing, model *delivery.Link, eager bool) error {
	for push := (&Push{Slot: slot, Header: out.Header()}); ; {
		err := conn.Queue(push)
		if err == nil && eager {
			err = conn.Flush()
		}
		if err != nil {
			return err
		}
		part, err := out.Next(ctx, model)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		push = &Push{Part: part}
	}
}
