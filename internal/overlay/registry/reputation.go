package registry

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	// A report cannot be checked: the child may be the liar. So one report only
	// parts those two peers, and it takes several peers to bar a relay. Either
	// way the worst that lies can do is to cost the server bandwidth.
	accusersToBar = 3
	// reportTTL, in pings, is how long a report counts.
	reportTTL = 600
	// abortsToBlame allows for a relay whose own parent failed in mid-document.
	abortsToBlame = 3
	keptReports   = 100
)

// A Report is a child's complaint about its relay.
type Report struct {
	Time         time.Time
	Child, Relay peer.ID
	Fault        wire.Fault
	// Blamed is false when a change in the tree explains the fault.
	Blamed bool
}

// reputation is what the server holds against relays. It is by peer ID, so that
// connecting again clears nothing.
type reputation struct {
	accusers map[peer.ID]map[peer.ID]accusation // by relay
	reports  []Report
	// ended has when peers' sessions ended, for as long as their children may take to notice.
	ended map[peer.ID]time.Time
}

type accusation struct {
	time time.Time
	// vanished says that the relay had been reached, and then was not.
	vanished bool
}

func (rep *reputation) barred(relay peer.ID) bool { return len(rep.accusers[relay]) >= accusersToBar }

// HandleReport answers a report with an assignment: to another parent, unless the
// present one has an excuse. It reports whether the relay was blamed.
func (r *Registry) HandleReport(se *Session, report *wire.Report, now time.Time) (blamed bool) {
	r.now = now
	relay, isParent := peer.ID(report.Parent), false
	for id, wanted := range report.Wanted.All() {
		sub := se.subs[id]
		if sub == nil || se.ended {
			continue
		}
		if sub.query.group.lossExplains(report.Fault, wanted) {
			sub.reassign()
			continue
		}
		if sub.parent != nil && sub.parent.Peer == relay && relay != se.Peer {
			excused := sub.parentExcused(report.Fault, wanted) || r.parentRestarted(sub, report.Fault)
			isParent, blamed = true, blamed || !excused
		}
		sub.reassign()
	}
	if !isParent {
		return false
	}
	rep := &r.reputation
	rep.reports = append(rep.reports[max(0, len(rep.reports)+1-keptReports):], Report{now, se.Peer, relay, report.Fault, blamed})
	if !blamed {
		return false
	}
	if rep.accusers[relay] == nil {
		rep.accusers[relay] = map[peer.ID]accusation{}
	}
	rep.accusers[relay][se.Peer] = accusation{now, report.Fault == wire.Fault_FAULT_UNREACHABLE && report.WasLinked}
	r.move(r.tree.Refuse(string(se.Peer), string(relay)))
	r.reviewBudget(relay)
	return true
}

// reviewBudget waits its turn behind the relay's jobs, in which the subscriptions
// of an earlier session may still be leaving.
func (r *Registry) reviewBudget(relay peer.ID) {
	if se := r.Session(relay); se != nil {
		r.startFor(se.owner, func() bool {
			r.updateBudget(se)
			return true
		})
	}
}

// parentExcused reports whether the parent may have lacked a document, because it
// or a relay above it was moved, or failed by its own parent, at that time.
func (sub *subscription) parentExcused(fault wire.Fault, wanted uint64) bool {
	if fault != wire.Fault_FAULT_STALLED && fault != wire.Fault_FAULT_GAP && fault != wire.Fault_FAULT_ABORTED {
		return false
	}
	for above := sub; above != nil; above = above.parent {
		if wanted <= above.since {
			return true
		}
	}
	if fault == wire.Fault_FAULT_ABORTED {
		sub.aborts++
		return sub.aborts < abortsToBlame
	}
	return false
}

// parentRestarted excuses, once, a parent that could not be reached just after an earlier
// session of it ended. The child may have dialled the process that is gone.
func (r *Registry) parentRestarted(sub *subscription, fault wire.Fault) bool {
	_, lately := r.reputation.ended[sub.parent.Peer]
	if fault != wire.Fault_FAULT_UNREACHABLE || !lately || sub.redialled {
		return false
	}
	sub.redialled = true
	return true
}

// noteEnded withdraws the reports that the end of a relay's session explains. A child often
// notices that its relay has died before the server does.
func (r *Registry) noteEnded(relay peer.ID) {
	put(&r.reputation.ended, relay, r.now)
	accusers := r.reputation.accusers[relay]
	for _, child := range slices.Sorted(maps.Keys(accusers)) {
		if a := accusers[child]; a.vanished && r.now.Sub(a.time) < r.config.Pace.Silence() {
			accusers[child] = accusation{} // as good as expired, so the next tick forgives it
		}
	}
}

// forgetOldReports lets a relay that was cut off for a while be used again.
func (r *Registry) forgetOldReports() {
	maps.DeleteFunc(r.reputation.ended, func(_ peer.ID, at time.Time) bool { return r.now.Sub(at) > 2*r.config.Pace.Silence() })
	for _, relay := range slices.Sorted(maps.Keys(r.reputation.accusers)) {
		accusers := r.reputation.accusers[relay]
		for _, child := range slices.Sorted(maps.Keys(accusers)) {
			if r.now.Sub(accusers[child].time) >= reportTTL*r.config.Pace.Ping() {
				delete(accusers, child)
				r.move(r.tree.Forgive(string(child), string(relay)))
				r.reviewBudget(relay)
			}
		}
		if len(accusers) == 0 {
			delete(r.reputation.accusers, relay)
		}
	}
}

// Reports returns the latest reports, oldest first.
func (r *Registry) Reports() []Report { return slices.Clone(r.reputation.reports) }
