package server

import (
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

type editionKey struct {
	channel string
	seq     uint64
}

// An edition is a document at hand. It never changes once it is in the cache.
type edition struct {
	key editionKey
	doc *codec.Document
	// sifted is set when doc lacks fragments that no query of its time needed.
	sifted bool
	// live is set when the channel's evaluator made the edition. Then sealed,
	// unless nothing matched, has the result of every query that the channel had.
	live    *channel
	sealed  *delivery.Delivery
	matched []*query
	stored  int64 // its compressed size

	size  int64
	added time.Time
}

// answers reports whether the edition knows a query's result, or that it has none.
func (ed *edition) answers(q *query) bool {
	return ed != nil && ed.live == q.channel && q.since < ed.key.seq
}

// cache saves reading and evaluating again; whatever is not in it comes from the log.
type cache struct {
	limit, bytes int64
	editions     map[editionKey]*edition
	order        []*edition
	loading      map[editionKey]func() (*edition, error)
}

func (s *Server) remember(ed *edition, now time.Time) {
	const perEdition, perPath, perMatch = 4 << 10, 300, 300
	ed.added, ed.size = now, int64(perEdition+perPath*len(ed.doc.Paths())+perMatch*len(ed.matched))
	for _, b := range ed.doc.Blocks() {
		ed.size += int64(b.Memory())
	}
	c := &s.cache
	c.editions[ed.key], c.order, c.bytes = ed, append(c.order, ed), c.bytes+ed.size
	s.trimCache(now)
}

// trimCache drops the oldest editions. A channel's newest one stays for a while
// whatever its size, since its links may not have picked it up yet.
func (s *Server) trimCache(now time.Time) {
	c := &s.cache
	var spared []*edition
	for c.bytes > c.limit && len(c.order) > 0 {
		ed := c.order[0]
		c.order[0], c.order = nil, c.order[1:]
		if ch := s.channels[ed.key.channel]; ch != nil && ch.head == ed.key.seq && now.Sub(ed.added) < s.pace.Blocked() {
			spared = append(spared, ed)
			continue
		}
		if c.bytes -= ed.size; c.editions[ed.key] == ed {
			delete(c.editions, ed.key)
		}
	}
	if len(spared) > 0 {
		c.order = slices.Concat(spared, c.order)
	}
}

// load returns an edition with the whole document, reading it once however many ask at a time.
func (s *Server) load(key editionKey) (*edition, error) {
	s.mu.Lock()
	ed, load := s.cache.editions[key], s.cache.loading[key]
	if ed != nil && ed.sifted {
		ed = nil
	}
	if ed == nil && load == nil {
		load = sync.OnceValues(func() (*edition, error) {
			doc, _, err := s.read(key, codec.Options{Limits: wire.AcceptedLimits()})
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.cache.loading, key)
			if err != nil {
				return nil, err
			}
			// Old documents, which one peer reads once, would push out the new.
			ed := &edition{key: key, doc: doc}
			if ch := s.channels[key.channel]; ch != nil && ch.head == key.seq && s.cache.editions[key] == nil {
				s.remember(ed, time.Now())
			}
			return ed, nil
		})
		s.cache.loading[key] = load
	}
	s.mu.Unlock()
	if ed != nil {
		return ed, nil
	}
	return load()
}
