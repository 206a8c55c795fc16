package sim

import (
	"math"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// The lengths of what the simulated hosts do not have.
const (
	peerIDBytes  = 38 // an Ed25519 identity
	tcpAddrBytes = 8  // /ip4/.../tcp/...
	udpAddrBytes = 11 // /ip4/.../udp/.../quic-v1
)

func frameSize(m proto.Message) int64 { return int64(protowire.SizeBytes(proto.Size(m))) }

func addrs() [][]byte { return [][]byte{make([]byte, tcpAddrBytes), make([]byte, udpAddrBytes)} }

func position(h host, seq uint64) *wire.Positions {
	p := &wire.Positions{}
	p.Add(wire.ID(h), seq)
	return p
}

// say counts a control message. It takes no time on the links.
func (r *run) say(from host, m proto.Message, times int64) {
	size := times * frameSize(m)
	r.sent[from] += size
	r.control += size
}

func (r *run) greet(h host) {
	q, hello := r.queries[r.hosts[h].query], &wire.Hello{MaxChildren: uint32(r.hosts[h].budget), Addrs: addrs()}
	r.say(h, &wire.Request{Body: &wire.Request_Hello{Hello: hello}}, 1)
	r.say(theServer, &wire.Update{Welcome: &wire.Welcome{PingMillis: uint32(wire.DefaultPace.Ping().Milliseconds())}}, 1)
	subscribe := &wire.Subscribe{Channel: r.trust.Channel, Queries: []*wire.Query{{Xpath: q.String(), Namespaces: q.Namespaces()}}}
	r.say(h, &wire.Request{Body: &wire.Request_Subscribe{Subscribe: subscribe}}, 1)
	reply := &wire.Subscribed{Positions: []uint64{r.head}, Subscriptions: []uint64{uint64(h)}, Queries: [][]byte{q.id[:]}}
	r.say(theServer, &wire.Update{Subscribed: reply}, 1)
}

func (r *run) follow(h host) {
	r.say(h, &wire.Pull{Follow: []*wire.Follow{{Subscription: uint64(h), Slot: 1, Position: r.head}}}, 1)
}

func (r *run) assign(h, parent host) {
	a := &wire.Assignment{Since: position(h, r.head), Depths: []uint32{1}}
	if parent != theServer {
		a.Parent, a.Addrs = make([]byte, peerIDBytes), addrs()
		id := r.queries[r.hosts[h].query].id[:]
		child := &wire.Child{Subscription: uint64(h), Parent: uint64(parent), Peer: a.Parent, Query: id}
		for range r.clients[h].below {
			child.Add = append(child.Add, id)
		}
		r.say(theServer, &wire.Update{Children: []*wire.Child{child}}, 1)
	}
	r.say(theServer, &wire.Update{Assignments: []*wire.Assignment{a}}, 1)
	r.follow(h)
}

// tellChanges tells each relay which queries came or went below its children.
func (r *run) tellChanges() {
	for h, changes := range r.changed {
		child := &wire.Child{Subscription: uint64(h), Parent: 1}
		for range changes {
			child.Add = append(child.Add, r.queries[0].id[:])
		}
		r.say(theServer, &wire.Update{Children: []*wire.Child{child}}, 1)
	}
	r.changed = map[host]int{}
}

func (r *run) acknowledge(h host) {
	r.say(h, &wire.Request{Body: &wire.Request_Ack{Ack: position(h, r.head)}}, 1)
}

// ping counts the pings and pongs of a run, and those that name a subscription
// for as long as it waited.
func (r *run) ping(seconds, waited float64) {
	interval := wire.DefaultPace.Ping().Seconds()
	pings, clients := int64(math.Ceil(seconds/interval)), int64(len(r.hosts)-1)
	news := min(pings, int64(r.head))
	behind := min(int64(waited/interval), clients*(pings-news))
	r.say(theServer, &wire.Update{Ping: &wire.Ping{Heads: map[string]uint64{r.trust.Channel: r.head}}}, clients*news)
	r.say(theServer, &wire.Update{Ping: &wire.Ping{Behind: position(1, r.head)}}, behind)
	r.say(theServer, &wire.Update{Ping: &wire.Ping{}}, clients*(pings-news)-behind)
	for h := range clients {
		r.say(host(h+1), &wire.Request{Body: &wire.Request_Ack{Ack: &wire.Positions{}}}, pings)
	}
}
