package server

import (
	"cmp"
	"maps"
	"runtime"
	"slices"

	"github.com/twigcast/twigcast/internal/wire"
)

// dismiss takes all of a session's subscriptions offline.
func (s *Server) dismiss(se *session) {
	se.ended = true
	s.release(se, slices.Collect(maps.Values(se.subs)))
	s.setBudget(se)
}

// dismissGently is dismiss for the session's own goroutine. It lets go of the
// lock now and then, so that a peer with very many subscriptions holds up nobody.
func (s *Server) dismissGently(se *session) {
	if se.ended {
		return
	}
	if se.ended = true; len(se.subs) > wire.Batch {
		s.setBudget(se)
		// The deepest go first, so that none has to find a new parent.
		type placed struct {
			*subscription
			depth int
		}
		all := make([]placed, 0, len(se.subs))
		for _, sub := range se.subs {
			all = append(all, placed{sub, sub.depth()})
		}
		slices.SortFunc(all, func(a, b placed) int { return cmp.Compare(b.depth, a.depth) })
		for batch := range slices.Chunk(all, wire.Batch) {
			var subs []*subscription
			for _, p := range batch {
				if p.session == se {
					subs = append(subs, p.subscription)
				}
			}
			s.release(se, subs)
			s.mu.Unlock()
			runtime.Gosched()
			s.mu.Lock()
		}
	}
	if s.sessions[se.peer] == se { // else a new session has dismissed it
		s.dismiss(se)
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
