package store

import (
	"context"
	"errors"
	"maps"
	"math"
	"sync"
)

// Records holds named values that every server of a cluster sees. A kind, such
// as "grants", is a word of lower-case letters; a name is any short string that
// is not empty. Methods may be called concurrently.
//
// Every record is also kept in memory, so reading one copies nothing. A read
// sees every write that returned before it began, on whichever server.
type Records interface {
	// Get returns a record, or the zero Record if there is none.
	Get(ctx context.Context, kind, name string) (Record, error)
	// List returns the records of a kind, by name.
	List(ctx context.Context, kind string) (map[string]Record, error)
	// Put stores a value durably and returns its revision. It fails with
	// ErrConflict unless the record is at the given revision: 0 for one that
	// does not exist, or AnyRevision.
	Put(ctx context.Context, kind, name string, value []byte, revision uint64) (uint64, error)
	// Delete removes a record, on the same condition as Put. Removing one that
	// does not exist does nothing.
	Delete(ctx context.Context, kind, name string, revision uint64) error
	// Changed returns a channel that is closed at the next change to a record of
	// the kind. To miss none, call it before reading.
	Changed(kind string) <-chan struct{}
}

// Record is a value, which its reader must not change, and the revision that
// stored it. Revisions are above 0 and grow with each write.
type Record struct {
	Value    []byte
	Revision uint64
}

// AnyRevision makes a write unconditional.
const AnyRevision = math.MaxUint64

// MaxRecord is the size of the largest value.
const MaxRecord = 32 << 20

var (
	// ErrConflict reports a record that is not at the expected revision.
	ErrConflict = errors.New("the record was changed meanwhile")

	errLargeRecord = errors.New("a record cannot be larger than 32 MiB")
)

// shelf is the copy of the records in memory. Its zero value is empty.
type shelf struct {
	mu      sync.Mutex
	kinds   map[string]map[string]Record
	changed signals
}

func (s *shelf) get(kind, name string) Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.kinds[kind][name]
}

func (s *shelf) list(kind string) map[string]Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.kinds[kind])
}

// set removes the record when given the zero Record.
func (s *shelf) set(kind, name string, r Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kinds == nil {
		s.kinds = map[string]map[string]Record{}
	}
	if s.kinds[kind] == nil {
		s.kinds[kind] = map[string]Record{}
	}
	if s.kinds[kind][name] = r; r.Revision == 0 {
		delete(s.kinds[kind], name)
	}
	s.changed.raise(kind)
}

// Changed implements Records.
func (s *shelf) Changed(kind string) <-chan struct{} { return s.changed.next(kind) }

// signals wakes those who wait for something that has a name. Its zero value is ready.
type signals struct {
	mu      sync.Mutex
	waiting map[string]chan struct{}
}

// next returns a channel that the next raise of name closes.
func (s *signals) next(name string) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting == nil {
		s.waiting = map[string]chan struct{}{}
	}
	if s.waiting[name] == nil {
		s.waiting[name] = make(chan struct{})
	}
	return s.waiting[name]
}

func (s *signals) raise(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.waiting[name]; c != nil {
		close(c)
		delete(s.waiting, name)
	}
}
