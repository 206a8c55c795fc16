package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sqit"
)

// forge seals a document of the rogue's choosing with the rogue's own key.
func (r *rogue) forge(v *victim, seq uint64, xpath string) []*wire.Push {
	doc, index := must(codec.Read(strings.NewReader(numbered(666)), codec.Options{})), sqit.New()
	index.Insert(parse(xpath)[0])
	answer := delivery.Answer{Query: v.query, After: seq - 1, Result: index.Evaluate(doc)[0].Result}
	return v.frames(must(delivery.Seal(r.key, channel, seq, doc, []delivery.Answer{answer})))
}

// The relay passes document 1 on honestly, then has 2 and 3 to misbehave with.
func TestMisbehavingRelay(t *testing.T) {
	t.Parallel()
	const xpath = "/a/b/c"
	type held = [4]*delivery.Delivery
	for _, c := range []struct {
		name, fault string
		act         func(*rogue, *victim, held)
	}{
		{"alters a result", "invalid", func(r *rogue, v *victim, d held) {
			genuine, _ := d[2].Narrow(v.query, nil)
			v.send(&wire.Push{Slot: v.slot, Header: genuine.Header()}, r.forge(v, 2, xpath)[1])
		}},
		{"flips a bit", "invalid", func(_ *rogue, v *victim, d held) {
			frames := v.frames(d[2])
			frames[0].Header[10] ^= 1
			v.send(frames...)
		}},
		{"signs for itself", "invalid", func(r *rogue, v *victim, _ held) { v.send(r.forge(v, 2, xpath)...) }},
		{"sends another query's result", "invalid", func(r *rogue, v *victim, d held) { v.send(v.framesFor(d[2], r.query)...) }},
		{"claims that nothing matched", "invalid", func(_ *rogue, v *victim, _ held) {
			v.send(&wire.Push{Skip: &wire.Skip{Slots: []uint64{v.slot}, Position: 3}})
		}},
		{"drops one", "gap", func(_ *rogue, v *victim, d held) { v.send(v.frames(d[3])...) }},
		{"reorders", "gap", func(_ *rogue, v *victim, d held) { v.send(slices.Concat(v.frames(d[3]), v.frames(d[2]))...) }},
		{"replays", "replay", func(_ *rogue, v *victim, d held) { v.send(slices.Concat(v.frames(d[2]), v.frames(d[1]))...) }},
		{"withholds the last", "stalled", func(_ *rogue, v *victim, d held) { v.send(v.frames(d[2])...) }},
		{"hangs in mid-document", "stalled", func(_ *rogue, v *victim, d held) { v.send(v.frames(d[2])[0]) }},
		{"hangs up", "unreachable", func(r *rogue, v *victim, _ held) {
			r.host.RemoveStreamHandler(wire.LinkProtocol)
			v.Abort()
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, server.Config{Ping: quickPing})
			r := newRogue(w)
			link := r.follow(r.subscribe("/a/b", 1), r.id)
			child := w.join(peer.Config{}, peer.New, xpath)
			v := r.accept(xpath)
			w.awaitPing()

			var d held
			var model delivery.Link
			for n := 1; n <= 3; n++ {
				w.publishNumbered(n, n)
				if d[n] = r.receive(link, &model); n == 1 {
					v.send(v.frames(d[1])...)
					child.expectNumbered(1, 1)
				}
			}
			c.act(r, v, d)
			child.expectNumbered(1, 3)
			w.awaitParent(child.ID(), "server")
			got := w.status().Reports[0]
			if got.Relay != r.name() || got.Child != child.ID() || got.Fault != c.fault || !got.Moved {
				t.Errorf("reported %+v, want the fault %s", got, c.fault)
			}
			w.publishNumbered(4, 4)
			child.expectNumbered(1, 4)
		})
	}
}

// awaitPing lets a whole ping interval pass, by the clock of a new session.
// After that the tree has settled, and a relay has no excuse.
func (w *world) awaitPing() {
	control := newRogue(w).hello(0)
	defer control.Abort()
	check(w, control.ReadWithin(new(wire.Update), wire.MaxUpdate, deadline))
}

func TestRelayThatFailsManyGetsNoMoreChildren(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	r := newRogue(w)
	r.host.RemoveStreamHandler(wire.LinkProtocol)
	r.subscribe("/a", 8)
	for i := range 4 {
		child := w.join(peer.Config{}, peer.New, fmt.Sprintf("/a/b%d", i))
		w.awaitParent(child.ID(), "server")
	}
	if reports := w.status().Reports; len(reports) != 3 {
		t.Errorf("the relay was tried by other than three children: %+v", reports)
	}
}

func TestSilentRelayIsTakenOutAndItsSubscriptionKept(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: quickPing})
	r := newRogue(w)
	r.subscribe("/a/b", 1)
	child := w.join(peer.Config{}, peer.New, "/a/b/c")
	w.awaitParent(child.ID(), r.name())
	r.mute.Store(true)
	w.awaitParent(child.ID(), "server")
	if sub := find(w.status(), r.name()); sub.XPath != "/a/b" || sub.Online {
		t.Errorf("the silent peer's subscription is %+v", sub)
	}
}

func TestRelayForwardsBeforeItHasTheWhole(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: time.Hour})
	top, bottom := newRogue(w), newRogue(w)
	fromServer := top.follow(top.subscribe("/a/b", 1), top.id)
	relay := w.join(peer.Config{MaxChildren: 1}, peer.New, "/a/b/c")
	v := top.accept("/a/b/c")
	fromRelay := bottom.follow(bottom.subscribe("/a/b/c/d", 0), bottom.id)
	w.awaitParent(bottom.name(), relay.ID())

	w.publish(inBlocks("<a>"+strings.Repeat("<b><c><d>"+noise(1000)+"</d></c></b>", 8)+"</a>", 2000))
	frames := v.frames(top.receive(fromServer, new(delivery.Link)))
	if len(frames) < 4 {
		t.Fatalf("only %d frames", len(frames))
	}
	for i, frame := range frames {
		v.send(frame)
		if got := must(readPush(fromRelay)); (len(got.Header) > 0) != (i == 0) || (len(got.Part) > 0) != (i > 0) {
			t.Fatalf("frame %d brought %v", i, got)
		}
	}
}

func TestOnlyAssignedChildrenAreServed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{Ping: quickPing})
	w.join(relaying, peer.New, "/a/b")
	child, other, stranger := newRogue(w), newRogue(w), newRogue(w)
	relay := child.subscribe("/a/b/c", 0)
	other.subscribe("/a/b/c/d", 0)
	w.publishNumbered(1, 1)
	child.receive(child.follow(relay, child.id), new(delivery.Link))

	for _, parent := range []libp2p.AddrInfo{relay, stranger.server} {
		if push, err := readPush(stranger.follow(parent, child.id)); err == nil {
			t.Errorf("a stranger got %v", push)
		}
	}
	// Requests are served in order, so an answer to the first would come first.
	link := other.follow(relay, child.id)
	check(t, link.Write(&wire.Pull{Follow: []*wire.Follow{{Subscription: uint64(other.id), Slot: 2}}}))
	if push := must(readPush(link)); push.Slot != 2 {
		t.Errorf("one child got another's result: %v", push)
	}
}
