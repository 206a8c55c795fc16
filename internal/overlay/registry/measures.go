package registry

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	// A peer gets no new child once it has been late for latePingsToLag pings in a row. After
	// latePingsToDrain, if more than one result is overdue, it loses those that it has.
	latePingsToLag, latePingsToDrain = 3, 10
	// fewestLateForOverload is how many peers must be late before the server suspects itself.
	fewestLateForOverload = 3
	// fewestChildren is what a slow relay may keep of its budget, so that its uplink is
	// measured again.
	fewestChildren = 2
)

// measures is what a peer has shown of its links and of its speed.
type measures struct {
	asked     time.Time // when it was sent a welcome or ping that it has not answered
	roundTrip time.Duration
	sendRate  int64     // bytes a second, or 0
	busyUntil time.Time // see wire.Request.Busy

	latePings      int  // in a row
	severalOverdue bool // at the last of them
	lagging        bool // it gets no new child
	drained        bool // it has no budget
}

// lagReview has the sessions that the next tick looks at.
type lagReview struct {
	late   map[*Session]struct{} // and those that are still marked as lagging
	timely map[*Session]struct{} // have acknowledged a result since the last tick
}

// Heard is told of each of a peer's requests, before that is handled.
func (r *Registry) Heard(se *Session, req *wire.Request, now time.Time) {
	r.now = now
	if se.ended {
		return
	}
	ack := req.GetAck()
	isPong := ack != nil && len(ack.Seqs) == 0
	se.active = se.active || !isPong
	if len(ack.GetSeqs()) > 0 && se.latePings == 0 {
		put(&r.lag.timely, se, struct{}{})
	}
	// An acknowledgement with positions may have crossed the ping.
	if first := se.roundTrip == 0; !se.asked.IsZero() && (first || isPong) {
		se.noteRoundTrip(max(now.Sub(se.asked), time.Microsecond))
		se.asked = time.Time{}
		r.tellMeasures(se)
	} else if ack != nil {
		se.asked = time.Time{}
	}
	if req.Busy {
		se.busyUntil = now.Add(r.config.Pace.Ping() * 3 / 2)
	}
	if req.SendRate > 0 {
		se.sendRate = int64(min(req.SendRate, 1<<40))
		r.tellMeasures(se)
		r.reviewBudget(se.Peer)
	}
	if req.RelayedBytes > 0 && se.Protocol >= wire.Batches {
		r.noteRelayed(req.RelayedBytes)
	}
}

// noteRoundTrip follows a shorter time at once and a longer one slowly, since queues and
// busy processors only ever add to it.
func (m *measures) noteRoundTrip(sample time.Duration) {
	if m.roundTrip == 0 || sample < m.roundTrip {
		m.roundTrip = sample
	} else {
		m.roundTrip += (min(sample, 2*m.roundTrip) - m.roundTrip) / 16
	}
}

func (r *Registry) tellMeasures(se *Session) {
	r.tree.SetMeasures(string(se.Peer), placement.Measures{Delay: se.roundTrip.Seconds() / 2, Rate: float64(se.sendRate)})
}

// usableBudget is the part of a peer's declared budget that it has shown it can serve.
func (se *Session) usableBudget() int {
	switch {
	case se.drained:
		return 0
	case se.sendRate > 0:
		return int(min(int64(se.budget), max(fewestChildren, se.sendRate/wire.FairRate)))
	}
	return se.budget
}

// noteLateness is called for each ping. A peer is late while it has not acknowledged a result
// that the ping before told it of, although its parent has.
func (r *Registry) noteLateness(se *Session) {
	late, several := false, false
	for sub := range se.behind {
		due := min(sub.query.last, se.toldHeads[sub.Channel])
		if sub.Acked < due && (sub.parent == nil || sub.parent.session == se || sub.parent.acked() > sub.Acked) {
			late, several = true, several || sub.Acked < sub.query.gapFrom
		}
	}
	if !late {
		se.latePings = 0
		return
	}
	se.latePings, se.severalOverdue = se.latePings+1, several
	put(&r.lag.late, se, struct{}{})
}

// waitsForBusyRelay reports whether the result that a subscription needs next is still on
// its way to a relay above, which says that it is at work on that.
func (sub *subscription) waitsForBusyRelay(now time.Time) bool {
	for above := sub.parent; above != nil && above.behind() && above.Acked <= sub.Acked; above = above.parent {
		if now.Before(above.session.busyUntil) {
			return true
		}
	}
	return false
}

// reviewLag takes children from the peers that do not keep up. If that is most of those
// who get results, the cause is more likely the server, which must not be given more to do.
func (r *Registry) reviewLag() {
	concerned := slices.SortedFunc(maps.Keys(r.lag.late), func(a, b *Session) int { return cmp.Compare(a.Peer, b.Peer) })
	maps.DeleteFunc(r.lag.late, func(se *Session, _ struct{}) bool { return se.ended || se.latePings == 0 })
	overloaded := len(r.lag.late) >= fewestLateForOverload && len(r.lag.late) > len(r.lag.timely)
	r.lag.timely = nil
	for _, se := range concerned {
		lagging := se.latePings >= latePingsToLag
		if lagging && overloaded {
			continue
		}
		drained := lagging && (se.drained || se.latePings >= latePingsToDrain && se.severalOverdue)
		if lagging != se.lagging || drained != se.drained {
			se.lagging, se.drained = lagging, drained
			r.reviewBudget(se.Peer)
		}
	}
}
