package store

import (
	"sync"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/cache"
)

const (
	recentBytes, recentLifetime = 32 << 20, 10 * time.Second
	baseBytes                   = 128 << 20
)

// recent keeps parsed documents, so that those who follow a channel need not read
// back what was just appended. Losing one costs only time, or the bytes of a delta.
type recent struct {
	mu        sync.Mutex
	documents cache.Cache[documentID, recentDocument]
	// bases has each channel's newest document, unless that is a message. The next
	// is coded against it, however long that takes to come.
	bases cache.Cache[string, Stored]
}

type documentID struct {
	channel string
	seq     uint64
}

type recentDocument struct {
	Stored
	added time.Time
}

func newRecent() *recent {
	r := new(recent)
	r.documents.Limit, r.bases.Limit = recentBytes, baseBytes
	return r
}

// LimitCache implements Log.
func (r *reader) LimitCache(bytes int64) {
	r.recent.mu.Lock()
	defer r.recent.mu.Unlock()
	r.recent.documents.Limit, r.recent.bases.Limit = min(bytes/4, recentBytes), min(bytes/2, baseBytes)
}

// memoryOf also counts something for a document that is not there.
func memoryOf(doc *codec.Document) int64 {
	memory := int64(100)
	if doc != nil {
		for _, b := range doc.Blocks() {
			memory += int64(b.Memory())
		}
	}
	return memory
}

// get returns the zero Stored for a document that is not at hand.
func (r *recent) get(channel string, seq uint64) Stored {
	r.mu.Lock()
	defer r.mu.Unlock()
	if found, ok := r.documents.Get(documentID{channel, seq}); ok {
		return found.Stored
	} else if base, _ := r.bases.Get(channel); base.Seq == seq {
		return base
	}
	return Stored{}
}

func (r *recent) add(channel string, s Stored) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.put(channel, s, time.Now())
}

func (r *recent) put(channel string, s Stored, now time.Time) {
	// One that cannot stay must not push the others out first.
	if memory := memoryOf(s.Doc); memory <= r.documents.Limit {
		r.documents.Put(documentID{channel, s.Seq}, recentDocument{s, now}, memory)
	}
}

// appended takes the documents of a frame that has been stored.
func (r *recent) appended(channel string, out outgoing) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.bases.Delete(channel)
	for _, a := range out.documents {
		if a.doc == nil || a.doc.Size() > maxParsedSize {
			continue
		}
		stored := Stored{Entry: a.Entry, Doc: a.doc}
		r.put(channel, stored, out.time)
		if out.form != formMessages {
			r.bases.Put(channel, stored, memoryOf(a.doc))
		}
	}
}

// expire gives back the memory of a log that has gone quiet.
func (r *recent) expire(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, found := range r.documents.All() {
		if now.Sub(found.added) < recentLifetime {
			return
		}
		r.documents.Delete(id)
	}
}

// forget drops a channel's deleted documents.
func (r *recent) forget(channel string, deleted Deletions) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.documents.All() {
		if id.channel == channel && deleted.Has(id.seq) {
			r.documents.Delete(id)
		}
	}
	if base, ok := r.bases.Get(channel); ok && deleted.Has(base.Seq) {
		r.bases.Delete(channel)
	}
}
