package relay

import (
	"cmp"
	"context"
	"slices"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	// earlyRequests bounds a link's requests beyond those of assigned children.
	earlyRequests = 64 * wire.Batch
	// ticketBytes bounds the tickets that wait on a link.
	ticketBytes = 32 << 20
)

// A Link carries all the subscriptions that one child peer has here.
type Link struct {
	peer        libp2p.ID
	wake, close func()
	cursors     map[wire.ID]*cursor
	ready       []*cursor
	tickets     int // bytes
}

// A cursor is a child's standing request. It is served only while the server's
// assignment stands too.
type cursor struct {
	link     *Link
	id       wire.ID
	slot     uint64
	position uint64
	ticket   *wire.Ticket
	base     *delivery.Base // only the link's sender touches what this points to
	queued   bool           // in link.ready
}

func (c *cursor) wake() {
	if !c.queued {
		c.queued, c.link.ready = true, append(c.link.ready, c)
		c.link.wake()
	}
}

// OpenLink replaces a peer's link. The relay calls wake when Next may have something,
// and close when the link is to be hung up.
func (r *Relay) OpenLink(peer libp2p.ID, wake, close func()) *Link {
	if old := r.links[peer]; old != nil {
		old.close()
	}
	r.links[peer] = &Link{peer: peer, wake: wake, close: close, cursors: map[wire.ID]*cursor{}}
	return r.links[peer]
}

// CloseLink is told that a link has ended.
func (r *Relay) CloseLink(l *Link) {
	for id := range l.cursors {
		r.endCursor(l, id)
	}
	if r.links[l.peer] == l {
		delete(r.links, l.peer)
	}
}

// Connected reports whether a peer has a link here, or is expected to open one.
func (r *Relay) Connected(peer libp2p.ID) bool { return r.links[peer] != nil || r.IsChild(peer) }

// Serving reports whether any other peer has a request here.
func (r *Relay) Serving() bool {
	for peer, l := range r.links {
		if len(l.cursors) > 0 && peer != r.config.Self {
			return true
		}
	}
	return false
}

// Pull applies a child's message, and reports false if it asks for too much.
func (r *Relay) Pull(l *Link, pull *wire.Pull) bool {
	for _, id := range pull.Cancel {
		r.endCursor(l, wire.ID(id))
	}
	for _, f := range pull.Follow {
		cur := &cursor{link: l, id: wire.ID(f.Subscription), slot: f.Slot, position: f.Position, ticket: f.Ticket, base: f.ParseBase()}
		r.endCursor(l, cur.id)
		if l.tickets+len(f.Ticket.GetData()) > ticketBytes {
			cur.ticket = &wire.Ticket{} // to be refused
		}
		l.cursors[cur.id] = cur
		l.tickets += len(cur.ticket.GetData())
		if c := r.children[cur.id]; c != nil && c.peer == l.peer {
			c.cursor = cur
			cur.wake()
		}
	}
	most := r.assigned[l.peer] + earlyRequests
	return l.peer == r.config.Self || len(l.cursors) <= most && len(l.ready) <= 2*most
}

func (r *Relay) endCursor(l *Link, id wire.ID) {
	cur := l.cursors[id]
	if cur == nil {
		return
	}
	l.tickets -= len(cur.ticket.GetData())
	cur.ticket = nil
	delete(l.cursors, id)
	if c := r.children[id]; c != nil && c.cursor == cur {
		c.cursor = nil
	}
}

// A SendTask is the next answer on a link.
type SendTask struct {
	// Results is nil when the requests are refused.
	Results delivery.Results
	Targets []delivery.Target
	// Ticket, if set, must be redeemed with Results to serve the only target.
	Ticket []byte
}

// Next reports false when there is nothing to send until the link is woken.
func (r *Relay) Next(l *Link) (SendTask, bool) {
	for len(l.ready) > 0 {
		cur := l.ready[0]
		l.ready[0], l.ready, cur.queued = nil, l.ready[1:], false
		c := r.children[cur.id]
		if c == nil || c.cursor != cur {
			continue
		}
		task := SendTask{Targets: []delivery.Target{{Slot: cur.slot, Query: c.query, Peers: c.subtree, Base: cur.base}}}
		if t := cur.ticket; t != nil {
			if r.config.Position(c.source.id) < t.Seq {
				if !c.awaits {
					c.awaits, c.source.awaiting = true, append(c.source.awaiting, c)
				}
				continue
			}
			if held := c.source.heldAfter(t.Seq - 1); len(held) > 0 && held[0].last == t.Seq && held[0].results.HasTickets() {
				task.Results, task.Ticket = held[0].results, t.Data
			}
			r.endCursor(l, cur.id)
			return task, true
		}
		if cur.position < c.dropped {
			r.endCursor(l, cur.id)
			return task, true
		}
		if h := c.nextHeld(); h != nil {
			return r.gather(l, c, h), true
		}
	}
	return SendTask{}, false
}

// nextHeld returns the first results after the position of the child's request that
// have one for it.
func (c *child) nextHeld() *held {
	for _, h := range c.source.heldAfter(c.cursor.position) {
		if span, ok := h.results.Span(c.query); ok && span.Last > c.cursor.position {
			return h
		}
	}
	return nil
}

// gather serves a child, and along with it all of its peer's that want the same batch
// next, so that what they share is sent once.
func (r *Relay) gather(l *Link, first *child, h *held) SendTask {
	children := []*child{first}
	if _, isBatch := h.results.(*delivery.Batch); isBatch && len(l.ready) > 0 {
		for _, s := range h.sources {
			s.eachChild(h, func(c *child) {
				if cur := c.cursor; c != first && cur != nil && cur.link == l && cur.ticket == nil && cur.position >= c.dropped && c.nextHeld() == h {
					children = append(children, c)
				}
			})
		}
		slices.SortFunc(children, func(a, b *child) int { return cmp.Compare(a.cursor.slot, b.cursor.slot) })
	}
	task := SendTask{Results: h.results}
	for _, c := range children {
		cur := c.cursor
		task.Targets = append(task.Targets, delivery.Target{Slot: cur.slot, Query: c.query, Below: c.queriesBelow(h), Peers: c.subtree, Position: cur.position, Base: cur.base})
		// After an abort the child asks anew, so the cursor can move now.
		span, _ := h.results.Span(c.query)
		cur.position = span.Last
		cur.wake()
	}
	return task
}

// Send carries the task out. It can take long, and touches no relay.
func (t SendTask) Send(ctx context.Context, sender *wire.Sender) error {
	results, target := t.Results, &t.Targets[0]
	if t.Ticket != nil {
		redeemed, err := results.(*delivery.Delivery).Redeem(t.Ticket, target.Query)
		if err != nil {
			return sender.Refuse(target.Slot)
		}
		results, target.Below = redeemed, redeemed.Queries()
	}
	if results == nil {
		return sender.Refuse(target.Slot)
	}
	return sender.Send(ctx, results, t.Targets, true)
}
