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

// Update stores what change makes of a record, and starts again if another has changed
// it meanwhile. If change returns nil, nothing is stored.
func Update(ctx context.Context, records Records, kind, name string, change func(Record) ([]byte, error)) error {
	for {
		r, err := records.Get(ctx, kind, name)
		if err != nil {
			return err
		}
		value, err := change(r)
		if err != nil || value == nil {
			return err
		}
		if _, err := records.Put(ctx, kind, name, value, r.Revision); !errors.Is(err, ErrConflict) {
			return err
		}
	}
}

// recordCopy is the copy of the records in memory. Its zero value is empty.
type recordCopy struct {
	mu      sync.Mutex
	kinds   map[string]map[string]Record
	changed signals
}

func (s *recordCopy) get(kind, name string) Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.kinds[kind][name]
}

func (s *recordCopy) list(kind string) map[string]Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.kinds[kind])
}

// set removes the record when given the zero Record.
func (s *recordCopy) set(kind, name string, r Record) {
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

// all returns every record, by kind and name.
func (s *recordCopy) all() map[string]map[string]Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := map[string]map[string]Record{}
	for kind, records := range s.kinds {
		all[kind] = maps.Clone(records)
	}
	return all
}

// Changed implements Records.
func (s *recordCopy) Changed(kind string) <-chan struct{} {
	changed, _ := s.changed.next(kind) // there are few kinds, so they need not be released
	return changed
}
