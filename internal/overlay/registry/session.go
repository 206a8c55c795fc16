package registry

import (
	"cmp"
	"iter"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// maxChildren bounds the budget that a peer may declare.
const maxChildren = 1024

// A Client is a peer that has connected.
type Client struct {
	Peer     peer.ID
	IP       net.IP // where the server sees it
	Protocol wire.Version
	Hello    *wire.Hello
	// Wake says that Session.Updates has something.
	Wake func()
}

// A Session is one peer's control stream.
type Session struct {
	Client
	owner  *peerState
	addrs  []ma.Multiaddr
	budget int

	ended    bool // its subscriptions are offline or on their way, and it can get no more
	subs     map[wire.ID]*subscription
	groups   map[*Group]int // how many of its subscriptions each has
	behind   map[*subscription]struct{}
	children int // subscriptions of other peers that it relays to
	link     *Link
	measures
	pinging
	pending
}

// Open starts a session. It replaces any earlier one of the peer, which may not
// yet have timed out.
func (r *Registry) Open(client Client, now time.Time) *Session {
	r.now = now
	if old := r.peer(client.Peer).session; old != nil {
		r.Refuse(old, "another process has connected with this peer's identity", now)
	}
	se := &Session{
		Client: client, owner: r.peer(client.Peer), budget: int(min(client.Hello.MaxChildren, maxChildren)),
		subs: map[wire.ID]*subscription{}, groups: map[*Group]int{}, behind: map[*subscription]struct{}{},
	}
	for _, raw := range client.Hello.Addrs[:min(len(client.Hello.Addrs), wire.MaxAddrs)] {
		if addr, err := ma.NewMultiaddrBytes(raw); err == nil {
			se.addrs = append(se.addrs, addr)
		}
	}
	se.owner.session, se.asked = se, now
	r.startFor(se.owner, func() bool {
		r.updateBudget(se)
		return true
	})
	return se
}

// Session returns a peer's session, or nil if it has none that goes on.
func (r *Registry) Session(id peer.ID) *Session {
	if p := r.peers[id]; p != nil && p.session != nil && !p.session.ended {
		return p.session
	}
	return nil
}

// Sessions yields the sessions that go on, in no order.
func (r *Registry) Sessions() iter.Seq[*Session] {
	return func(yield func(*Session) bool) {
		for id := range r.peers {
			if se := r.Session(id); se != nil && !yield(se) {
				return
			}
		}
	}
}

// Ended reports whether the session was closed, refused or released.
func (se *Session) Ended() bool { return se.ended }

// Channels yields the channels that the session subscribes to, some more than once.
func (se *Session) Channels() iter.Seq[string] {
	return func(yield func(string) bool) {
		for g := range se.groups {
			if !yield(g.Channel) {
				return
			}
		}
	}
}

// Close is told that a session's stream has ended. Its subscriptions go offline.
func (r *Registry) Close(se *Session, now time.Time) {
	r.now = now
	r.end(se, nil)
	se.closeLink()
	if se.owner.session == se {
		se.owner.session = nil
		r.dropIfUnused(se.owner)
	}
}

// Refuse ends a session for good, and has the peer told why.
func (r *Registry) Refuse(se *Session, why string, now time.Time) {
	r.now = now
	r.end(se, nil)
	se.closeLink()
	se.refusal = why
	se.Wake()
}

// Leave moves the children of a peer that is about to stop, and then releases it.
func (r *Registry) Leave(se *Session, now time.Time) {
	r.now = now
	r.end(se, func() {
		se.released = true
		se.Wake()
	})
}

// RemovePeer ends a peer's session and forgets its subscriptions. It reports
// false for a peer that it knows nothing of.
func (r *Registry) RemovePeer(id peer.ID, why string, now time.Time) bool {
	r.now = now
	p := r.peers[id]
	if p == nil {
		return false
	}
	if p.session != nil {
		r.Refuse(p.session, why, now)
	}
	r.startFor(p, r.forgetOffline(p, func(*subscription) bool { return true }))
	return true
}

// end takes a session's subscriptions offline, and then calls finish.
func (r *Registry) end(se *Session, finish func()) {
	if se.ended {
		return
	}
	se.ended = true
	r.noteEnded(se.Peer)
	list := func() []*subscription {
		// A few subscriptions leave in one step, in which their children inherit their
		// places. Many must first lose their children, or they would be given more.
		if len(se.subs) > stepSize {
			r.updateBudget(se)
		}
		return deepestFirst(slices.Collect(maps.Values(se.subs)))
	}
	r.startFor(se.owner, inSteps(list, func(subs []*subscription) {
		r.takeOffline(subs)
		if se.Hello.Transient {
			r.forget(subs...)
		}
	}, func() {
		r.updateBudget(se)
		call(finish)
	}))
}

// deepestFirst orders subscriptions that are about to leave, so that none has to
// find a new parent among the others.
func deepestFirst(subs []*subscription) []*subscription {
	var byDepth [placement.MaxDepth + 1][]*subscription
	for _, sub := range subs {
		above := max(0, placement.MaxDepth-sub.depth()) // the simulator has trees without that bound
		byDepth[above] = append(byDepth[above], sub)
	}
	for _, level := range byDepth {
		sortByID(level)
	}
	return slices.Concat(byDepth[:]...)
}

func sortByID(subs []*subscription) []*subscription {
	slices.SortFunc(subs, func(a, b *subscription) int { return cmp.Compare(a.id, b.id) })
	return subs
}

// Acknowledge records positions up to which a peer has delivered.
func (r *Registry) Acknowledge(se *Session, positions *wire.Positions) {
	for id, seq := range positions.All() {
		if sub := se.subs[id]; sub != nil && seq > sub.Acked {
			sub.Acked = seq
			r.changed[id] = struct{}{}
			if !sub.behind() {
				delete(se.behind, sub)
			}
		}
	}
}
