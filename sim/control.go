package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A client is a peer with one subscription, whose ID is its host. All that it knows of
// the tree comes from the registry's messages.
type client struct {
	session *registry.Session // nil while it is away
	link    *registry.Link
	woken   bool // it is in run.woken

	parent host
	// below has the queries under it, as its parent was told them.
	below map[delivery.QueryID]struct{}
	// subtree is how many wait for its results, as its parent was told.
	subtree int
	// following is the host at which its request stands, if placed.
	following host
	placed    bool
	// fetches says that it must ask the server for the present document, and takesTicket
	// that a ticket for its parent will do.
	fetches, takesTicket bool
	// stalled is how long it waited for a parent that hung on this document.
	stalled      float64
	acknowledged time.Time

	fromParent, fromServer *linkState
	base                   delivery.Base
}

func frameSize(m proto.Message) int64 { return int64(protowire.SizeBytes(proto.Size(m))) }

// countControl counts a control message. It takes no time on the links.
func (r *run) countControl(from host, m proto.Message, times int64) {
	size := times * frameSize(m)
	r.sent[from] += size
	r.control += size
}

// peerID is as long as an Ed25519 identity, and ends with the host's number.
func (h host) peerID() libp2p.ID {
	return libp2p.ID(binary.BigEndian.AppendUint32(make([]byte, 34, 38), uint32(h)))
}

func hostOf(peerID []byte) host {
	if len(peerID) == 0 {
		return theServer
	}
	return host(binary.BigEndian.Uint32(peerID[len(peerID)-4:]))
}

// address puts each region at a site of its own. A client listens on TCP and on QUIC.
func address(region int) (net.IP, [][]byte) {
	ip := net.IPv4(byte(11+region>>8), byte(region), 0, 1)
	return ip, [][]byte{
		ma.StringCast(fmt.Sprintf("/ip4/%s/tcp/4001", ip)).Bytes(),
		ma.StringCast(fmt.Sprintf("/ip4/%s/udp/4001/quic-v1", ip)).Bytes(),
	}
}

func (r *run) join(ctx context.Context, h host) {
	c, info := &r.clients[h], r.hosts[h]
	*c = client{}
	ip, addrs := address(info.region)
	hello := &wire.Hello{Addrs: addrs}
	if r.relaying {
		hello.MaxChildren = uint32(info.budget)
	}
	r.countControl(h, &wire.Request{Body: &wire.Request_Hello{Hello: hello}}, 1)
	r.countControl(theServer, &wire.Update{Welcome: &wire.Welcome{PingMillis: uint32(wire.DefaultPace.Ping().Milliseconds())}}, 1)
	c.session = r.server.Open(registry.Client{Peer: h.peerID(), IP: ip, Protocol: wire.Newest, Hello: hello, Wake: func() {
		if !c.woken {
			c.woken, r.woken = true, append(r.woken, h)
		}
	}}, r.server.now)

	q := r.queries[info.query]
	subscribe := &wire.Subscribe{Channel: r.trust.Channel, OnlyNew: true, Queries: []*wire.Query{{Xpath: q.String(), Namespaces: q.Namespaces()}}}
	request := &wire.Request{Body: &wire.Request_Subscribe{Subscribe: subscribe}}
	r.countControl(h, request, 1)
	r.server.Heard(c.session, request, r.server.now.Add(duration(2*r.latency(theServer, h))))
	asked := registry.Asked{ID: wire.ID(h), Query: q, Rewriting: registry.Rewrite(nil, q)}
	r.server.Subscribe(c.session, registry.Request{Channel: subscribe.Channel, Head: r.server.head(), OnlyNew: true, Queries: []registry.Asked{asked}}, nil, r.server.now)
	r.server.loadGroups(ctx)
	r.takeUpdates()
}

func (r *run) leave(hosts []host) {
	for _, h := range hosts {
		r.server.Close(r.clients[h].session, r.server.now)
		r.clients[h] = client{}
	}
	r.takeUpdates()
}

// takeUpdates runs the registry's queued jobs, and gives each client its news.
func (r *run) takeUpdates() {
	for r.server.Step(r.server.now) {
	}
	for _, h := range r.woken {
		r.clients[h].woken = false
		r.readUpdates(h, false)
	}
	r.woken = r.woken[:0]
}

func (r *run) readUpdates(h host, ping bool) {
	c := &r.clients[h]
	if c.session == nil {
		return
	}
	updates, _ := c.session.Updates(ping && r.server.PingDue(c.session, true, r.server.now))
	for _, u := range updates {
		r.countControl(theServer, u, 1)
		for _, child := range u.Children {
			r.noteChild(child)
		}
		for _, a := range u.Assignments {
			r.assign(h, hostOf(a.Parent), a.Since.Seqs[0])
		}
		if u.Fetch != nil {
			c.fetches, c.takesTicket = true, false
		}
		if u.Ping != nil {
			r.countControl(h, &wire.Request{Body: &wire.Request_Ack{Ack: &wire.Positions{}}}, 1)
		}
	}
}

func (r *run) noteChild(news *wire.Child) {
	child := &r.clients[news.Subscription]
	if len(news.Peer) > 0 {
		child.below, child.subtree = nil, 1
	}
	if news.Subtree > 0 {
		child.subtree = int(news.Subtree)
	}
	for _, q := range news.Remove {
		delete(child.below, delivery.QueryID(q))
	}
	for _, q := range news.Add {
		if child.below == nil {
			child.below = map[delivery.QueryID]struct{}{}
		}
		child.below[delivery.QueryID(q)] = struct{}{}
	}
}

// assign gives a client a parent that supplies the documents after since.
func (r *run) assign(h, parent host, since uint64) {
	c := &r.clients[h]
	if c.placed && c.parent == parent {
		return
	}
	if c.placed {
		r.moves++
	}
	c.parent, c.fromParent = parent, nil
	if since > r.position && parent != theServer && !c.fetches {
		c.fetches, c.takesTicket = true, true
	}
	if !c.fetches {
		r.follow(h, parent, &wire.Follow{Position: r.position})
	}
}

// follow replaces a client's standing request with one to a host.
func (r *run) follow(h, to host, request *wire.Follow) {
	c := &r.clients[h]
	if c.placed && c.following != to {
		r.pull(h, c.following, &wire.Pull{Cancel: []uint64{uint64(h)}})
	}
	request.Subscription, request.Slot = uint64(h), slot
	request.SetBase(c.base, baseLimit)
	r.pull(h, to, &wire.Pull{Follow: []*wire.Follow{request}})
	c.following, c.placed = to, true
	// The server can make any base again. A relay has only that of its own query.
	if to != theServer && r.hosts[to].query != r.hosts[h].query {
		c.base = delivery.Base{}
	}
}

func (r *run) pull(h, to host, pull *wire.Pull) {
	r.countControl(h, pull, 1)
	if c := &r.clients[h]; to == theServer {
		if c.link == nil {
			c.link = r.server.OpenLink(c.session, func() {}, func() {})
		}
		r.server.Pull(c.link, pull)
	}
}

func (r *run) headOf(h host) *wire.Positions {
	p := &wire.Positions{}
	p.Add(wire.ID(h), r.server.head())
	return p
}

// acknowledge counts one message for the acknowledgements that a peer would send together.
func (r *run) acknowledge(h host) {
	c, ack := &r.clients[h], r.headOf(h)
	if now := r.server.now; now.Sub(c.acknowledged) >= wire.DefaultPace.Ack() {
		c.acknowledged = now
		r.countControl(h, &wire.Request{Body: &wire.Request_Ack{Ack: ack}}, 1)
	}
	r.server.Heard(c.session, &wire.Request{Body: &wire.Request_Ack{Ack: ack}}, r.server.now)
	r.server.Acknowledge(c.session, ack)
}

// pingsBy is how many pings a client has had by a time.
func pingsBy(seconds float64) int64 {
	return int64(seconds / wire.DefaultPace.Ping().Seconds())
}

// ping gives every client the first ping after a document, if one is due before the next.
func (r *run) ping(pub *publication) {
	if next := pub.at + r.Network.Interval.Seconds(); pingsBy(next) > pingsBy(pub.at) {
		r.pings++
		for h := range r.clients {
			r.readUpdates(host(h), true)
		}
	}
}

// countOtherPings adds the pings of a run that brought no new head, and the mentions of
// a subscription in those that came while it waited for a result.
func (r *run) countOtherPings(seconds, waited float64) {
	idle := max(0, pingsBy(seconds)-r.pings) / wire.QuietPings
	for h := 1; h < len(r.hosts); h++ {
		r.countControl(theServer, &wire.Update{Ping: &wire.Ping{}}, idle)
		r.countControl(host(h), &wire.Request{Body: &wire.Request_Ack{Ack: &wire.Positions{}}}, idle)
	}
	r.countControl(theServer, r.headOf(1), min(pingsBy(waited), int64(len(r.hosts)-1)*pingsBy(seconds)))
}
