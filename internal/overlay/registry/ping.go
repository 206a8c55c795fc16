package registry

import (
	"maps"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// pinging is what a session's pings have said.
type pinging struct {
	toldHeads     map[string]uint64 // by channel, as of the last ping
	pingTime      time.Time
	seenHeadMoves uint64
	// active says that more than a ping and its answer has passed since then.
	active bool
}

// PingDue is called once an interval, and reports whether Updates should be asked for a ping.
// Pings are most of what an idle peer costs, so one with nothing to say is left out unless
// keepAlive is set, which it must be every wire.QuietPings intervals. A peer that is owed a
// result gets every ping, and so times its parent no later.
func (r *Registry) PingDue(se *Session, keepAlive bool, now time.Time) bool {
	anyHeadMoved := se.seenHeadMoves != r.headMoves
	se.seenHeadMoves = r.headMoves
	due := keepAlive || se.active || len(se.behind) > 0 || anyHeadMoved && se.headsMoved()
	if !due {
		return false
	}
	r.noteLateness(se)
	se.pingTime, se.active = now, false
	if se.asked.IsZero() {
		se.asked = now
	}
	return true
}

// headsMoved also holds for a costly query, whose group has a head of its own.
func (se *Session) headsMoved() bool {
	for g := range se.groups {
		if g.head != se.toldHeads[g.Channel] || g.Isolated() && g.head != g.channel.head() {
			return true
		}
	}
	return false
}

// ping gives each channel's head, and lists the subscriptions that cannot simply
// move there: those that are owed a result, and those not yet evaluated that far.
func (se *Session) ping() *wire.Ping {
	var heads map[string]uint64
	for g := range se.groups {
		if !g.Isolated() {
			put(&heads, g.Channel, g.head)
		}
	}
	var behind map[wire.ID]uint64
	for sub := range se.behind {
		put(&behind, sub.id, sub.query.last)
	}
	for g := range se.groups {
		if _, ok := heads[g.Channel]; !ok {
			put(&heads, g.Channel, max(se.toldHeads[g.Channel], g.channel.head()))
		}
		if head := heads[g.Channel]; g.head < head {
			for _, sub := range g.only.subs {
				if sub.session == se {
					put(&behind, sub.id, head)
				}
			}
		}
	}
	ping := &wire.Ping{}
	for name, head := range heads {
		if told, ok := se.toldHeads[name]; !ok || told != head {
			put(&ping.Heads, name, head)
		}
	}
	se.toldHeads = heads
	if len(behind) > 0 {
		ping.Behind = &wire.Positions{}
		for _, id := range slices.Sorted(maps.Keys(behind)) {
			ping.Behind.Add(id, behind[id])
			if se.subs[id].waitsForBusyRelay(se.pingTime) {
				ping.HeldUp = append(ping.HeldUp, uint64(id))
			}
		}
	}
	return ping
}
