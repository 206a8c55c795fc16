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

// forge seals a document of the rogue's choosing with the rogue's own key, in the same
// form as some genuine results.
func (r *rogue) forge(v *victim, seq uint64, xpath string, like delivery.Results) delivery.Results {
	doc, index := must(codec.Read(strings.NewReader(numbered(666)), codec.Options{})), sqit.New()
	index.Insert(parse(xpath)[0])
	result := index.Evaluate(doc)[0].Result
	if like.HasTickets() {
		return must(delivery.Seal(r.key, channel, seq, doc, []delivery.Answer{{Query: v.query, After: seq - 1, Result: result}}))
	}
	b := delivery.NewBatch(r.key, channel, seq, seq)
	b.AddQuery(v.query, seq-1)
	b.AddResult(v.query, seq, doc, result)
	return b
}

type heldResults = [4]delivery.Results

const victimsQuery = "/a/b/c"

// The relay passes document 1 on honestly, then has 2 and 3 to misbehave with.
var misbehaviours = []struct {
	name, fault string
	act         func(*rogue, *victim, heldResults)
}{
	{"alters a result", "invalid", func(r *rogue, v *victim, d heldResults) {
		other := *v
		other.sender.Link = *v.sender.Link.Clone()
		genuine, forged := other.frames(d[2]), v.frames(r.forge(v, 2, victimsQuery, d[2]))
		forged[0].Header, forged[0].Proof = genuine[0].Header, genuine[0].Proof
		v.send(forged...)
	}},
	{"flips a bit", "invalid", func(_ *rogue, v *victim, d heldResults) {
		frames := v.frames(d[2])
		if len(frames[0].Header) > 0 {
			frames[0].Header[10] ^= 1
		} else {
			frames[0].Proof[10] ^= 1
		}
		v.send(frames...)
	}},
	{"signs for itself", "invalid", func(r *rogue, v *victim, d heldResults) { v.send(v.frames(r.forge(v, 2, victimsQuery, d[2]))...) }},
	{"leaves the proof out", "invalid", func(r *rogue, v *victim, d heldResults) {
		forged := r.forge(v, 2, victimsQuery, d[2])
		frames := v.frames(forged)
		if frames[0].Proof = nil; forged.HasTickets() {
			out, _ := forged.(*delivery.Delivery).Narrow(v.query, nil)
			out.Unsigned = true
			frames[0].Header = out.Header()
		}
		v.send(frames...)
	}},
	{"sends another query's result", "invalid", func(r *rogue, v *victim, d heldResults) { v.send(v.framesFor(d[2], r.query)...) }},
	{"claims that nothing matched", "invalid", func(_ *rogue, v *victim, _ heldResults) {
		v.send(&wire.Push{Skip: &wire.Skip{Slots: []uint64{v.slot}, Position: 3}})
	}},
	{"drops one", "gap", func(_ *rogue, v *victim, d heldResults) { v.send(v.frames(d[3])...) }},
	{"reorders", "gap", func(_ *rogue, v *victim, d heldResults) { v.send(slices.Concat(v.frames(d[3]), v.frames(d[2]))...) }},
	{"replays", "replay", func(_ *rogue, v *victim, d heldResults) { v.send(slices.Concat(v.frames(d[2]), v.frames(d[1]))...) }},
	{"withholds the last", "stalled", func(_ *rogue, v *victim, d heldResults) { v.send(v.frames(d[2])...) }},
	{"hangs in mid-document", "stalled", func(_ *rogue, v *victim, d heldResults) {
		frames := v.frames(d[2])
		v.send(frames[:len(frames)-1]...)
	}},
	{"hangs up", "unreachable", func(r *rogue, v *victim, _ heldResults) {
		r.host.RemoveStreamHandler(r.protocol.Link())
		v.Abort()
	}},
}

func TestMisbehavingRelay(t *testing.T) {
	t.Parallel()
	for _, mode := range []struct {
		name     string
		protocol wire.Version
		padding  string
	}{
		{"in batches", wire.Newest, ""},
		{"with large documents", wire.Newest, strings.Repeat("<z/>", 5000)},
		{"to a peer of release 1", wire.Oldest, ""},
	} {
		for _, c := range misbehaviours {
			t.Run(mode.name+"/"+c.name, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t, server.Config{Ping: quickPing})
				publish := func(n int) { w.publish(strings.Replace(numbered(n), "</a>", mode.padding+"</a>", 1)) }
				r := newRogueOf(w, mode.protocol)
				link := r.follow(r.subscribe("/a/b", 1), r.id)
				expect := w.joinVictim(mode.protocol)
				v := r.accept(victimsQuery)
				child := slices.DeleteFunc(w.status().Peers, func(p server.PeerStatus) bool { return p.ID == r.name() })[0].ID
				w.awaitPing()

				var d heldResults
				coding := r.newCoding()
				for n := 1; n <= 3; n++ {
					publish(n)
					if d[n] = r.receive(link, coding); n == 1 {
						v.send(v.frames(d[1])...)
						expect(1)
					}
				}
				c.act(r, v, d)
				expect(3)
				w.awaitParent(child, "server")
				got := w.status().Reports[0]
				if got.Relay != r.name() || got.Child != child || got.Fault != c.fault || !got.Moved {
					t.Errorf("reported %+v, want the fault %s", got, c.fault)
				}
				publish(4)
				expect(4)
			})
		}
	}
}

// joinVictim starts a peer of today or of release 1. What it returns waits for exactly
// the numbered results from 1 to last.
func (w *world) joinVictim(protocol wire.Version) (expect func(last int)) {
	if protocol == wire.Newest {
		child := w.join(peer.Config{}, peer.New, victimsQuery)
		return func(last int) { child.expectNumbered(1, last) }
	}
	child := oldProgram(w).start(w, "peer", "--server", w.Addrs()[0], "-e", victimsQuery, "--from", "new", "--max-children", "0", "--format", "text")
	return func(last int) { child.expectOutput("1\n2\n3\n4\n"[:2*last]) }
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
	r.host.RemoveStreamHandler(r.protocol.Link())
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
	frames := v.frames(top.receive(fromServer, top.newCoding()))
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
	child.receive(child.follow(relay, child.id), child.newCoding())

	for _, parent := range []libp2p.AddrInfo{relay, stranger.server} {
		if push, err := readPush(stranger.follow(parent, child.id)); err == nil {
			t.Errorf("a stranger got %v", push)
		}
	}
	// Requests are served in order, so an answer to the first would come first.
	link := other.follow(relay, child.id)
	check(t, link.Write(&wire.Pull{Follow: []*wire.Follow{{Subscription: uint64(other.id), Slot: 2}}}))
	push, trust := must(readPush(link)), delivery.Trust{Server: must(other.server.ID.ExtractPublicKey())}
	_, served, err := delivery.ReceiveBatch(delivery.Message{Body: push.Batch, Proof: push.Proof}, trust, other.newCoding(), 2)
	if err != nil || len(served) != 1 || served[0].Slot != 2 {
		t.Errorf("one child got another's result: %v, %v", served, err)
	}
}
