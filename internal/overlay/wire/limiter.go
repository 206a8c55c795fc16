package wire

import (
	"context"

	"golang.org/x/time/rate"
)

const (
	// A stream may name requestRate subscriptions a second, and each message
	// counts as messageCost more.
	requestRate = 200_000
	messageCost = 20
)

// Limiter paces the reading of one stream's requests. Nothing is refused: a
// sender that is too fast is held back.
type Limiter struct{ bucket *rate.Limiter }

// NewLimiter returns a limiter that allows a quarter of a second's burst.
func NewLimiter() Limiter { return Limiter{rate.NewLimiter(requestRate, requestRate/4)} }

// Charge waits until the rate allows a message about n subscriptions.
func (l Limiter) Charge(ctx context.Context, n int) error {
	for n += messageCost; n > 0; n -= l.bucket.Burst() {
		if err := l.bucket.WaitN(ctx, min(n, l.bucket.Burst())); err != nil {
			return err
		}
	}
	return nil
}
