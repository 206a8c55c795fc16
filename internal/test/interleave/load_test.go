package interleave

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

func (w *world) script(lines ...string) {
	for _, line := range lines {
		w.command(strings.Fields(line))
	}
}

// newFamily has a relay A with some children, B and on.
func newFamily(t *testing.T, children int) *world {
	w := newWorld(t, 1<<30)
	w.script("peer A protocol 2 children 8", "subscribe A /a after 0")
	for i := range children {
		w.script(fmt.Sprintf("peer %c protocol 2 children 0", 'B'+i), fmt.Sprintf("subscribe %c /a/b after 0", 'B'+i))
	}
	w.script("pings 1")
	return w
}

func (w *world) expectChildrenOfA(want int) {
	w.t.Helper()
	if got := w.peers[0].follower.Relay.Children(); got != want {
		w.t.Errorf("A has %d children, want %d; reports: %+v", got, want, w.server.registry.Reports())
	}
}

func TestIdlePeerIsPingedRarelyAndWithholdingNoticedAsSoon(t *testing.T) {
	for quiet := 40; quiet < 40+wire.QuietPings; quiet++ {
		w, pings := newFamily(t, 1), 0
		w.trace = func(_, to string, frame proto.Message) {
			if u, ok := frame.(*wire.Update); ok && u.Ping != nil && to == "B" {
				pings++
			}
		}
		w.script(fmt.Sprint("pings ", quiet))
		if pings < 10 || pings > 11 {
			t.Errorf("%d pings in %d intervals", pings, quiet)
		}
		w.script("withhold A", "publish <a><b/></a>", "pings 5")
		w.checkAllArrived()
	}
}

func TestRelayThatIsItselfWaitingIsNotReported(t *testing.T) {
	w := newFamily(t, 1)
	toA := w.peers[0].links[0]
	toA.delayed = true
	w.script("publish <a><b/></a>", "pings 20")
	toA.delayed = false
	w.settle()
	w.checkAllArrived()
	w.expectChildrenOfA(1)

	// That excuse does not last for ever.
	toA.delayed = true
	w.script("publish <a><b/></a>", "pings 45")
	if !w.peers[1].subs[0].complete() {
		t.Error("the child is still waiting")
	}
}

func TestRelayThatSendsSlowlyIsNotReported(t *testing.T) {
	for bytesAPing, children := range map[int64]int{wire.FairRate / 4: 1, 100: 0} {
		w := newFamily(t, 1)
		toB := w.peers[1].links[0]
		toB.delayed = true
		w.script("publish <a><b>…</b></a>")
		w.check(toB.receiver.Handle(toB.down.take())) // the header
		for range 20 {
			toB.received += bytesAPing
			w.script("pings 1")
		}
		toB.delayed = false
		w.settle()
		w.checkAllArrived()
		w.expectChildrenOfA(children)
	}
}

func TestPeerThatFallsBehindLosesItsChildrenUntilItKeepsUp(t *testing.T) {
	w := newFamily(t, 1)
	w.peers[0].consumerStuck = true
	for range 14 {
		w.script("publish <a><b/></a>", "pings 1")
	}
	w.expectChildrenOfA(0)
	w.peers[0].consumerStuck = false
	w.script("pings 3")
	w.expectChildrenOfA(1)
	w.checkAllArrived()
}

func TestSlowUplinkLowersTheBudget(t *testing.T) {
	w := newFamily(t, 6)
	for _, step := range [][2]int{{3 * wire.FairRate, 3}, {1, 2}, {100 * wire.FairRate, 6}} {
		w.server.registry.Heard(w.peers[0].session.Session, &wire.Request{SendRate: uint64(step[0])}, w.now)
		w.settle()
		w.expectChildrenOfA(step[1])
	}
}

func TestRelayThatRestartsKeepsItsChild(t *testing.T) {
	for _, childNoticesFirst := range []bool{true, false} {
		w := newFamily(t, 1)
		w.now = w.now.Add(time.Second)
		a, b := w.peers[0], w.peers[1]
		if childNoticesFirst {
			lost := a.session
			a.dropSession()
			a.session, a.stopped = nil, true
			w.settle()
			w.server.registry.Close(lost.Session, w.now)
			w.script("start A")
		} else {
			// The child's report is held up until the relay is back and has it again.
			b.session.waiting = true
			a.kill()
			for !slices.ContainsFunc(b.session.up.frames, func(r *wire.Request) bool { return r.GetReport() != nil }) {
				if len(b.links) > 0 && !b.links[0].FromServer {
					b.links[0].actions(nil)[0]()
				}
				b.session.up.frames = append(b.session.up.frames, b.follower.Requests()...)
			}
			w.script("start A")
			b.session.waiting = false
		}
		w.script("pings 2", "publish <a><b/></a>")
		if len(w.server.registry.Reports()) != 1 {
			t.Errorf("reports: %+v", w.server.registry.Reports())
		}
		w.expectChildrenOfA(1)
		w.checkAllArrived()
	}
}

func TestRelayIsToldWhoHasManyBelow(t *testing.T) {
	w, told := newWorld(t, 1<<30), uint32(0)
	w.trace = func(_, to string, frame proto.Message) {
		if u, ok := frame.(*wire.Update); ok && to == "A" {
			for _, c := range u.Children {
				told = max(told, c.Subtree)
			}
		}
	}
	w.script("peer A protocol 2 children 1", "subscribe A /a after 0", "peer B protocol 2 children 9", "subscribe B /a/b after 0")
	for i := range 9 {
		w.script(fmt.Sprintf("peer C%d protocol 2 children 0", i), fmt.Sprintf("subscribe C%d /a/b after 0", i))
	}
	if told != 9 {
		t.Errorf("A was told of %d", told)
	}
}
