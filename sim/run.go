package sim

import (
	"context"
	"math"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A run is one strategy at work. It first finds what is sent, document by
// document, and then how long that takes.
type run struct {
	*scenario
	strategy Strategy
	server   *simServer // nil when clients poll
	relaying bool       // clients declare their budgets
	clients  []client   // by host
	woken    []host     // those for whom the registry has news
	position uint64     // the last document that every client has dealt with
	bases    baseStore
	paces    map[host]pace // of the senders that know their uplink
	// send gets one document's results to the clients, and records the transfers.
	send func(ctx context.Context, r *run, pub *publication) error

	transfers         []*transfer
	sent              []int64 // by host
	control, subindex int64
	pings             int64 // that each client has taken from the registry
	wrong, fetched    int
	moves, depth      int
}

// Run simulates each strategy, and returns early only with an error.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	if len(c.Strategies) == 0 {
		c.Strategies = Strategies()
	}
	sc, err := newScenario(c)
	if err != nil {
		return nil, err
	}
	steps := 0
	eachPublication := func(work func(*publication) error) error {
		for _, pub := range sc.publications {
			if err := work(pub); err != nil {
				return err
			}
			if steps++; c.Progress != nil {
				c.Progress(float64(steps) / float64(len(sc.publications)*(1+len(c.Strategies))))
			}
			if err := ctx.Err(); err != nil {
				return err
			}
		}
		return nil
	}
	ix := sc.index()
	if err := eachPublication(func(pub *publication) error { return sc.evaluate(ctx, pub, ix) }); err != nil {
		return nil, err
	}
	report := newReport(sc)
	for _, s := range c.Strategies {
		r, err := sc.newRun(ctx, s)
		if err == nil {
			err = eachPublication(func(pub *publication) error { return r.publish(ctx, pub) })
		}
		if err != nil {
			return nil, err
		}
		sc.schedule(r.transfers, r.paces)
		report.add(r)
	}
	return report, nil
}

// newRun returns a run that all clients have joined.
func (sc *scenario) newRun(ctx context.Context, s Strategy) (*run, error) {
	r := &run{scenario: sc, strategy: s, clients: make([]client, len(sc.hosts)), sent: make([]int64, len(sc.hosts)), send: sendDownTree, paces: map[host]pace{}}
	var config registry.Config
	switch s {
	case Cooperative:
		r.relaying = true
	case Balanced:
		r.relaying, config.Uplink = true, sc.Network.ServerUplink
		r.paces[theServer] = pace{rate: float64(config.Uplink)}
	case Unbounded:
		r.relaying, config.Placement = true, newContainment(sc)
	case Direct:
	case DirectZstd:
		r.send = sendZstd
	case Simple:
		r.send = sendXML
	case Broadcast:
		r.send = newBroadcaster(sc).send
	case Poll:
		r.send = sendGzip
		return r, nil
	}
	r.server = newServer(sc, config)
	r.position = r.server.head()
	for h := 1; h < len(sc.hosts) && ctx.Err() == nil; h++ {
		r.join(ctx, host(h))
	}
	if s == Balanced && ctx.Err() == nil {
		return r, r.warmUp(ctx)
	}
	return r, ctx.Err()
}

// warmUp lets placement learn the sizes of the results, as it would have from the
// channel's past. The first document is evaluated, and taken as received by everyone.
func (r *run) warmUp(ctx context.Context) error {
	if err := r.server.publish(ctx, r.publications[0]); err != nil {
		return err
	}
	r.position = r.server.head()
	for h := host(1); int(h) < len(r.hosts); h++ {
		c := &r.clients[h]
		r.server.Acknowledge(c.session, r.headOf(h))
		if c.following == theServer {
			r.server.Pull(c.link, &wire.Pull{Follow: []*wire.Follow{{Subscription: uint64(h), Slot: slot, Position: r.position}}})
		}
	}
	r.takeUpdates()
	for h := range r.clients {
		r.returnToParent(host(h))
	}
	return nil
}

func (r *run) publish(ctx context.Context, pub *publication) error {
	if r.server == nil {
		return r.send(ctx, r, pub)
	}
	r.server.now = r.timeOf(pub)
	r.server.Tick(r.server.now)
	r.leave(pub.leave)
	for _, h := range pub.leave {
		r.join(ctx, h)
	}
	r.stallChildren(pub.failed)
	r.leave(pub.failed)
	if err := r.send(ctx, r, pub); err != nil {
		return err
	}
	r.position = r.server.head()
	for _, h := range pub.failed {
		r.join(ctx, h)
	}
	r.ping(pub)
	return nil
}

func (sc *scenario) timeOf(pub *publication) time.Time {
	return sc.start.Add(duration(pub.at))
}

func duration(seconds float64) time.Duration {
	return time.Duration(math.Round(seconds * float64(time.Second)))
}

// stallChildren has the children of relays that hang wait for them, and then turn to the server.
func (r *run) stallChildren(failed []host) {
	hangs := map[host]bool{}
	for _, h := range failed {
		hangs[h] = true
	}
	for h := range r.clients {
		c := &r.clients[h]
		c.stalled = 0
		if hangs[c.parent] {
			c.stalled = (wire.DefaultPace.Ping() + wire.DefaultPace.Stall(uint32(r.depthOf(host(h))))).Seconds()
		}
	}
}

func (r *run) depthOf(h host) (n int) {
	for ; r.clients[h].parent != theServer; h = r.clients[h].parent {
		n++
	}
	return n
}

// record notes a transfer, and whether what it brought was right.
func (r *run) record(t *transfer, right bool) {
	r.transfers = append(r.transfers, t)
	r.sent[t.from] += t.size()
	if r.server != nil {
		r.acknowledge(t.to)
	}
	if !right {
		r.wrong++
	}
}
