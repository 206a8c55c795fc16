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
	latest int // the phase that was pinged last
}

// add puts a stream's first ping about an interval away.
func (s *pingSchedule) add(c *controlStream) {
	if s.phases[s.latest] == nil {
		s.phases[s.latest] = map[*controlStream]struct{}{}
	}
	c.pingPhase = s.latest
	s.phases[s.latest][c] = struct{}{}
}

func (s *pingSchedule) remove(c *controlStream) { delete(s.phases[c.pingPhase], c) }

// advance wakes the writers of the next phase that have a ping to send.
func (s *pingSchedule) advance(now time.Time) {
	s.latest = (s.latest + 1) % pingPhases
	for c := range s.phases[s.latest] {
		if c.session.PingDue(now) {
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
		d.WithRegistry(func(*registry.Registry) {
			// A busy process misses ticks, and its pings must not grow rarer for that.
			now := time.Now()
			steps := now.Sub(done) / step
			done = done.Add(steps * step)
			for range min(steps, wire.QuietPings*pingPhases) {
				d.pings.advance(now)
			}
		})
	}
}
