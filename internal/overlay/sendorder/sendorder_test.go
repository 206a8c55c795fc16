package sendorder

import (
	"context"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const megabyte = 1 << 20

type transfer struct{ bytes, peers int }

// finishTimes starts all transfers together on a busy uplink, and returns when each has written its last.
func finishTimes(t *testing.T, longestWait time.Duration, transfers ...transfer) []time.Duration {
	times := make([]time.Duration, len(transfers))
	synctest.Test(t, func(t *testing.T) {
		s, start := NewScheduler(megabyte, longestWait), time.Now()
		send := func(tr transfer) {
			link := s.NewLink(t.Context())
			for left := tr.bytes; left > 0; left -= Piece {
				if err := link.AwaitTurn(left, tr.peers); err != nil {
					t.Error(err)
				}
			}
		}
		send(transfer{Piece, 1})
		var senders sync.WaitGroup
		for i, tr := range transfers {
			senders.Go(func() {
				send(tr)
				times[i] = time.Since(start)
			})
		}
		senders.Wait()
	})
	return times
}

func TestFewestBytesForEachPeerGoFirst(t *testing.T) {
	times := finishTimes(t, time.Hour, transfer{100, 1}, transfer{2 * megabyte, 50}, transfer{megabyte / 2, 1}, transfer{megabyte, 1})
	for i, want := range []float64{0, 2, 2.5, 3.5} {
		if math.Abs(payloadShare*times[i].Seconds()-want) > 0.05 {
			t.Errorf("the transfers ended at %v", times)
		}
	}
}

func TestNothingStarves(t *testing.T) {
	urgent := slices.Repeat([]transfer{{megabyte, 1000}}, 20)
	if times := finishTimes(t, time.Second, append(urgent, transfer{3 * Piece, 1})...); times[len(urgent)] > 3*time.Second {
		t.Errorf("three pieces took %v", times[len(urgent)])
	}
}

func TestEstimateHoldsBackOnlyWholePieces(t *testing.T) {
	q := Queue[int]{Rate: 1000, Measured: true, LongestWait: time.Second}
	for i, turn := range []struct {
		left   int
		atOnce bool
	}{{Piece, true}, {Piece, false}, {Piece - 1, true}} {
		if q.Ask(&Turn[int]{Left: turn.left}, 0) != turn.atOnce {
			t.Errorf("turn %d", i)
		}
	}
}

func TestWaitEndsWithTheLink(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	link := NewScheduler(1, time.Hour).NewLink(ctx)
	cancel()
	if first, second := link.AwaitTurn(Piece, 1), link.AwaitTurn(Piece, 1); first != nil || second == nil {
		t.Errorf("got %v and %v", first, second)
	}
}

func TestMeter(t *testing.T) {
	var m Meter
	now := time.Duration(0)
	// Each link is given a megabyte at once, or else each piece only when the last has come.
	carry := func(links int, rate float64, backlog bool) {
		now += time.Second
		accounts := make([]Account, links)
		for i := 0; i < links && backlog; i++ {
			accounts[i].Wrote(megabyte, now)
		}
		for total := int64(Piece); total <= megabyte; total += Piece {
			for i := range accounts {
				if !backlog {
					accounts[i].Wrote(Piece, now+1)
				}
				now += time.Duration(Piece / rate * float64(time.Second))
				m.Confirm(&accounts[i], total, now)
			}
		}
	}
	expect := func(when string, rate float64) {
		if math.Abs(m.Rate()-rate) > rate/100 {
			t.Errorf("%s: %g bytes a second, want %g", when, m.Rate(), rate)
		}
	}
	carry(1, 1e5, true)
	expect("with one child", 0)
	carry(3, 1e5, false)
	expect("with little to send", 0)
	carry(3, 1e6, true)
	expect("with a backlog", 1e6)
	carry(2, 1e5, true)
	expect("after slow children", 1e6)
	carry(1, 4e6, true)
	expect("after a fast one", 4e6)
	now += rateTTL
	carry(2, 5e5, true)
	expect("much later", 5e5)

	liar := new(Account)
	for i := range int64(100) {
		now += time.Millisecond
		m.Confirm(liar, i*megabyte, now)
	}
	expect("after receipts for what was never written", 5e5)
}
