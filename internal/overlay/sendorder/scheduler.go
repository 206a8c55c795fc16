package sendorder

import (
	"context"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// payloadShare is what the headers of IP, TCP and TLS leave of an uplink. Writing faster would
// build up a queue in the network, where nothing can overtake.
const payloadShare = 0.94

// A Scheduler gives the links of one host their turns. It may be used concurrently.
type Scheduler struct {
	start time.Time

	mu    sync.Mutex
	queue Queue[wake.Signal]
	meter Meter
	timer *time.Timer // runs giveTurns; nil until a link has had to wait
}

// NewScheduler takes the uplink's bytes a second, or 0 to have them measured.
func NewScheduler(uplink int64, longestWait time.Duration) *Scheduler {
	return &Scheduler{start: time.Now(), queue: Queue[wake.Signal]{Rate: payloadShare * float64(uplink), Measured: uplink == 0, LongestWait: longestWait}}
}

// MeasuredRate returns the uplink's bytes a second, or 0 if they have not been measured.
func (s *Scheduler) MeasuredRate() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int64(s.meter.Rate())
}

func (s *Scheduler) giveTurns() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Since(s.start)
	for t := s.queue.Next(now); t != nil; t = s.queue.Next(now) {
		t.Link.Raise()
	}
	s.setTimer(now)
}

func (s *Scheduler) setTimer(now time.Duration) {
	switch due, waiting := s.queue.Due(); {
	case !waiting:
	case s.timer == nil:
		s.timer = time.AfterFunc(due-now, s.giveTurns)
	default:
		s.timer.Reset(due - now)
	}
}

// A Link is one child's share of a scheduler.
type Link struct {
	scheduler *Scheduler
	ctx       context.Context
	given     wake.Signal
	account   Account
}

// NewLink returns a link that lasts as long as ctx.
func (s *Scheduler) NewLink(ctx context.Context) *Link {
	return &Link{scheduler: s, ctx: ctx, given: wake.New()}
}

// AwaitTurn returns when the link may write a piece of the bytes that it has left, for which
// some peers wait. It is for one goroutine.
func (l *Link) AwaitTurn(left, peers int) error {
	s := l.scheduler
	s.mu.Lock()
	now := time.Since(s.start)
	l.account.Wrote(min(left, Piece), now)
	_, othersWait := s.queue.Due()
	atOnce := s.queue.Ask(&Turn[wake.Signal]{Link: l.given, Left: left, Peers: peers}, now)
	if !atOnce && !othersWait {
		s.setTimer(now)
	}
	s.mu.Unlock()
	if !atOnce && !l.given.Wait(l.ctx) {
		return l.ctx.Err()
	}
	return nil
}

// Confirm takes a receipt for all the bytes that the child has read.
func (l *Link) Confirm(total int64) {
	s := l.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queue.Measured {
		s.meter.Confirm(&l.account, total, time.Since(s.start))
		s.queue.Rate = s.meter.Pace()
	}
}
