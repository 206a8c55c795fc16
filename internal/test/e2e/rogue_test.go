package e2e

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libp2p "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A rogue speaks the protocol by hand, so that a test can have it break the rules.
type rogue struct {
	t        testing.TB
	key      crypto.PrivKey
	host     host.Host
	server   libp2p.AddrInfo
	sent     atomic.Int64
	protocol wire.Version

	id       wire.ID
	query    delivery.QueryID
	parents  chan libp2p.AddrInfo // as assigned
	children chan *wire.Conn
	mute     atomic.Bool // it answers no ping
}

func newRogue(w *world) *rogue { return newRogueOf(w, wire.Newest) }

func newRogueOf(w *world, version wire.Version) *rogue {
	key, _, err := crypto.GenerateEd25519Key(nil)
	check(w, err)
	r := &rogue{t: w, protocol: version, key: key, host: must(p2p.New(key, false)), server: must(p2p.ParseServer(w.Addrs()[0])),
		parents: make(chan libp2p.AddrInfo, 64), children: make(chan *wire.Conn, 64)}
	w.Cleanup(func() { r.host.Close() })
	must(p2p.Listen(r.host, "/ip4/127.0.0.1/tcp/0"))
	r.host.SetStreamHandler(r.protocol.Link(), func(s network.Stream) { r.children <- wire.NewConn(s, deadline, &r.sent) })
	return r
}

func (r *rogue) name() string { return r.host.ID().String() }

func (r *rogue) open(to libp2p.AddrInfo, id protocol.ID) *wire.Conn {
	return wire.NewConn(must(p2p.Open(r.t.Context(), r.host, to, id, deadline)), deadline, &r.sent)
}

func (r *rogue) hello(children uint32) *wire.Conn {
	control := r.open(r.server, r.protocol.Control())
	hello := &wire.Hello{MaxChildren: children, Addrs: [][]byte{p2p.Addrs(r.host)[0].Bytes()}}
	check(r.t, control.Write(&wire.Request{Body: &wire.Request_Hello{Hello: hello}}))
	check(r.t, control.ReadWithin(new(wire.Update), wire.MaxUpdate, deadline))
	return control
}

// subscribe returns the parent, and answers pings from then on.
func (r *rogue) subscribe(xpath string, children uint32) libp2p.AddrInfo {
	q, control := parse(xpath)[0], r.hello(children)
	r.id, r.query = wire.NewID(string(r.host.ID()), channel, q.Key()), (delivery.Form{}).ID(q)
	check(r.t, control.Write(&wire.Request{Body: &wire.Request_Subscribe{Subscribe: &wire.Subscribe{Channel: channel, Queries: []*wire.Query{{Xpath: xpath}}}}}))
	var running sync.WaitGroup
	r.t.Cleanup(func() { control.Abort(); running.Wait() })
	running.Go(func() {
		for u := new(wire.Update); control.ReadWithin(u, wire.MaxUpdate, deadline) == nil; {
			for _, a := range u.Assignments {
				parent := r.server
				if len(a.Parent) > 0 {
					parent = libp2p.AddrInfo{ID: libp2p.ID(a.Parent), Addrs: []ma.Multiaddr{must(ma.NewMultiaddrBytes(a.Addrs[0]))}}
				}
				r.parents <- parent
			}
			if u.Ping != nil && !r.mute.Load() && control.Write(&wire.Request{Body: &wire.Request_Ack{Ack: &wire.Positions{}}}) != nil {
				return
			}
		}
	})
	return <-r.parents
}

// follow asks a parent for a subscription's results from the start.
func (r *rogue) follow(parent libp2p.AddrInfo, id wire.ID) *wire.Conn {
	link := r.open(parent, r.protocol.Link())
	// A refusal may come before the write is through, and shows in the read.
	_ = link.Write(&wire.Pull{Follow: []*wire.Follow{{Subscription: uint64(id), Slot: 1}}})
	return link
}

func readPush(link *wire.Conn) (*wire.Push, error) {
	push := new(wire.Push)
	return push, link.ReadWithin(push, 64<<20, deadline)
}

// receive reads the next results as an honest peer would.
func (r *rogue) receive(link *wire.Conn, coding *delivery.Link) delivery.Results {
	trust, first := delivery.Trust{Server: must(r.server.ID.ExtractPublicKey()), Channel: channel}, must(readPush(link))
	if len(first.Batch) > 0 {
		b, _, err := delivery.ReceiveBatch(delivery.Message{Body: first.Batch, Proof: first.Proof}, trust, coding, 1)
		check(r.t, err)
		return b
	}
	in := must(delivery.Receive(first.Header, trust, r.query))
	for !in.Done() {
		check(r.t, in.Add(coding, must(readPush(link)).Part))
	}
	return in.Verified()
}

func (r *rogue) newCoding() *delivery.Link { return new(r.protocol.NewCoding(nil)) }

// A victim is a child's link, seen from the rogue.
type victim struct {
	*wire.Conn
	t      testing.TB
	slot   uint64
	query  delivery.QueryID
	sender wire.Sender
}

func (r *rogue) accept(xpath string) *victim {
	eventually(r.t, "a child connects", func() bool { return len(r.children) > 0 })
	v := &victim{Conn: <-r.children, t: r.t, query: (delivery.Form{}).ID(parse(xpath)[0]), sender: wire.Sender{Link: *r.newCoding()}}
	var pull wire.Pull
	check(r.t, v.ReadWithin(&pull, wire.MaxPull, deadline))
	v.slot = pull.Follow[0].Slot
	return v
}

// frames returns what an honest relay would send, which must then be sent in order.
func (v *victim) frames(results delivery.Results) []*wire.Push { return v.framesFor(results, v.query) }

func (v *victim) framesFor(results delivery.Results, query delivery.QueryID) []*wire.Push {
	var frames frameList
	v.sender.Out = &frames
	check(v.t, v.sender.Send(v.t.Context(), results, []delivery.Target{{Slot: v.slot, Query: query, Below: results.Queries()}}, true))
	if frames[0].Refused {
		v.t.Fatal("there is no result for the child")
	}
	return frames
}

type frameList []*wire.Push

func (l *frameList) Flush() error { return nil }

func (l *frameList) Queue(frame proto.Message) error {
	*l = append(*l, frame.(*wire.Push))
	return nil
}

// send goes on when the child hangs up, which is often the point.
func (v *victim) send(frames ...*wire.Push) {
	for _, frame := range frames {
		_ = v.Write(frame)
	}
}
