package follow

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// slowestRate, in bytes a second, is the least at which a result counts as still coming.
const slowestRate = wire.FairRate / 8

// A Link carries all the subscriptions that one parent serves. The parent may be the
// server, or this very peer. Its exported fields never change.
type Link struct {
	Parent     libp2p.AddrInfo
	FromServer bool
	Protocol   wire.Version

	transport Transport
	opened    time.Time // zero while dialling
	slots     map[uint64]*Subscription
	lastSlot  uint64
	unsent    map[wire.ID]*wire.Follow // nil cancels
	// blocked says that the link waits for the consumer; wasBlocked, that it has done
	// so since the last ping.
	blocked, wasBlocked bool
	received            int64
	idle                time.Duration // of the time between the last two pings
	moving              bool          // at slowestRate or more, in that time
	unused              bool          // at the last ping
}

// Transport is the I/O of one link. Its methods must neither block nor call the follower.
type Transport interface {
	// Wake says that Pulls has something.
	Wake()
	// Received counts the bytes read so far.
	Received() int64
	// Close hangs up. With disconnect, nothing else needs the connection to the parent.
	Close(disconnect bool)
}

func (f *Follower) linkTo(parent libp2p.AddrInfo) *Link {
	se := f.session
	l := se.links[parent.ID]
	if l == nil {
		l = &Link{Parent: parent, FromServer: parent.ID == se.ID, Protocol: se.Protocol, slots: map[uint64]*Subscription{}}
		l.transport, se.links[parent.ID] = se.Dial(l), l
	}
	l.unused = false
	return l
}

func (l *Link) send(id wire.ID, req *wire.Follow) {
	if l.unsent == nil {
		l.unsent = map[wire.ID]*wire.Follow{}
		l.transport.Wake()
	}
	l.unsent[id] = req
}

// Pulls takes what the parent is still to be told.
func (l *Link) Pulls() []*wire.Pull {
	var cancel []uint64
	var follow []*wire.Follow
	for id, req := range l.unsent {
		if req == nil {
			cancel = append(cancel, uint64(id))
		} else {
			follow = append(follow, req)
		}
	}
	l.unsent = nil
	slices.Sort(cancel)
	return wire.Pulls(cancel, follow)
}

// SetBlocked records whether the link is held back because the consumer is behind.
// That time does not count against its parent.
func (l *Link) SetBlocked(blocked bool) { l.blocked, l.wasBlocked = blocked, true }

// LinkOpened is told that a link has been dialled.
func (f *Follower) LinkOpened(l *Link, now time.Time) { l.opened = now }

// LinkEnded is told that a link could not be opened, or has ended, and why. It finds
// its subscriptions another way. An error ends the session, or the peer if it is a Refusal.
func (f *Follower) LinkEnded(l *Link, cause error, now time.Time) error {
	se := f.session
	if se == nil || se.links[l.Parent.ID] != l {
		return nil
	}
	invalid := errors.Is(cause, wire.ErrMalformed) || errors.Is(cause, delivery.ErrInvalid)
	// A parent hangs up on a consumer that has not read for long, so a link that worked
	// for a while gets a second try.
	retry := !invalid && !l.opened.IsZero() && now.Sub(l.opened) > se.Pace.Ping()
	switch {
	case l.FromServer && invalid:
		return Refusef("cannot accept what the server sent: %w", cause)
	case l.FromServer && !retry && se.departing:
		return nil
	case l.FromServer && !retry:
		return fmt.Errorf("the link to the server failed: %w", cause)
	}
	delete(se.links, l.Parent.ID)
	for _, sub := range sortByID(slices.Collect(maps.Values(l.slots))) {
		if !l.opened.IsZero() {
			sub.lostLink = l.Parent.ID
		}
		switch {
		case retry:
			f.unfollow(sub)
			f.syncRequest(sub)
		case invalid:
			f.report(sub, wire.Fault_FAULT_INVALID, sub.position+1)
		default:
			f.report(sub, wire.Fault_FAULT_UNREACHABLE, sub.position+1)
		}
	}
	return nil
}

// measure works out for how much of the time since the last ping the link was neither
// busy nor held back by the consumer.
func (l *Link) measure(elapsed time.Duration) {
	if l.idle = 0; l.opened.IsZero() {
		return // dialling has its own limit
	}
	before := l.received
	l.received = l.transport.Received()
	if !l.blocked && !l.wasBlocked {
		l.idle = max(0, elapsed-time.Duration(l.received-before)*(time.Second/wire.FairRate))
	}
	l.moving = time.Duration(l.received-before)*(time.Second/slowestRate) > elapsed
	l.wasBlocked = false
}

// closeIdleLinks hangs up on relays that have served nothing for a whole ping.
func (f *Follower) closeIdleLinks() {
	links := f.session.links
	for _, id := range slices.Sorted(maps.Keys(links)) {
		switch l := links[id]; {
		case l.FromServer || len(l.slots) > 0:
		case !l.unused:
			l.unused = true
		default:
			delete(links, id)
			l.transport.Close(!f.Relay.Connected(id))
		}
	}
}
