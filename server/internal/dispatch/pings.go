package dispatch

import (
	"context"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// pingPhases is how many groups the peers are pinged in. Waking a thread costs more than a
// ping, so a timer for each peer would be dear; and pinging all at once would hold documents up.
const pingPhases = 8

// A pingSchedule has the control streams, by the part of the interval in which they are
// pinged. The dispatcher's mutex guards it.
type pingSchedule struct {
	phases [pingPhases]map[*controlStream]struct{}
	steps  int // taken in the present round of wire.QuietPings intervals
}

// latest returns the phase that was pinged last.
func (s *pingSchedule) latest() int { return s.steps % pingPhases }

// add puts a stream's first ping about an interval away.
func (s *pingSchedule) add(c *controlStream) {
	c.pingPhase = s.latest()
	if s.phases[c.pingPhase] == nil {
		s.phases[c.pingPhase] = map[*controlStream]struct{}{}
	}
	s.phases[c.pingPhase][c] = struct{}{}
}

func (s *pingSchedule) remove(c *controlStream) { delete(s.phases[c.pingPhase], c) }

// advance wakes the writers of the next phase that have a ping to send.
func (s *pingSchedule) advance(r *registry.Registry, now time.Time) {
	s.steps = (s.steps + 1) % (pingPhases * wire.QuietPings)
	// The idle peers of a phase are pinged together, and those of the next an interval apart.
	keepAlive := (s.steps/pingPhases+s.latest())%wire.QuietPings == 0
	for c := range s.phases[s.latest()] {
		if r.PingDue(c.session, keepAlive, now) {
			c.pingDue = true
			c.news.Raise()
		}
	}
}

func (d *Dispatcher) runPings(ctx context.Context) {
	step := d.pace.Ping() / pingPhases
	done := time.Now()
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		d.WithRegistry(func(r *registry.Registry) {
			// A busy process misses ticks, and its pings must not grow rarer for that.
			now := time.Now()
			steps := now.Sub(done) / step
			done = done.Add(steps * step)
			for range min(steps, wire.QuietPings*pingPhases) {
				d.pings.advance(r, now)
			}
		})
	}
}
