package sim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/sendorder"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A treeWalk takes one document's results from the server to every client.
type treeWalk struct {
	*run
	pub      *publication
	children [][]host
	hops     *hopRunner
}

// A recipient is a client that is next to be served, and what its parent has.
type recipient struct {
	host     host
	held     delivery.Results // nil for nothing
	upstream *transfer        // that brought it to the parent
}

// A routed recipient has found a sender.
type routed struct {
	host host
	hop
	from     host
	upstream *transfer
	delay    float64
	peers    int // that wait for it, as far as the sender knows
}

// sendDownTree carries a document as Twigcast does: cut, packed, sent, verified and cut
// again at every level.
func sendDownTree(ctx context.Context, r *run, pub *publication) error {
	if err := r.server.publish(ctx, pub); err != nil {
		return err
	}
	r.takeUpdates()
	w := &treeWalk{run: r, pub: pub, children: make([][]host, len(r.hosts)), hops: newHopRunner(r, pub)}
	for h, c := range r.clients {
		if c.session != nil {
			w.children[c.parent] = append(w.children[c.parent], host(h))
		}
	}
	before := len(r.transfers)
	err := w.descend(ctx, w.appendChildren(nil, theServer, nil, nil), 0)
	r.measureUplinks(r.transfers[before:])
	return err
}

// heldBytes is about the XML that the relays of one level may hold at once.
const heldBytes = 16 << 20

// descend finishes the subtrees of a few relays before it serves the next few,
// so that memory follows the tree's depth and not its width.
func (w *treeWalk) descend(ctx context.Context, level []recipient, depth int) error {
	slices.SortStableFunc(level, func(a, b recipient) int { return w.hosts[a.host].query - w.hosts[b.host].query })
	for len(level) > 0 {
		n := 0
		for held := int64(0); n < len(level) && held < heldBytes; n++ {
			if h := level[n].host; len(w.children[h]) > 0 && w.answerOf(h) != nil {
				held += w.answerOf(h).size
			}
		}
		next, err := w.serve(ctx, level[:n])
		clear(level[:n])
		if err == nil {
			err = w.descend(ctx, next, depth+1)
		}
		if err != nil {
			return err
		}
		level, w.depth = level[n:], max(w.depth, depth)
	}
	return nil
}

func (w *treeWalk) answerOf(h host) *answer { return w.pub.answers[w.hosts[h].query] }

func (w *treeWalk) appendChildren(to []recipient, parent host, held delivery.Results, upstream *transfer) []recipient {
	for _, h := range w.children[parent] {
		to = append(to, recipient{h, held, upstream})
	}
	return to
}

// serve sends to some clients, and returns their children. Whoever is refused by its
// parent asks the server in a second pass.
func (w *treeWalk) serve(ctx context.Context, level []recipient) (next []recipient, err error) {
	for len(level) > 0 {
		var sends []routed
		var hops []hop
		for _, rec := range level {
			send, err := w.route(rec)
			if err != nil {
				return nil, err
			} else if send.source == nil {
				w.returnToParent(rec.host)
				next = w.appendChildren(next, rec.host, nil, nil)
				continue
			}
			sends, hops = append(sends, send), append(hops, send.hop)
		}
		level = nil
		for i, result := range w.hops.carryOut(ctx, hops) {
			switch send := sends[i]; {
			case errors.Is(result.err, delivery.ErrLacking) && send.from != theServer:
				w.clients[send.host].fetches, w.clients[send.host].takesTicket = true, false
				level = append(level, recipient{host: send.host})
			case result.err != nil:
				return nil, result.err
			default:
				next = w.appendChildren(next, send.host, result.held, w.recordHop(send, result))
				w.returnToParent(send.host)
			}
		}
	}
	return next, nil
}

// route finds who sends a client its result. The hop has no source if nobody does.
func (w *treeWalk) route(rec recipient) (routed, error) {
	h, c := rec.host, &w.clients[rec.host]
	if c.stalled > 0 && w.answerOf(h) != nil {
		c.fetches, c.takesTicket = true, false
	}
	if c.parent != theServer && !c.fetches {
		if rec.held == nil || !hasResult(rec.held, w.queryIDs[w.hosts[h].query]) {
			return routed{}, nil
		}
		return w.fromParent(rec, rec.held, slices.Collect(maps.Keys(c.below))), nil
	}
	delay := c.stalled
	if c.parent != theServer {
		w.follow(h, theServer, &wire.Follow{Position: w.position, Until: w.server.head(), Tickets: c.takesTicket})
		delay += 2 * w.latency(theServer, h)
	} else if c.following != theServer {
		w.follow(h, theServer, &wire.Follow{Position: w.position})
	}
	send, err := w.askServer(h)
	if err != nil || send == nil {
		return routed{}, err
	}
	task := send.Tasks[0]
	if redeemed := w.redeemTicket(rec, send); redeemed != nil {
		viaParent := w.fromParent(rec, redeemed, redeemed.Queries())
		viaParent.delay = delay + w.latency(theServer, h) + w.latency(h, c.parent)
		return viaParent, nil
	}
	return routed{host: h, hop: w.newHop(h, send.Results, c.fromServer, task.Below, send.Proof), delay: delay, peers: task.Peers}, nil
}

func hasResult(results delivery.Results, q delivery.QueryID) bool {
	_, ok := results.Span(q)
	return ok
}

func (w *treeWalk) fromParent(rec recipient, source delivery.Results, below []delivery.QueryID) routed {
	c := &w.clients[rec.host]
	return routed{host: rec.host, hop: w.newHop(rec.host, source, c.fromParent, below, true), from: c.parent, upstream: rec.upstream, peers: c.subtree}
}

// askServer returns what the registry plans for a client's link, or nil.
func (w *treeWalk) askServer(h host) (send *registry.Send, err error) {
	for {
		plan := w.server.Plan(w.clients[h].link)
		for _, skip := range plan.Skips {
			w.countControl(theServer, skip, 1)
		}
		switch {
		case plan.Idle:
			return send, nil
		case len(plan.CatchUps) > 0:
			return nil, fmt.Errorf("client %d has fallen behind document %d", h, w.pub.number)
		case len(plan.Sends) > 0:
			send = &plan.Sends[0]
		}
	}
}

// redeemTicket returns what a client's new parent can send it with a ticket, or nil if the
// server must send the result itself.
func (w *treeWalk) redeemTicket(rec recipient, send *registry.Send) *delivery.Delivery {
	task := send.Tasks[0]
	whole, _ := send.Results.(*delivery.Delivery)
	held, _ := rec.held.(*delivery.Delivery)
	if task.Parent == nil || whole == nil || held == nil {
		return nil
	}
	data, ok := whole.Ticket(task.Parent.ID, task.Query.ID, sortIDs(task.Below))
	if !ok {
		return nil
	}
	redeemed, err := held.Redeem(data, task.Query.ID)
	if err != nil {
		return nil
	}
	ticket := &wire.Ticket{Seq: whole.Seq(), Data: data}
	w.countControl(theServer, &wire.Push{Slot: slot, Ticket: ticket}, 1)
	w.follow(rec.host, w.clients[rec.host].parent, &wire.Follow{Position: w.position, Ticket: ticket})
	return redeemed
}

// returnToParent ends a client's fetching from the server, if any.
func (r *run) returnToParent(h host) {
	c := &r.clients[h]
	if c.fetches && c.parent != theServer {
		r.follow(h, c.parent, &wire.Follow{Position: r.server.head()})
	}
	c.fetches = false
}

func (w *treeWalk) recordHop(send routed, result *hopResult) *transfer {
	c := &w.clients[send.host]
	if send.from != theServer {
		c.fromParent = result.link
	} else {
		c.fromServer = result.link
	}
	if send.from != c.parent {
		w.fetched++
	}
	c.base = result.base
	w.subindex += result.subindex
	t := &transfer{from: send.from, to: send.host, published: w.pub.at, delay: send.delay, upstream: send.upstream, frames: result.frames, peers: send.peers}
	w.countControl(send.host, &wire.Pull{Received: uint64(t.size())}, t.size()/sendorder.Piece)
	w.record(t, result.right)
	return t
}
