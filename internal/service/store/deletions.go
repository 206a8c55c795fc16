package store

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"
)

// DeletionsKind is the kind of the records that have, by channel, Deletions as JSON.
const DeletionsKind = "deletions"

// deletionsVersion is in those records, and in JetStream's of replacementsKind.
const deletionsVersion = 1

// Deletions says which of a channel's documents an operator has deleted. Its reader
// must not change it.
type Deletions struct {
	// Through is the channel's head when it was last deleted as a whole, or 0.
	Through uint64 `json:"through,omitempty"`
	// Seqs has the later documents that were deleted one by one, ascending. Those that
	// retention has passed may be missing.
	Seqs []uint64 `json:"seqs,omitempty"`
}

// Has reports whether a document was deleted.
func (d Deletions) Has(seq uint64) bool { return d.count(seq-1, seq) > 0 }

// count returns how many of the documents after one number, up to another, were deleted.
func (d Deletions) count(after, last uint64) uint64 {
	if after >= last {
		return 0
	}
	from, _ := slices.BinarySearch(d.Seqs, after+1)
	to, _ := slices.BinarySearch(d.Seqs, last+1)
	return max(after, min(last, d.Through)) - after + uint64(to-from)
}

// Remaining counts the documents of an extent that were not deleted.
func (d Deletions) Remaining(x Extent) uint64 {
	return x.Head - x.Dropped - d.count(x.Dropped, x.Head)
}

// Newest returns the last document of an extent that was not deleted, or 0.
func (d Deletions) Newest(x Extent) uint64 {
	for seq := x.Head; seq > max(x.Dropped, d.Through); seq-- {
		if !d.Has(seq) {
			return seq
		}
	}
	return 0
}

// A deletionRecord is Deletions, and what the stores need to carry them out.
type deletionRecord struct {
	Deletions
	// Unerased has the deleted documents whose content may still be in storage. One that
	// is not above Through stands for all up to there.
	Unerased []uint64 `json:"unerased,omitempty"`
	// Total is the sum of the channel's sizes up to Through, and Message the number of
	// the fence that JetStream has after it.
	Total   int64  `json:"total,omitempty"`
	Message uint64 `json:"message,omitempty"`
	// Freed has, by a frame's first document, how much smaller the frame has become.
	// The running totals in later frames still count its old size.
	Freed map[uint64]int64 `json:"freed,omitempty"`
}

// extent is floor.extent with the deletions taken into account.
func (d deletionRecord) extent(start floor, head frameInfo) Extent {
	x := start.extent(head)
	x.Dropped = max(x.Dropped, min(d.Through, x.Head))
	for first, bytes := range d.Freed {
		if first >= start.needed {
			x.Bytes -= bytes
		}
	}
	x.Bytes = max(x.Bytes, 0)
	return x
}

// versioned is the form in which a value of type T is stored.
type versioned[T any] struct {
	Version int `json:"version"`
	Value   T   `json:"value"`
}

func marshalVersioned[T any](value T) []byte {
	data, _ := json.Marshal(versioned[T]{deletionsVersion, value}) // of numbers and strings
	return data
}

// parseVersioned gives the zero value for a record that does not exist.
func parseVersioned[T any](channel string, r Record) (T, error) {
	var v versioned[T]
	if r.Revision != 0 && (json.Unmarshal(r.Value, &v) != nil || v.Version != deletionsVersion) {
		return *new(T), fmt.Errorf("the record of what was deleted from channel %q is damaged, or of a later release", channel)
	}
	return v.Value, nil
}

// parsedRecords spares readers parsing a channel's record again while it stays the same.
// Its zero value is empty.
type parsedRecords[T any] struct {
	mu        sync.Mutex
	byChannel map[string]parsedRecord[T]
}

type parsedRecord[T any] struct {
	revision uint64
	value    T
	err      error
}

// parse also reports whether it had not seen the record before.
func (p *parsedRecords[T]) parse(channel string, r Record) (value T, isNew bool, err error) {
	if r.Revision == 0 {
		return value, false, nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	known := p.byChannel[channel]
	if isNew = known.revision != r.Revision; isNew {
		known.revision = r.Revision
		known.value, known.err = parseVersioned[T](channel, r)
		if p.byChannel == nil {
			p.byChannel = map[string]parsedRecord[T]{}
		}
		p.byChannel[channel] = known
	}
	return known.value, isNew, known.err
}

// deletions returns a channel's record as this server last heard of it. Whoever first
// sees a deletion also takes the document out of the cache.
func (r *reader) deletions(channel string) (deletionRecord, error) {
	d, isNew, err := r.parsedDeletions.parse(channel, r.source.get(DeletionsKind, channel))
	if isNew {
		r.recent.forget(channel, d.Deletions)
	}
	return d, err
}
