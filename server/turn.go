package server

import (
	"runtime"
	"sync"
	"time"
)

// longestTurn is about how long work on many subscriptions keeps Server.mu at a
// stretch. A document takes that lock some ten times on its way to a peer.
const longestTurn = time.Millisecond

// A turn is a long hold on a lock, which others may interrupt.
type turn struct {
	held  *sync.Mutex
	began time.Time
}

// newTurn is for a caller that holds Server.mu.
func (s *Server) newTurn() turn { return turn{&s.mu, time.Now()} }

// yield lets those who wait have the lock, once the turn is over. Whatever the
// lock guards may have changed when it returns.
func (t *turn) yield() {
	if time.Since(t.began) >= longestTurn {
		t.held.Unlock()
		runtime.Gosched()
		t.held.Lock()
		t.began = time.Now()
	}
}
