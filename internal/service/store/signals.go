package store

import "sync"

// signals wakes those who wait for something that has a name. Its zero value is ready.
type signals struct {
	mu      sync.Mutex
	waiting map[string]*signal
}

type signal struct {
	raised  chan struct{}
	waiters int
}

// next returns a channel that the next raise of name closes. Call release when
// done waiting, so that a name that is never raised is forgotten.
func (s *signals) next(name string) (raised <-chan struct{}, release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting == nil {
		s.waiting = map[string]*signal{}
	}
	shared := s.waiting[name]
	if shared == nil {
		shared = &signal{raised: make(chan struct{})}
		s.waiting[name] = shared
	}
	shared.waiters++
	return shared.raised, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		shared.waiters--
		if shared.waiters == 0 && s.waiting[name] == shared {
			delete(s.waiting, name)
		}
	}
}

func (s *signals) raise(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if shared := s.waiting[name]; shared != nil {
		close(shared.raised)
		delete(s.waiting, name)
	}
}
