package peer

import (
	"slices"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// route is where a subscription's results come from, in the current session.
type route struct {
	accepted bool
	parent   *libp2p.AddrInfo // nil until the server has said
	depth    uint32
	// Documents up to until are asked of the server, since the parent has no
	// subindex for them. The server may answer with a ticket, by which the
	// parent can cut one after all, but not for documents up to direct.
	until, direct uint64
	refusals      int // of tickets, in a row

	link    *uplink
	request *wire.Follow // the one that stands on link
	watch
}

// watch times a relay against one document that the server has announced.
type watch struct {
	wanted uint64
	// waited is the time since then; idle is the part of it in which the link
	// could have brought the document.
	waited, idle time.Duration
}

// A grievance is what the server is told of a relay.
type grievance struct {
	parent libp2p.ID
	fault  wire.Fault
}

// busyPatience is how many times longer a link that is busy with other
// subscriptions may keep one waiting.
const busyPatience = 20

// steer makes sure that a subscription's request is the right one.
func (se *session) steer(sub *subscription) {
	if sub.parent == nil {
		return
	}
	req := sub.request
	if req.GetTicket() != nil && req.Ticket.Seq > sub.position && sub.link.parent.ID == sub.parent.ID {
		return
	}
	to, until, tickets := sub.parent, uint64(0), false
	if to.ID != se.server.ID && sub.position < sub.until {
		to, until, tickets = &se.server, sub.until, sub.position >= sub.direct
		if !tickets {
			until = min(until, sub.direct)
		}
	}
	if req == nil || req.Ticket != nil || sub.link.parent.ID != to.ID || req.Until != until || req.Tickets != tickets {
		se.follow(sub, *to, &wire.Follow{Until: until, Tickets: tickets})
	}
}

// follow replaces a subscription's request.
func (se *session) follow(sub *subscription, to libp2p.AddrInfo, req *wire.Follow) {
	se.unfollow(sub)
	if se.ctx.Err() != nil {
		return
	}
	l := se.uplinkTo(to)
	l.lastSlot++
	req.Subscription, req.Slot, req.Position = uint64(sub.id), l.lastSlot, sub.position
	sub.link, sub.request, l.slots[req.Slot], l.unsent[sub.id] = l, req, sub, req
	l.wake.Raise()
}

func (se *session) unfollow(sub *subscription) {
	if l := sub.link; l != nil {
		delete(l.slots, sub.request.Slot)
		l.unsent[sub.id] = nil
		l.wake.Raise()
		sub.link, sub.request = nil, nil
	}
	se.cache.abandon(sub)
}

// release stops all traffic of a subscription that has ended.
func (se *session) release(sub *subscription) {
	se.unfollow(sub)
	for _, children := range sub.childrenByQuery {
		for _, c := range slices.Clone(children) {
			se.dropChild(c)
		}
	}
	sub.parent = nil
}

// redeem takes a ticket to the parent.
func (se *session) redeem(sub *subscription, ticket *wire.Ticket) {
	se.advance(sub, ticket.Seq-1)
	if sub.parent.ID == se.server.ID {
		se.steer(sub)
		return
	}
	se.follow(sub, *sub.parent, &wire.Follow{Ticket: ticket})
}

// refused deals with a relay that will not serve a request.
func (se *session) refused(sub *subscription) {
	ticket := sub.request.Ticket
	if ticket == nil {
		se.report(sub, wire.Fault_FAULT_GAP, sub.position+1)
		return
	}
	// A cache holds the latest documents. Trying it again after 1, 2, 4, ...
	// more finds where it begins, in few round trips.
	sub.direct = ticket.Seq - 1 + 1<<min(sub.refusals, 6)
	sub.refusals++
	se.unfollow(sub)
	se.steer(sub)
}

// time notices a relay that withholds a document, the very last one included.
func (se *session) time(sub *subscription, last uint64, elapsed time.Duration) {
	l := sub.link
	if l == nil || l.parent.ID == se.server.ID || sub.wanted <= sub.position {
		sub.watch = watch{wanted: last}
		return
	}
	if !l.blocked && sub.arriving() == nil {
		sub.waited += elapsed
	}
	sub.idle += l.idle
	if limit := se.pace.Stall(sub.depth); sub.idle >= limit || sub.waited >= busyPatience*limit {
		se.report(sub, wire.Fault_FAULT_STALLED, last)
	}
}

// report turns from a relay to the server, which answers with an assignment.
func (se *session) report(sub *subscription, fault wire.Fault, wanted uint64) {
	g := grievance{sub.link.parent.ID, fault}
	if se.reports[g] == nil {
		se.reports[g] = &wire.Positions{}
	}
	se.reports[g].Add(sub.id, wanted)
	se.wake.Raise()
	sub.parent, sub.watch = &se.server, watch{}
	if fault != wire.Fault_FAULT_UNREACHABLE {
		sub.direct = max(sub.direct, wanted)
	}
	se.steer(sub)
}
