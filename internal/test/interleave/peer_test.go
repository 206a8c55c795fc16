package interleave

import (
	"slices"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

// peer does for a follower what package peer does. Its consumer stores a position in
// the same moment as it takes the result, so that nothing may ever come twice.
type peer struct {
	world         *world
	name          string
	protocol      wire.Version
	children      int
	lying         bool // it misbehaves towards other peers
	silent        bool // it sends them nothing
	stopped       bool
	leaving       bool
	consumerStuck bool

	follower *follow.Follower
	bases    *delivery.Bases
	proved   delivery.Proved
	session  *session // nil while it is not connected
	links    []*link  // to its parents
	items    []follow.Item
	// subs is in the order of subscribing. stored is what a restart begins from.
	subs   []*expectation
	stored map[wire.ID]follow.Stored
}

func (w *world) addPeer(name string, protocol wire.Version, children int) *peer {
	p := &peer{world: w, name: name, protocol: protocol, children: children, stored: map[wire.ID]follow.Stored{}}
	w.peers = append(w.peers, p)
	p.start()
	return p
}

func (p *peer) id() libp2p.ID { return libp2p.ID(p.name) }

func (p *peer) idOf(q *sxp.Query) wire.ID { return wire.NewID(p.name, channel, q.Key()) }

func (p *peer) start() {
	p.stopped, p.leaving, p.items, p.bases = false, false, nil, delivery.NewBases(64<<20)
	p.follower = follow.New(follow.Config{
		Self: p.id(), MaxChildren: p.children, CacheBytes: p.world.cacheBytes, Bases: p.bases,
		Deliver: func(it follow.Item) { p.items = append(p.items, it) }, Congested: func() bool { return false },
	})
	for _, s := range p.stored {
		p.follower.Load(s)
	}
	for _, e := range p.subs {
		p.follower.Subscribe(p.idOf(e.query), channel, e.query, follow.Start(e.done+1), func(error) {})
	}
}

func (p *peer) kill() {
	p.disconnect()
	p.stopped = true
}

// leave has the peer stop as soon as its children have moved.
func (p *peer) leave() {
	p.leaving = true
	p.follower.Depart()
}

// subscribe starts after a position, and does nothing for a query that the peer has.
func (p *peer) subscribe(q *sxp.Query, position uint64) {
	if p.follower.Lookup(p.idOf(q)) == nil {
		p.subs = append(p.subs, &expectation{p.world, p.name, q, position})
		p.follower.Subscribe(p.idOf(q), channel, q, follow.Start(position+1), func(error) {})
	}
}

func (p *peer) unsubscribe(i int) {
	sub := p.follower.Lookup(p.idOf(p.subs[i].query))
	p.follower.Unsubscribe(sub)
	p.subs, p.items = slices.Delete(p.subs, i, i+1), slices.DeleteFunc(p.items, func(it follow.Item) bool { return it.Sub == sub })
	p.save()
}

func (p *peer) connect() {
	w, se := p.world, &session{}
	client := registry.Client{Peer: p.id(), Protocol: p.protocol, Hello: &wire.Hello{MaxChildren: uint32(p.children)}, Wake: func() { se.hasNews = true }}
	se.Session, p.session = w.server.registry.Open(client, w.now), se
	wake := func() { se.hasRequests = true }
	p.follower.Connect(follow.Server{AddrInfo: libp2p.AddrInfo{ID: serverID}, Protocol: p.protocol, Pace: pace, Wake: wake, WakeSoon: wake, Dial: p.dial}, w.now)
}

// disconnect ends the session at the peer. The server notices at once, unless the peer
// connects again first.
func (p *peer) disconnect() {
	if p.session == nil {
		return
	}
	p.dropSession()
	p.world.server.registry.Close(p.session.Session, p.world.now)
	p.session = nil
}

func (p *peer) dropSession() {
	for _, other := range p.world.peers {
		for _, l := range other.links {
			if other == p || l.parent == p {
				l.broken = true
			}
		}
	}
	for _, l := range p.links {
		l.release()
	}
	p.links = nil
	p.follower.Disconnect()
}

// reconnect has the server meet the new session before it has noticed the old one's end.
func (p *peer) reconnect() {
	old := p.session
	p.dropSession()
	p.connect()
	p.world.server.registry.Close(old.Session, p.world.now)
}

func (p *peer) actions(list []action) []action {
	w, se := p.world, p.session
	if p.stopped {
		return list
	} else if se == nil {
		return append(list, p.connect)
	}
	if se.hasRequests {
		list = append(list, func() { se.hasRequests, se.up.frames = false, append(se.up.frames, p.follower.Requests()...) })
	}
	if len(se.up.frames) > 0 && !se.waiting {
		list = append(list, func() { w.server.handle(p, se, se.up.take()) })
	}
	if se.hasNews || se.pingDue {
		list = append(list, func() {
			updates, _ := se.Updates(se.pingDue)
			se.hasNews, se.pingDue, se.down.frames = false, false, append(se.down.frames, updates...)
		})
	}
	if len(se.down.frames) > 0 {
		list = append(list, func() {
			u := se.down.take()
			w.traced("server", p.name, u)
			w.check(p.follower.Apply(u, w.now))
		})
	}
	for _, l := range p.links {
		list = l.actions(list)
	}
	if len(p.items) > 0 && !p.consumerStuck {
		list = append(list, p.consume)
	}
	if p.leaving && p.follower.Depart() {
		list = append(list, p.kill)
	}
	return list
}

func (p *peer) consume() {
	items := p.items
	p.items = nil
	for _, it := range items {
		if p.world.take != nil {
			p.world.take(it)
			continue
		}
		e := p.subs[slices.IndexFunc(p.subs, func(e *expectation) bool { return e.query.String() == it.Sub.XPath })]
		switch {
		case it.Notice == nil:
			e.result(it.Seq, describe(it.Slice, it.Value))
		case it.Notice.MissedTo > 0:
			e.missed(it.Notice.MissedFrom, it.Notice.MissedTo)
		}
	}
	p.follower.Delivered(items)
	p.save()
	p.follower.Commit(items)
}

// overflow has the consumer give back all but the first item of some subscription.
func (p *peer) overflow() {
	sub := p.items[0].Sub
	later := slices.DeleteFunc(slices.Clone(p.items[1:]), func(it follow.Item) bool { return it.Sub != sub })
	if len(later) > 0 {
		p.items = append(p.items[:1], slices.DeleteFunc(p.items[1:], func(it follow.Item) bool { return it.Sub == sub })...)
		p.follower.Pause(later)
	}
}

func (p *peer) save() {
	u := p.follower.TakeUnsaved(true)
	for _, id := range u.Removed {
		delete(p.stored, id)
	}
	for _, s := range slices.Concat(u.Started, u.Delivered, u.All) {
		p.stored[s.ID] = s
	}
}

// loseBases pushes every base out of the peer's memory.
func (p *peer) loseBases() { *p.bases = *delivery.NewBases(64 << 20) }
