package server

import (
	"slices"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sqit"
)

// sift reads a document, without the fragments that none of the evaluator's
// queries needs. The sieve has decided those that want only a match.
func (e *evaluator) sift(seq uint64) (*edition, *sqit.Sieve, error) {
	sieve := e.index.Sieve(func(id sqit.ID) sqit.Want { return e.queries[id].form.Want() }, sqit.Schedule{})
	ed := &edition{key: editionKey{e.channel.name, seq}, live: e.channel}
	var skipped int64
	doc, stored, err := e.read(ed.key, codec.Options{Limits: wire.AcceptedLimits(), Sift: func(f *codec.Fragment) (bool, error) {
		needed, err := sieve.Sift(f)
		if !needed {
			skipped += int64(f.Packed)
		}
		return needed, err
	}})
	if err != nil {
		return nil, nil, err
	}
	ed.doc, ed.stored, ed.sifted = doc, stored-skipped, skipped > 0
	opened, all := sieve.Fragments()
	if all == 0 {
		opened, all = len(doc.Blocks()), len(doc.Blocks())
	}
	e.fragments.Add(int64(all))
	e.fragmentsRead.Add(int64(opened))
	return ed, sieve, nil
}

// deliverable keeps of some matches what their queries' forms take.
func deliverable(matches []sqit.Match, queries map[sqit.ID]*query) []sqit.Match {
	kept := matches[:0]
	for _, m := range matches {
		if result, ok := queries[m.ID].form.Of(m.Result); ok {
			kept = append(kept, sqit.Match{ID: m.ID, Result: result})
		}
	}
	return kept
}

// demand is how often a channel's queries were subscribed to, when last counted.
type demand struct {
	list  []sqit.Demand
	until time.Time
}

// demands returns what a channel's documents are cut for. With very many queries
// it counts them seldom, so that a hundredth of the time goes on it at most.
func (s *Server) demands(channel string) []sqit.Demand {
	s.mu.Lock()
	defer s.mu.Unlock()
	ch, start := s.channels[channel], time.Now()
	if ch == nil {
		return nil
	}
	if start.After(ch.demand.until) {
		list := make([]sqit.Demand, 0, len(ch.queries))
		for _, q := range ch.queries {
			list = append(list, sqit.Demand{Query: q.Query, Frequency: len(q.subs)})
		}
		ch.demand = demand{slices.Clip(list), start.Add(100 * time.Since(start))}
	}
	return ch.demand.list
}
