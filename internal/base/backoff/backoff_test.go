package backoff

import (
	"math"
	"slices"
	"testing"
	"time"
)

func take(b *Backoff, n int) []time.Duration {
	waits := make([]time.Duration, n)
	for i := range waits {
		waits[i] = b.Next()
	}
	return waits
}

func TestWaitsDoubleUpToTheLimit(t *testing.T) {
	for _, c := range []struct {
		first, limit time.Duration
		want         []time.Duration
	}{
		{1, 7, []time.Duration{1, 2, 4, 7, 7}},
		{3, 7, []time.Duration{3, 6, 7}},
		{10, 4, []time.Duration{10, 10, 10}},
		{1 << 62, math.MaxInt64, []time.Duration{1 << 62, math.MaxInt64, math.MaxInt64}},
	} {
		b := Backoff{First: c.first, Max: c.limit}
		for range 2 {
			if got := take(&b, len(c.want)); !slices.Equal(got, c.want) {
				t.Errorf("from %d to %d: got %d, want %d", c.first, c.limit, got, c.want)
			}
			b.Reset()
		}
	}
}

func TestJitterShortensByAtMostHalf(t *testing.T) {
	plain := take(&Backoff{First: time.Second, Max: time.Minute}, 50)
	jittered := take(&Backoff{First: time.Second, Max: time.Minute, Jitter: true}, 50)
	for i, wait := range jittered {
		if wait < plain[i]/2 || wait > plain[i] {
			t.Errorf("wait %d is %v, and %v without jitter", i, wait, plain[i])
		}
	}
	if slices.Equal(plain, jittered) {
		t.Error("jitter changed nothing")
	}
}
