package server

import (
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/placement"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// dismiss takes all of a session's subscriptions offline.
func (s *Server) dismiss(se *session) {
	se.ended = true
	s.release(se, slices.Collect(maps.Values(se.subs)))
	s.setBudget(se)
}

// dismissGently is dismiss for the session's own goroutine, which may let go of the lock.
func (s *Server) dismissGently(se *session) {
	if se.ended {
		return
	}
	if se.ended = true; len(se.subs) > leaversAtOnce {
		s.setBudget(se)
		s.inTurns(se, slices.Collect(maps.Values(se.subs)), func(subs []*subscription) { s.release(se, subs) })
	}
	if s.sessions[se.peer] == se { // else a new session has dismissed it
		s.dismiss(se)
	}
}

// unsubscribe may let go of the lock.
func (s *Server) unsubscribe(se *session, ids []uint64) {
	var online []*subscription
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		switch sub := s.subscriptions[wire.ID(id)]; {
		case sub == nil || sub.Peer != se.peer:
		case sub.session == nil:
			s.forget(sub)
		default:
			online = append(online, sub)
		}
	}
	s.inTurns(se, online, func(subs []*subscription) {
		s.takeOffline(subs)
		for _, sub := range subs {
			s.forget(sub)
		}
	})
}

const leaversAtOnce = 16

// inTurns removes some of a session's subscriptions a few at a time, so that very
// many hold up nobody. The deepest go first, so that none has to find a new parent.
func (s *Server) inTurns(se *session, subs []*subscription, remove func([]*subscription)) {
	var byDepth [placement.MaxDepth + 1][]*subscription
	for _, sub := range subs {
		depth := sub.depth()
		byDepth[depth] = append(byDepth[depth], sub)
	}
	slices.Reverse(byDepth[:])
	turn := s.newTurn()
	for batch := range slices.Chunk(slices.Concat(byDepth[:]...), leaversAtOnce) {
		turn.yield()
		// Others may have dismissed the session meanwhile.
		remove(slices.DeleteFunc(batch, func(sub *subscription) bool { return sub.session != se }))
	}
}

func (s *Server) release(se *session, subs []*subscription) {
	if s.takeOffline(subs); se.transient {
		for _, sub := range subs {
			s.forget(sub)
		}
	}
}

// depth counts the relays above.
func (sub *subscription) depth() (n int) {
	for above := sub.parent; above != nil; above = above.parent {
		n++
	}
	return n
}
