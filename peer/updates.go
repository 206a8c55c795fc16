package peer

import (
	"fmt"
	"maps"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

func (se *session) readUpdates() error {
	for {
		var u wire.Update
		if err := se.conn.ReadWithin(&u, wire.MaxUpdate, se.pace.Silence()); err != nil {
			return err
		}
		se.mu.Lock()
		err := se.apply(&u)
		se.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

func (se *session) apply(u *wire.Update) error {
	if u.Subscribed != nil {
		if err := se.subscribed(u.Subscribed); err != nil {
			return err
		}
	}
	for _, c := range u.Children {
		if err := se.updateChild(c); err != nil {
			return err
		}
	}
	for _, a := range u.Assignments {
		se.assign(a)
	}
	for id, seq := range u.Fetch.All() {
		if sub := se.accepted(id); sub != nil {
			sub.until, sub.direct = max(sub.until, seq), max(sub.direct, seq)
			se.steer(sub)
		}
	}
	for _, n := range u.Notices {
		if sub := se.accepted(wire.ID(n.Subscription)); sub != nil && se.queue.full() == nil {
			se.enqueue(item{sub: sub, notice: sub.notice(n.Text)})
		}
	}
	if u.Ping != nil {
		se.ping(u.Ping)
	}
	se.released = se.released || u.Released
	if u.Refusal != "" {
		return refusedf("the server refuses: %s", u.Refusal)
	}
	return nil
}

// accepted returns a subscription that the server has taken in this session.
func (se *session) accepted(id wire.ID) *subscription {
	if sub := se.subs[id]; sub != nil && sub.accepted {
		return sub
	}
	return nil
}

func (se *session) subscribed(reply *wire.Subscribed) error {
	if len(se.asked) == 0 || reply.Refusal == "" && min(len(reply.Positions), len(reply.Subscriptions)) != len(se.asked[0]) {
		return fmt.Errorf("%w: an answer that fits no request", wire.ErrMalformed)
	}
	subs := se.asked[0]
	se.asked = se.asked[1:]
	se.wake.Raise()
	for i, sub := range subs {
		if sub.query == nil {
			continue
		}
		if reply.Refusal != "" {
			err := refusedf("the server refuses: %s", reply.Refusal)
			if len(sub.waiting) == 0 {
				return err // it ran before, and there is no caller to tell
			}
			sub.settle(err)
			if sub.query, sub.indexes = nil, nil; !sub.started {
				delete(se.subs, sub.id)
			}
			continue
		}
		if wire.ID(reply.Subscriptions[i]) != sub.id {
			return refusedf("the server reads the query %.200q differently; use the same version of Twigcast on both", sub.xpath)
		}
		if !sub.started {
			sub.started, sub.position, sub.done = true, reply.Positions[i], reply.Positions[i]
			se.unsaved.members[sub.id] = struct{}{}
		}
		if sub.accepted = true; sub.done > reply.Positions[i] {
			se.acknowledge(sub)
		}
		sub.settle(nil)
	}
	return nil
}

func (se *session) assign(a *wire.Assignment) {
	parent := &se.server
	if len(a.Parent) > 0 {
		parent = &libp2p.AddrInfo{ID: libp2p.ID(a.Parent)}
		for _, raw := range a.Addrs {
			if addr, err := ma.NewMultiaddrBytes(raw); err == nil {
				parent.Addrs = append(parent.Addrs, addr)
			}
		}
		if se.circuits && !p2p.Loopback(se.server.Addrs...) {
			parent.Addrs = append(parent.Addrs, p2p.Circuit(se.server))
		}
	}
	depths := a.Depths
	for id, since := range a.Since.All() {
		var depth uint32
		if len(depths) > 0 {
			depth, depths = depths[0], depths[1:]
		}
		if sub := se.accepted(id); sub != nil {
			sub.parent, sub.depth, sub.until, sub.watch = parent, depth, max(sub.until, since), watch{}
			se.steer(sub)
		}
	}
}

// ping moves on the subscriptions that have nothing outstanding, and times the rest.
func (se *session) ping(ping *wire.Ping) {
	se.pong = true
	se.wake.Raise()
	// Pings that queued up while this process stood still are no relay's fault.
	elapsed := min(time.Since(se.pinged), se.pace.Ping())
	se.pinged = time.Now()
	for _, l := range se.uplinks {
		l.measure(elapsed)
	}
	maps.Copy(se.heads, ping.Heads)
	behind := maps.Collect(ping.Behind.All())
	for id, sub := range se.subs {
		if !sub.accepted {
			continue
		}
		if last := behind[id]; last > sub.position {
			se.time(sub, last, elapsed)
		} else {
			se.advance(sub, se.heads[sub.channel])
			se.steer(sub)
		}
	}
	se.closeIdleLinks()
}
