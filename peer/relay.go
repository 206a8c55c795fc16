package peer

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

const (
	// earlyRequests bounds a link's requests beyond those of assigned children.
	earlyRequests = 64 * wire.Batch
	// ticketBytes bounds the tickets that wait on a link.
	ticketBytes = 32 << 20
)

// A downlink carries all the subscriptions that one child peer has here. It has
// its own goroutines and no queue of data, so it holds up no other child.
type downlink struct {
	child libp2p.ID
	ctx   context.Context
	end   context.CancelFunc
	work  wake.Signal

	// Peer.mu guards the rest.
	cursors map[wire.ID]*cursor
	ready   []*cursor
	tickets int // bytes
}

// A cursor is a child's standing request. It is served only while the server's
// assignment stands too.
type cursor struct {
	link     *downlink
	id       wire.ID
	slot     uint64
	position uint64
	ticket   *wire.Ticket
	queued   bool
}

func (c *cursor) wake() {
	if !c.queued {
		c.queued, c.link.ready = true, append(c.link.ready, c)
		c.link.work.Raise()
	}
}

func (p *Peer) acceptLink(stream network.Stream) {
	defer stream.Reset() //nolint:errcheck // it has ended either way
	p.mu.Lock()
	se := p.session
	if se != nil {
		se.tasks.Add(1)
	}
	p.mu.Unlock()
	if se != nil {
		defer se.tasks.Done()
		se.serveChild(stream.Conn().RemotePeer(), wire.NewConn(stream, se.pace.Blocked(), &p.sent))
	}
}

// awaitAssignment gives the server's word on a child a moment to arrive. Until
// then nothing of the stream is read.
func (se *session) awaitAssignment(child libp2p.ID) bool {
	timeout := time.After(se.pace.Stall(0))
	for {
		se.mu.Lock()
		assigned, changed := se.assigned[child] > 0, se.assignment
		se.mu.Unlock()
		if assigned {
			return true
		}
		select {
		case <-changed:
		case <-timeout:
			return false
		case <-se.ctx.Done():
			return false
		}
	}
}

func (se *session) serveChild(child libp2p.ID, conn *wire.Conn) {
	defer conn.Abort()
	if !se.awaitAssignment(child) {
		log.Debugw("refused a peer that is not a child", "peer", child)
		return
	}
	d := &downlink{child: child, work: wake.New(), cursors: map[wire.ID]*cursor{}}
	d.ctx, d.end = context.WithCancel(se.ctx)
	defer d.end()
	context.AfterFunc(d.ctx, conn.Abort)
	se.mu.Lock()
	if old := se.downlinks[child]; old != nil {
		old.end()
	}
	se.downlinks[child] = d
	se.mu.Unlock()
	se.tasks.Go(func() {
		defer d.end()
		log.Debugw("stopped serving", "child", child, "cause", se.relay(d, conn))
	})
	for limiter := wire.NewLimiter(); ; {
		var pull wire.Pull
		if conn.Read(&pull, wire.MaxPull) != nil || limiter.Charge(d.ctx, len(pull.Cancel)+len(pull.Follow)) != nil || !se.pull(d, &pull) {
			break
		}
	}
	se.mu.Lock()
	defer se.mu.Unlock()
	for id := range d.cursors {
		se.closeCursor(d, id)
	}
	if se.downlinks[child] == d {
		delete(se.downlinks, child)
	}
}

// pull reports false for a child that asks for too much.
func (se *session) pull(d *downlink, pull *wire.Pull) bool {
	se.mu.Lock()
	defer se.mu.Unlock()
	for _, id := range pull.Cancel {
		se.closeCursor(d, wire.ID(id))
	}
	for _, f := range pull.Follow {
		cur := &cursor{link: d, id: wire.ID(f.Subscription), slot: f.Slot, position: f.Position, ticket: f.Ticket}
		se.closeCursor(d, cur.id)
		if d.tickets+len(f.Ticket.GetData()) > ticketBytes {
			cur.ticket = &wire.Ticket{} // to be refused
		}
		d.cursors[cur.id] = cur
		d.tickets += len(cur.ticket.GetData())
		if c := se.children[cur.id]; c != nil && c.peer == d.child {
			c.cursor = cur
			cur.wake()
		}
	}
	most := se.assigned[d.child] + earlyRequests
	return d.child == se.host.ID() || len(d.cursors) <= most && len(d.ready) <= 2*most
}

func (se *session) closeCursor(d *downlink, id wire.ID) {
	cur := d.cursors[id]
	if cur == nil {
		return
	}
	d.tickets -= len(cur.ticket.GetData())
	cur.ticket = nil
	delete(d.cursors, id)
	if c := se.children[id]; c != nil && c.cursor == cur {
		c.cursor = nil
	}
}

// An errand is one answer to a cursor. Without a source it is a refusal.
type errand struct {
	slot   uint64
	source *delivery.Delivery
	ticket []byte
	query  delivery.QueryID
	below  []delivery.QueryID
}

func (se *session) nextErrand(d *downlink) (errand, bool) {
	se.mu.Lock()
	defer se.mu.Unlock()
	for len(d.ready) > 0 {
		cur := d.ready[0]
		d.ready[0], d.ready, cur.queued = nil, d.ready[1:], false
		c := se.children[cur.id]
		if c == nil || c.cursor != cur {
			continue
		}
		e := errand{slot: cur.slot, query: c.query}
		if t := cur.ticket; t != nil {
			if c.parent.position < t.Seq {
				c.parent.redeeming = append(c.parent.redeeming, c)
				continue
			}
			if held := c.parent.heldAfter(t.Seq - 1); len(held) > 0 && held[0].Seq() == t.Seq {
				e.source, e.ticket = held[0].Delivery, t.Data
			}
			se.closeCursor(d, cur.id)
			return e, true
		}
		if cur.position < c.dropped {
			se.closeCursor(d, cur.id)
			return e, true
		}
		for _, h := range c.parent.heldAfter(cur.position) {
			if _, ok := h.After(c.query); ok {
				// After an abort the child asks anew, so the cursor can move now.
				e.source, e.below, cur.position = h.Delivery, c.needs(h), h.Seq()
				cur.wake()
				return e, true
			}
		}
	}
	return errand{}, false
}

// relay is the peer's dissemination manager: it cuts each child's slice from
// its own, part by part as they arrive.
func (se *session) relay(d *downlink, conn *wire.Conn) error {
	sender := &wire.Sender{Out: conn, Link: delivery.Link{Local: d.child == se.host.ID()}}
	for d.work.Wait(d.ctx) {
		for e, ok := se.nextErrand(d); ok; e, ok = se.nextErrand(d) {
			if err := e.send(d.ctx, conn, sender); err != nil {
				return err
			}
		}
		if err := conn.Flush(); err != nil {
			return err
		}
	}
	return nil
}

func (e errand) send(ctx context.Context, conn *wire.Conn, sender *wire.Sender) error {
	source := e.source
	if source != nil && e.ticket != nil {
		if source, _ = source.Redeem(e.ticket, e.query); source != nil {
			e.below = source.Queries()
		}
	}
	if source != nil {
		return sender.Send(ctx, source, []delivery.Target{{Slot: e.slot, Query: e.query, Below: e.below}}, true)
	}
	return conn.Queue(&wire.Push{Slot: e.slot, Refused: true})
}
