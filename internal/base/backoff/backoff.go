// Package backoff spaces out the attempts at something that keeps failing.
package backoff

import (
	"math/rand/v2"
	"time"
)

// A Backoff yields waits that start at First and double up to Max. It reads no
// clock and never sleeps: pass a wait to wake.Sleep, or add it to a deadline.
type Backoff struct {
	// First must be positive. It is the only wait if Max is smaller.
	First, Max time.Duration
	// Jitter draws each wait from between half of its length and all of it, so
	// that clients which failed together do not all come back together.
	Jitter bool

	last time.Duration // before jitter; 0 until the first failure
}

// Next returns how long to wait after one more failure in a row.
func (b *Backoff) Next() time.Duration {
	if b.last > b.Max/2 { // compared this way round, doubling cannot overflow
		b.last = b.Max
	} else {
		b.last *= 2
	}
	b.last = max(b.last, b.First)
	if b.Jitter {
		return b.last - rand.N(b.last/2+1)
	}
	return b.last
}

// Reset makes the next wait First again. Call it after a success.
func (b *Backoff) Reset() { b.last = 0 }
