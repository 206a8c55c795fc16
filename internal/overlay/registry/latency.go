package registry

import (
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// LatencyBounds has the upper bounds of a Latency's buckets, in seconds.
var LatencyBounds = [...]float64{0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300}

// Latency is a histogram of the time from storing a document to a peer's acknowledging it.
type Latency struct {
	// Counts has a bucket for each bound, and one for longer times.
	Counts  [len(LatencyBounds) + 1]uint64
	Seconds float64 // the sum of the times
}

// Observe is told of an acknowledgement before the registry is. For each subscription it
// counts the newest result acknowledged, unless that was stored before the session opened.
func (l *Latency) Observe(se *Session, positions *wire.Positions, opened, now time.Time) {
	for id, seq := range positions.All() {
		sub := se.subs[id]
		if sub == nil || len(sub.query.group.cached) == 0 {
			continue
		}
		q := sub.query
		if seq = min(seq, q.last); seq <= max(sub.Acked, q.since) {
			continue
		}
		// A document that has left the cache is at least as old as the oldest one there.
		stored := q.group.cached[0].Documents[0].Time
		if b := q.group.cachedAt(seq); b != nil {
			stored = b.Documents[seq-b.First()].Time
		}
		if stored.After(opened) {
			seconds := max(0, now.Sub(stored).Seconds())
			bucket, _ := slices.BinarySearch(LatencyBounds[:], seconds)
			l.Counts[bucket]++
			l.Seconds += seconds
		}
	}
}
