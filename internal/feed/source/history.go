package source

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"iter"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/internal/service/store"
)

const (
	// historyKind is the kind of the records named ID/SHARD. A source's items are
	// spread over them, so that a large folder neither rewrites all of its history
	// for each file, nor leaves a deleted record in JetStream for each.
	historyKind = "sourcehistory"
	shards      = 256
	// recordVersion is in every record of this package.
	recordVersion = 1
)

// An item is what is remembered of one page, link or file.
type item struct {
	// Documents has the digests of its last version's documents.
	Documents []uint64 `json:"documents,omitempty"`
	// Chain changes with each version, and goes into the idempotency keys of the
	// next. So content that comes back after a change is published again.
	Chain string `json:"chain,omitempty"`
	// Root is the local name of the last root element, and Published when that
	// document was. An index has no such time.
	Root      string    `json:"root,omitempty"`
	Published time.Time `json:"published,omitzero"`
	Pending   *intent   `json:"pending,omitempty"`
	// Release1 is the SHA-256 of the content that release 1 last published.
	Release1 string `json:"release1,omitempty"`

	freshness
}

// freshness is what spares reading an item again.
type freshness struct {
	// Stamp is a file's size and time, or the digest of a link's entry.
	Stamp string `json:"stamp,omitempty"`
	fetch.Validators
	// Fetched is the last request that was answered in full.
	Fetched time.Time `json:"fetched,omitzero"`
	// Frozen says that the content has changed while the validators did not.
	Frozen bool `json:"frozen,omitempty"`
	// Gone is when a link left its index.
	Gone time.Time `json:"gone,omitzero"`
}

type shard struct {
	Version  int             `json:"version"`
	Items    map[string]item `json:"items"`
	revision uint64
	unsaved  bool
}

// history is one source's items. Each write is conditional on the revision that
// was read, so a server that has lost a source cannot go on publishing from it.
// After an error a history must be loaded again.
type history struct {
	records store.Records
	id      string
	shards  map[string]*shard
}

func loadHistory(ctx context.Context, records store.Records, id string) (*history, error) {
	all, err := records.List(ctx, historyKind)
	if err != nil {
		return nil, err
	}
	h := &history{records, id, map[string]*shard{}}
	for name, r := range all {
		if !strings.HasPrefix(name, id+"/") {
			continue
		}
		s := &shard{revision: r.Revision}
		if err := json.Unmarshal(r.Value, s); err != nil || s.Version != recordVersion || s.Items == nil {
			return nil, fmt.Errorf("the source's history is damaged, or of a later release (record %s)", name)
		}
		h.shards[name] = s
	}
	return h, nil
}

func (h *history) shardOf(name string) *shard {
	key := fmt.Sprintf("%s/%02x", h.id, crc32.ChecksumIEEE([]byte(name))%shards)
	if h.shards[key] == nil {
		h.shards[key] = &shard{Version: recordVersion, Items: map[string]item{}}
	}
	return h.shards[key]
}

func (h *history) get(name string) item { return h.shardOf(name).Items[name] }

// set and forget last only once save has been called.
func (h *history) set(name string, it item) {
	s := h.shardOf(name)
	s.Items[name], s.unsaved = it, true
}

func (h *history) forget(name string) {
	s := h.shardOf(name)
	delete(s.Items, name)
	s.unsaved = true
}

func (h *history) all() iter.Seq2[string, item] {
	return func(yield func(string, item) bool) {
		for _, s := range h.shards {
			for name, it := range s.Items {
				if !yield(name, it) {
					return
				}
			}
		}
	}
}

func (h *history) save(ctx context.Context) error {
	for key, s := range h.shards {
		if !s.unsaved {
			continue
		}
		value, err := json.Marshal(s)
		if err == nil {
			s.revision, err = h.records.Put(ctx, historyKind, key, value, s.revision)
		}
		if err != nil {
			return storageError{fmt.Errorf("cannot save the source's history: %w", err)}
		}
		s.unsaved = false
	}
	return nil
}

// A storageError ends a poll, and leaves it unknown what was stored.
type storageError struct{ error }

func (e storageError) Unwrap() error { return e.error }
