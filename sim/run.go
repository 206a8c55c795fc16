package sim

import (
	"context"

	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A run is one strategy at work. It first finds what is sent, document by
// document, and then how long that takes.
type run struct {
	*world
	router  router
	clients []client // by host
	head    uint64
	changed map[host]int // queries that came or went below a child, of which its parent has not heard

	transfers         []*transfer
	sent              []int64 // by host
	control, subindex int64
	wrong, fetched    int
	moves, depth      int
}

type client struct {
	present bool
	parent  host
	// below counts, for each other query in the subtree, the children that bring it.
	below map[int]int
	// What the links from the parent and from the server have learnt.
	fromParent, fromServer *linkState
	// stalled is how long it waited for a parent that hung on this document.
	stalled float64
}

// A carrier gets one document's results to the clients, and records the transfers.
type carrier func(ctx context.Context, r *run, is *issue) error

// Run simulates each strategy, and returns early only with an error.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	if len(c.Strategies) == 0 {
		c.Strategies = Strategies()
	}
	w, err := newWorld(c)
	if err != nil {
		return nil, err
	}
	steps := 0
	step := func() error {
		if steps++; c.Progress != nil {
			c.Progress(float64(steps) / float64(len(w.issues)*(1+len(c.Strategies))))
		}
		return ctx.Err()
	}
	ix, last := w.index(), make([]uint64, len(w.queries))
	for _, is := range w.issues {
		if err = w.evaluate(is, ix, last); err == nil {
			err = step()
		}
		if err != nil {
			return nil, err
		}
	}
	report := newReport(w)
	for _, s := range c.Strategies {
		r, carry := w.start(s)
		for _, is := range w.issues {
			if err = r.publish(ctx, is, carry); err == nil {
				err = step()
			}
			if err != nil {
				return nil, err
			}
		}
		w.schedule(r.transfers)
		report.add(s, r)
	}
	return report, nil
}

func (w *world) start(s Strategy) (*run, carrier) {
	r := &run{world: w, router: star{}, clients: make([]client, len(w.hosts)), sent: make([]int64, len(w.hosts)), changed: map[host]int{}}
	carry := relay
	switch s {
	case Cooperative:
		r.router = placed{w, placement.New()}
	case Unbounded:
		r.router = newContainment(w)
	case DirectZstd:
		carry = sendZstd
	case Simple:
		carry = sendXML
	case Broadcast:
		carry = newBroadcaster(w).send
	case Direct:
	}
	for h := 1; h < len(w.hosts); h++ {
		r.join(host(h))
	}
	return r, carry
}

func (r *run) publish(ctx context.Context, is *issue, carry carrier) error {
	r.leave(is.leave)
	r.join(is.leave...)
	r.apply(r.router.learn(is.doc.Paths()))
	// The children of a relay that hangs wait for it, and then turn to the server.
	failed := map[host]bool{}
	for _, h := range is.failed {
		failed[h] = true
	}
	for h := range r.clients {
		c := &r.clients[h]
		if c.stalled = 0; failed[c.parent] {
			c.stalled = (wire.DefaultPace.Ping() + wire.DefaultPace.Stall(uint32(r.depthOf(host(h))))).Seconds()
		}
	}
	r.leave(is.failed)
	r.head = is.seq
	if err := carry(ctx, r, is); err != nil {
		return err
	}
	r.join(is.failed...)
	return nil
}

func (r *run) depthOf(h host) (n int) {
	for ; r.clients[h].parent != theServer; h = r.clients[h].parent {
		n++
	}
	return n
}

func (r *run) join(hs ...host) {
	for _, h := range hs {
		r.clients[h] = client{}
		r.greet(h)
		r.apply(r.router.join(h))
	}
}

func (r *run) leave(hs []host) {
	for _, h := range hs {
		r.detach(h)
		r.clients[h].present = false
	}
	r.apply(r.router.leave(hs))
}

func (r *run) apply(moves []placement.Move) {
	for _, m := range moves {
		h, parent := host(m.Sub), host(m.To)
		c := &r.clients[h]
		if c.present {
			r.moves++
		}
		r.detach(h)
		c.present, c.parent, c.fromParent = true, parent, nil
		r.count(h, +1)
		r.assign(h, parent)
	}
	r.tellChanges()
}

func (r *run) detach(h host) {
	if c := &r.clients[h]; c.parent != theServer {
		r.count(h, -1)
		r.say(theServer, &wire.Update{Children: []*wire.Child{{Subscription: uint64(h)}}}, 1)
		c.parent = theServer
	}
}

// count adds a subtree's queries to its ancestors, or takes them away.
func (r *run) count(h host, delta int) {
	parent := r.clients[h].parent
	r.countQuery(parent, r.hosts[h].query, delta)
	for q := range r.clients[h].below {
		r.countQuery(parent, q, delta)
	}
}

func (r *run) countQuery(h host, q, delta int) {
	for ; h != theServer && r.hosts[h].query != q; h = r.clients[h].parent {
		c := &r.clients[h]
		if c.below == nil {
			c.below = map[int]int{}
		}
		before := c.below[q]
		if c.below[q] += delta; c.below[q] == 0 {
			delete(c.below, q)
		} else if before != 0 {
			return
		}
		if c.parent != theServer {
			r.changed[h]++
		}
	}
}

// record notes a transfer, and whether what it brought was right.
func (r *run) record(t *transfer, right bool) {
	r.transfers = append(r.transfers, t)
	r.sent[t.from] += t.size()
	r.acknowledge(t.to)
	if !right {
		r.wrong++
	}
}
