package follow

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A Server is the other end of a session. Its functions must neither block nor call
// the follower.
type Server struct {
	libp2p.AddrInfo
	Protocol wire.Version
	Pace     wire.Pace
	// Circuits says that parents can also be dialled through the server.
	Circuits bool

	// Wake says that Requests has something to send at once, and WakeSoon that it has
	// acknowledgements, which can wait a little.
	Wake, WakeSoon func()
	// Dial starts to open a link. The caller then reports to LinkOpened and LinkEnded.
	Dial func(*Link) Transport
}

// A session is one connection to a server, with every link that follows from it. When
// it ends they all end, and the next begins from the positions alone.
type session struct {
	Server

	unasked   []*Subscription
	asked     [][]*Subscription // each request to subscribe that awaits its answer
	dropped   []uint64
	acks      map[wire.ID]uint64
	reports   []*wire.Report
	pong      bool
	busy      bool // see wire.Request.Busy
	departing bool // from this server, once the children have moved
	released  bool

	heads   map[string]uint64
	deleted map[string]*wire.Deleted // by channel
	pinged  time.Time
	links   map[libp2p.ID]*Link
}

// Connect starts a session, and asks for all active subscriptions in the order in
// which they were given, so that each session builds much the same tree.
func (f *Follower) Connect(server Server, now time.Time) {
	se := &session{Server: server, heads: map[string]uint64{}, pinged: now, links: map[libp2p.ID]*Link{}}
	for _, sub := range f.subs {
		if sub.query != nil {
			se.unasked = append(se.unasked, sub)
		}
	}
	slices.SortFunc(se.unasked, func(a, b *Subscription) int { return cmp.Compare(a.indexes[0], b.indexes[0]) })
	// The server times the first request, so one goes even without a subscription.
	f.session, se.pong = se, len(se.unasked) == 0
	se.Wake()
}

// Disconnect ends the session. Whatever its links still bring is passed over.
func (f *Follower) Disconnect() {
	for _, l := range f.session.links {
		l.slots = nil
	}
	for _, sub := range f.subs {
		sub.route = route{}
	}
	f.session = nil
	f.Relay.EndSession()
}

// Depart asks the server to move the peer's children, and reports whether none is left.
// Call it again until then.
func (f *Follower) Depart() (departed bool) {
	se := f.session
	if se != nil && !se.departing {
		se.departing = true
		se.Wake()
	}
	return se == nil || se.released && !f.Relay.Serving()
}

// Apply takes one of the server's updates. An error ends the session.
func (f *Follower) Apply(u *wire.Update, now time.Time) error {
	if u.Subscribed != nil {
		if err := f.applyAnswer(u.Subscribed); err != nil {
			return err
		}
	}
	for _, c := range u.Children {
		if err := f.Relay.UpdateChild(c, f.accepted(wire.ID(c.Parent)) != nil); err != nil {
			return err
		}
		if parent := f.accepted(wire.ID(c.Parent)); parent != nil && parent.paused != nil {
			f.syncRequest(parent) // it must now receive for the child's sake
		}
	}
	for _, a := range u.Assignments {
		f.assign(a)
	}
	for id, seq := range u.Fetch.All() {
		if sub := f.accepted(id); sub != nil {
			sub.until, sub.direct = max(sub.until, seq), max(sub.direct, seq)
			f.syncRequest(sub)
		}
	}
	for _, n := range u.Notices {
		if sub := f.accepted(wire.ID(n.Subscription)); sub != nil && !f.config.Congested() {
			f.enqueue(Item{Sub: sub, Notice: &Notice{Text: n.Text}})
		}
	}
	f.applyDeleted(u.Deleted)
	if u.Ping != nil {
		f.applyPing(u.Ping, now)
	}
	f.session.released = f.session.released || u.Released
	if u.Refusal != "" {
		return Refusef("the server refuses: %s", u.Refusal)
	}
	return nil
}

// accepted returns a subscription that the server has taken in this session.
func (f *Follower) accepted(id wire.ID) *Subscription {
	if sub := f.subs[id]; sub != nil && sub.accepted {
		return sub
	}
	return nil
}

func (f *Follower) applyAnswer(reply *wire.Subscribed) error {
	se := f.session
	if len(se.asked) == 0 || reply.Refusal == "" && min(len(reply.Positions), len(reply.Subscriptions)) != len(se.asked[0]) {
		return fmt.Errorf("%w: an answer that fits no request", wire.ErrMalformed)
	}
	subs := se.asked[0]
	se.asked = se.asked[1:]
	se.Wake()
	for i, sub := range subs {
		if sub.query == nil {
			continue
		}
		if reply.Refusal != "" {
			err := Refusef("the server refuses: %s", reply.Refusal)
			if len(sub.onAnswer) == 0 {
				return err // it ran before, and there is no caller to tell
			}
			sub.answered(err)
			if sub.query, sub.indexes = nil, nil; !sub.started {
				f.remove(sub)
			}
			continue
		}
		if wire.ID(reply.Subscriptions[i]) != sub.ID {
			return Refusef("the server reads the query %.200q differently; use the same version of Twigcast on both", sub.XPath)
		}
		if !sub.started {
			sub.started, sub.position, sub.done = true, reply.Positions[i], reply.Positions[i]
			f.unsaved.noteMember(sub.ID)
			if f.config.Changes && sub.from == OnlyNew && sub.position > 0 {
				f.askAgainForBaseline(sub)
				continue
			}
		}
		if sub.accepted = true; sub.done > reply.Positions[i] {
			f.acknowledge(sub)
		}
		sub.answered(nil)
	}
	return nil
}

// askAgainForBaseline moves a new subscription back by one document, now that the server
// has said which is the newest. The server takes a position only from a subscription that
// is new to the session, so this one is ended there first.
func (f *Follower) askAgainForBaseline(sub *Subscription) {
	se := f.session
	sub.baseline = sub.position
	sub.position, sub.done = sub.baseline-1, sub.baseline-1
	se.dropped, se.unasked = append(se.dropped, uint64(sub.ID)), append(se.unasked, sub)
}

func (f *Follower) assign(a *wire.Assignment) {
	server := &f.session.AddrInfo
	parent := server
	if len(a.Parent) > 0 {
		parent = &libp2p.AddrInfo{ID: libp2p.ID(a.Parent)}
		for _, raw := range a.Addrs {
			if addr, err := ma.NewMultiaddrBytes(raw); err == nil {
				parent.Addrs = append(parent.Addrs, addr)
			}
		}
		if f.session.Circuits {
			parent.Addrs = append(parent.Addrs, p2p.Circuit(*server))
		}
	}
	depths := a.Depths
	for id, since := range a.Since.All() {
		var depth uint32
		if len(depths) > 0 {
			depth, depths = depths[0], depths[1:]
		}
		if sub := f.accepted(id); sub != nil {
			sub.parent, sub.depth, sub.until, sub.timer = parent, depth, max(sub.until, since), stallTimer{}
			f.syncRequest(sub)
		}
	}
}

// applyPing moves on the subscriptions that have nothing outstanding, and times the rest.
func (f *Follower) applyPing(ping *wire.Ping, now time.Time) {
	se := f.session
	se.pong = true
	se.Wake()
	// Pings that queued up while this process stood still are no relay's fault.
	elapsed := min(now.Sub(se.pinged), se.Pace.Ping())
	se.pinged = now
	for _, l := range se.links {
		l.measure(elapsed)
	}
	maps.Copy(se.heads, ping.Heads)
	owed, heldUp := map[wire.ID]bool{}, map[wire.ID]bool{}
	for _, id := range ping.HeldUp {
		heldUp[wire.ID(id)] = true
	}
	for id, last := range ping.Behind.All() {
		if sub := f.accepted(id); sub != nil && last > sub.position {
			owed[id] = true
			f.timeParent(sub, last, heldUp[id], elapsed)
			// Waiting for its own consumer is no excuse.
			se.busy = se.busy || f.Relay.HasChildren(id) && sub.link != nil && !sub.link.blocked
		}
	}
	// Those that move in a way that others can see go in a fixed order.
	var noticeable []*Subscription
	for _, sub := range f.byAge {
		switch id := sub.ID; {
		case !sub.accepted || owed[id]:
		case sub.showing || sub.position < sub.until || sub.request.GetTicket() != nil || f.Relay.HasChildren(id):
			noticeable = append(noticeable, sub)
		default:
			f.advance(sub, se.heads[sub.Channel])
		}
	}
	for _, sub := range sortByID(noticeable) {
		f.advance(sub, se.heads[sub.Channel])
		f.syncRequest(sub)
	}
	f.closeIdleLinks()
}
