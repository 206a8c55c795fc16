package follow

import (
	"fmt"
	"slices"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// route is where a subscription's results come from, in the current session.
type route struct {
	accepted bool
	parent   *libp2p.AddrInfo // nil until the server has said
	depth    uint32
	// lostLink is the last parent to which a link had been open, and ended.
	lostLink libp2p.ID
	// Documents up to until are asked of the server, since the parent has no subindex
	// for them. The server may answer with a ticket, by which the parent can cut one
	// after all, but not for documents up to direct.
	until, direct uint64
	refusals      int // of tickets, in a row

	link    *Link
	request *wire.Follow // the one that stands on link
	timer   stallTimer
	// midResult says that a large result's header has come for the request, and not yet the rest.
	midResult bool
}

// A stallTimer times a relay against one document that the server has announced.
type stallTimer struct {
	wanted uint64
	// waited is the time since then; idle is the part of it in which the link could
	// have brought the document.
	waited, idle time.Duration
	// excused is idle time that did not count, since the document was on its way.
	excused time.Duration
}

// busyPatience is how many times longer a link that is busy with other subscriptions
// may keep one waiting.
const busyPatience = 20

// slowPatience is the same for a document that is on its way, but slowly.
const slowPatience = 10

// syncRequest makes sure that a subscription's standing request is the right one.
func (f *Follower) syncRequest(sub *Subscription) {
	if sub.parent == nil {
		return
	}
	if sub.paused != nil && !f.Relay.HasChildren(sub.ID) {
		f.unfollow(sub)
		return
	}
	req, server := sub.request, &f.session.AddrInfo
	if req.GetTicket() != nil && req.Ticket.Seq > sub.position && sub.link.Parent.ID == sub.parent.ID {
		return
	}
	to, until, tickets := sub.parent, uint64(0), false
	if to.ID != server.ID && sub.position < sub.until {
		to, until, tickets = server, sub.until, sub.position >= sub.direct
		if !tickets {
			until = min(until, sub.direct)
		}
	}
	if req == nil || req.Ticket != nil || sub.link.Parent.ID != to.ID || req.Until != until || req.Tickets != tickets {
		f.follow(sub, *to, &wire.Follow{Until: until, Tickets: tickets})
	}
}

// follow replaces a subscription's request.
func (f *Follower) follow(sub *Subscription, to libp2p.AddrInfo, req *wire.Follow) {
	f.unfollow(sub)
	l := f.linkTo(to)
	l.lastSlot++
	req.Subscription, req.Slot, req.Position = uint64(sub.ID), l.lastSlot, sub.position
	if f.config.Bases != nil && l.Protocol >= wire.Batches && to.ID != f.config.Self {
		req.SetBase(sub.base, f.config.Bases.Limit())
	}
	sub.link, sub.request, l.slots[req.Slot] = l, req, sub
	l.send(sub.ID, req)
}

func (f *Follower) unfollow(sub *Subscription) {
	if l := sub.link; l != nil {
		delete(l.slots, sub.request.Slot)
		l.send(sub.ID, nil)
		sub.link, sub.request, sub.midResult = nil, nil, false
	}
	f.Relay.Abandon(sub.ID)
}

// redeem takes a ticket to the parent.
func (f *Follower) redeem(sub *Subscription, ticket *wire.Ticket) {
	f.advance(sub, ticket.Seq-1)
	if sub.parent.ID == f.session.ID {
		f.syncRequest(sub)
		return
	}
	f.follow(sub, *sub.parent, &wire.Follow{Ticket: ticket})
}

// refused deals with a relay that will not serve a request.
func (f *Follower) refused(sub *Subscription) {
	ticket := sub.request.Ticket
	if ticket == nil {
		f.report(sub, wire.Fault_FAULT_GAP, sub.position+1)
		return
	}
	// A cache holds the latest documents. Trying it again after 1, 2, 4, ... more finds
	// where it begins, in few round trips.
	sub.direct = ticket.Seq - 1 + 1<<min(sub.refusals, 6)
	sub.refusals++
	f.unfollow(sub)
	f.syncRequest(sub)
}

// timeParent notices a relay that withholds a document, the very last one included.
// heldUp says that a relay above is itself still waiting for it.
func (f *Follower) timeParent(sub *Subscription, last uint64, heldUp bool, elapsed time.Duration) {
	l, t := sub.link, &sub.timer
	if l == nil || l.FromServer || t.wanted <= sub.position {
		*t = stallTimer{wanted: last}
		return
	}
	if !l.blocked && !f.Relay.Arriving(sub.ID) {
		t.waited += elapsed
	}
	t.idle += l.idle
	limit, onItsWay := f.session.Pace.Stall(sub.depth), heldUp || sub.midResult && l.moving
	if onItsWay && t.excused < slowPatience*limit {
		t.excused, t.idle = t.excused+t.idle, 0
	}
	if t.idle >= limit || t.waited >= busyPatience*limit {
		f.report(sub, wire.Fault_FAULT_STALLED, last)
	}
}

// report turns from a relay to the server, which answers with an assignment.
func (f *Follower) report(sub *Subscription, fault wire.Fault, wanted uint64) {
	se, parent := f.session, sub.link.Parent.ID
	i := slices.IndexFunc(se.reports, func(r *wire.Report) bool { return r.Fault == fault && libp2p.ID(r.Parent) == parent })
	if i < 0 {
		i, se.reports = len(se.reports), append(se.reports, &wire.Report{Parent: []byte(parent), Fault: fault, Wanted: &wire.Positions{}})
	}
	se.reports[i].Wanted.Add(sub.ID, wanted)
	se.reports[i].WasLinked = se.reports[i].WasLinked || sub.lostLink == parent
	se.Wake()
	sub.parent, sub.timer, sub.lostLink = &se.AddrInfo, stallTimer{}, ""
	if fault != wire.Fault_FAULT_UNREACHABLE {
		sub.direct = max(sub.direct, wanted)
	}
	f.syncRequest(sub)
}

// inOrder checks signed results against a subscription's position, and reports the
// relay if they do not follow on from it. The server needs no such check: it sends
// without a gap from where it was asked.
func (f *Follower) inOrder(sub *Subscription, span delivery.Span) bool {
	switch {
	case sub.link.FromServer:
		return span.Last > sub.position
	case span.Last <= sub.position:
		f.report(sub, wire.Fault_FAULT_REPLAY, span.Last)
	case span.After > sub.position:
		f.report(sub, wire.Fault_FAULT_GAP, span.After)
	default:
		return true
	}
	return false
}

// skip applies the server's word that a subscription gets nothing up to a document.
func (f *Follower) skip(sub *Subscription, skip *wire.Skip) {
	if from, to := sub.position+1, skip.Position; skip.Dropped && from <= to {
		text := fmt.Sprintf("missed documents %d to %d, which the server no longer has", from, to)
		f.enqueue(Item{Sub: sub, Seq: to, Notice: &Notice{text, from, to}})
	} else {
		f.advance(sub, to)
		f.acknowledge(sub)
	}
	f.syncRequest(sub)
}
