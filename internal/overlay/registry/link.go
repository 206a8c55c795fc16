package registry

import (
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A Link carries all that one peer pulls from the server: its subscriptions at
// the top of the tree, and those that are catching up.
type Link struct {
	session     *Session
	wake, close func()
	closed      bool
	ready       []*cursor // may have something to be sent
}

// A cursor is a subscription's standing request on a link.
type cursor struct {
	link    *Link
	sub     *subscription
	slot    uint64
	until   uint64
	tickets bool
	queued  bool // in link.ready
	// Documents up to position are dealt with, and the peer knows so up to told.
	position, told uint64
	base           *delivery.Base // only the link's sender touches what this points to
}

func (c *cursor) wake() {
	if !c.queued && !c.link.closed {
		c.queued, c.link.ready = true, append(c.link.ready, c)
		c.link.wake()
	}
}

// stands reports whether the request has been neither replaced nor ended.
func (c *cursor) stands() bool { return c.sub.cursor == c }

func (c *cursor) end() {
	if c.stands() {
		c.sub.cursor = nil
	}
}

// OpenLink replaces a session's link. The registry calls wake when Plan may have
// something, and close when the link is to be hung up.
func (r *Registry) OpenLink(se *Session, wake, close func()) *Link {
	se.closeLink()
	se.link = &Link{session: se, wake: wake, close: close}
	return se.link
}

func (se *Session) closeLink() {
	if l := se.link; l != nil && !l.closed {
		l.closed, l.ready = true, nil
		l.close()
	}
}

// Pull applies a peer's message on its link.
func (r *Registry) Pull(l *Link, pull *wire.Pull) {
	if l.closed {
		return
	}
	for _, id := range pull.Cancel {
		if sub := l.session.subs[wire.ID(id)]; sub != nil {
			sub.cursor = nil
		}
	}
	for _, f := range pull.Follow {
		if sub := l.session.subs[wire.ID(f.Subscription)]; sub != nil {
			sub.cursor = &cursor{link: l, sub: sub, slot: f.Slot, until: f.Until, tickets: f.Tickets, position: f.Position, told: f.Position, base: f.ParseBase()}
			sub.cursor.wake()
		}
	}
	// A peer that asks again and again, and reads nothing, must not pile up requests.
	if len(l.ready) > 2*len(l.session.subs)+wire.Batch {
		l.ready = slices.DeleteFunc(l.ready, func(c *cursor) bool { return !c.stands() })
	}
}

// skips has slots by the position that they move to.
type skips map[uint64][]uint64

// tell notes that the peer must hear of a cursor's position.
func (sk *skips) tell(c *cursor) {
	if c.told < c.position {
		c.told = c.position
		put((*map[uint64][]uint64)(sk), c.position, append((*sk)[c.position], c.slot))
	}
}

func (sk skips) frames(dropped bool) (frames []*wire.Push) {
	for _, position := range slices.Sorted(maps.Keys(sk)) {
		slices.Sort(sk[position])
		for slots := range slices.Chunk(sk[position], wire.Batch) {
			frames = append(frames, &wire.Push{Skip: &wire.Skip{Slots: slots, Position: position, Dropped: dropped}})
		}
	}
	return frames
}
