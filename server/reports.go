package server

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	// A report cannot be checked: the child may be the liar. So one report only
	// parts those two peers, and it takes several peers to bar a relay. Either
	// way the worst that lies can do is to cost the server bandwidth.
	accusersToBar = 3
	// grudge, in pings, is how long a report counts.
	grudge = 600
	// abortsToBlame allows for a relay whose own parent failed in mid-document.
	abortsToBlame = 3
	keptReports   = 100
)

// Report is a child's complaint about its relay.
type Report struct {
	Time  time.Time `json:"time"`
	Child string    `json:"child"`
	Relay string    `json:"relay"`
	// Fault is unreachable, stalled, gap, replay, invalid or aborted.
	Fault string `json:"fault"`
	// Moved is false when a change in the tree explains the fault.
	Moved bool `json:"moved"`
}

// standing is what the server holds against relays. It is by peer ID, so that
// connecting again clears nothing.
type standing struct {
	accusers map[peer.ID]map[peer.ID]time.Time // by relay
	reports  []Report
}

func newStanding() standing { return standing{accusers: map[peer.ID]map[peer.ID]time.Time{}} }

func (st *standing) barred(relay peer.ID) bool { return len(st.accusers[relay]) >= accusersToBar }

// judge answers a report with an assignment, to another parent unless the
// present one has an excuse.
func (s *Server) judge(se *session, report *wire.Report) {
	relay, heard, blamed := peer.ID(report.Parent), false, false
	for id, wanted := range report.Wanted.All() {
		sub := se.subs[id]
		if sub == nil {
			continue
		}
		if sub.parent != nil && sub.parent.Peer == relay && relay != se.peer {
			heard, blamed = true, blamed || !sub.excuses(report.Fault, wanted)
		}
		sub.reassign()
	}
	if !heard {
		return
	}
	st, now := &s.standing, time.Now()
	st.reports = append(st.reports[max(0, len(st.reports)+1-keptReports):], Report{now, se.peer.String(), relay.String(), report.Fault.Name(), blamed})
	if !blamed {
		return
	}
	log.Warnw("a child reports its relay", "child", se.peer, "relay", relay, "fault", report.Fault.Name())
	if st.accusers[relay] == nil {
		st.accusers[relay] = map[peer.ID]time.Time{}
	}
	st.accusers[relay][se.peer] = now
	s.move(s.places.Refuse(string(se.peer), string(relay)))
	s.setBudget(s.sessions[relay])
}

// excuses reports whether the parent may have lacked a document, because it or a
// relay above it was moved, or failed by its own parent, at that time.
func (sub *subscription) excuses(fault wire.Fault, wanted uint64) bool {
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

// forgive forgets old reports, so that a relay that was cut off for a while is
// used again.
func (s *Server) forgive(now time.Time) {
	for relay, accusers := range s.standing.accusers {
		for child, when := range accusers {
			if now.Sub(when) < grudge*s.pace.Ping() {
				continue
			}
			delete(accusers, child)
			s.move(s.places.Forgive(string(child), string(relay)))
			if se := s.sessions[relay]; se != nil {
				s.setBudget(se)
			}
		}
		if len(accusers) == 0 {
			delete(s.standing.accusers, relay)
		}
	}
}
