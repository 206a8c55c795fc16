package server

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
)

// maxHints bounds the queries that are examined for a hint on one document.
const maxHints = 256

// An evaluator runs all of a channel's queries together on each new document.
// It reads from the log, so a publisher never waits for it.
type evaluator struct {
	*Server
	channel *channel
	index   *sqit.Index
	queries map[sqit.ID]*query
	schema  *registered // what the index's queries are rewritten with, if anything
}

// A match is a query's result on a document.
type match struct {
	query  *query
	result sqit.Result
}

func (s *Server) evaluateChannel(ctx context.Context, ch *channel, head uint64) {
	e := evaluator{s, ch, newChannelIndex(nil), map[sqit.ID]*query{}, nil}
	if newest, err := s.load(editionKey{ch.name, head}); err == nil {
		s.mu.Lock()
		if ctx.Err() == nil {
			s.move(s.places.Learn(ch.name, newest.doc.Paths()))
		}
		s.mu.Unlock()
	}
	for ctx.Err() == nil {
		err := s.log.Wait(ctx, ch.name, head)
		if err == nil {
			err = e.evaluate(head + 1)
		}
		switch {
		case err == nil:
			head++
		case isLost(err):
			head++
			e.passOver(head)
		case ctx.Err() == nil:
			log.Errorw("cannot read a document; trying again", "channel", ch.name, "seq", head+1, "error", err)
			wake.Sleep(ctx, s.pace.Ping())
		}
	}
}

// isLost tells a document that is gone for good from a failure that may pass.
func isLost(err error) bool {
	return errors.Is(err, store.ErrGone) || errors.Is(err, codec.ErrCorrupt)
}

func (e *evaluator) evaluate(seq uint64) error {
	unhinted := e.claim(seq)
	ed, sieve, err := e.sift(seq)
	for err == nil && e.suit(ed.doc.Structure(), ed.doc.Size()) {
		ed, sieve, err = e.sift(seq)
	}
	if err != nil {
		return err
	}
	doc := ed.doc
	var matches []match
	for _, m := range deliverable(sieve.Merge(e.index.Evaluate(doc)), e.queries) {
		matches = append(matches, match{e.queries[m.ID], m.Result})
	}
	answers := e.answers(matches, ed)
	if ed.sealed, err = e.seal(ed.key, doc, answers); err != nil {
		return err
	}
	e.hint(unhinted, doc, ed.sealed)
	broken := e.brokenEdges(ed)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.channels[e.channel.name] == e.channel {
		now := time.Now()
		e.channel.head = seq
		e.remember(ed, now)
		e.disseminate(ed, broken, now)
	}
	return nil
}

// claim fixes the set of queries that a document is evaluated for, and brings
// the index up to it.
func (e *evaluator) claim(seq uint64) (unhinted []hintee) {
	ch := e.channel
	e.mu.Lock()
	ch.claimed = seq
	stale := slices.Collect(maps.Keys(ch.stale))
	if len(stale) > 0 {
		ch.stale = map[*query]struct{}{}
	}
	for sub := range ch.unhinted {
		if len(unhinted) < maxHints && sub.Acked < seq {
			unhinted = append(unhinted, hintee{sub, sub.query})
		}
	}
	if len(ch.unhinted) > 0 {
		ch.unhinted = map[*subscription]struct{}{}
	}
	e.mu.Unlock()
	for _, q := range stale {
		if q.indexed {
			e.index.Delete(q.entry)
			delete(e.queries, q.entry)
		} else {
			q.indexed, q.entry = true, e.index.Insert(e.indexed(q))
			e.queries[q.entry] = q
		}
	}
	return unhinted
}

// answers lists the matches in the order of the delivery tree, which keeps the
// proofs of those below one relay short.
func (e *evaluator) answers(matches []match, ed *edition) []delivery.Answer {
	type placed struct {
		match
		path []wire.ID
	}
	all := make([]placed, len(matches))
	e.mu.Lock()
	defer e.mu.Unlock()
	for i, m := range matches {
		all[i].match = m
		if subs := m.query.subs; len(subs) > 0 {
			for sub := subs[0]; sub != nil; sub = sub.parent {
				all[i].path = append(all[i].path, sub.id)
			}
			slices.Reverse(all[i].path)
		}
	}
	slices.SortFunc(all, func(a, b placed) int { return slices.Compare(a.path, b.path) })
	answers := make([]delivery.Answer, len(all))
	for i, m := range all {
		// Only a retry after a failed read can find a query that came too late.
		answers[i] = delivery.Answer{Query: m.query.id, After: min(m.query.last, ed.key.seq-1), Result: m.result, MaxFragment: m.query.form.MaxFragment}
		ed.matched = append(ed.matched, m.query)
	}
	return answers
}

// seal returns nil when no query has a result.
func (s *Server) seal(key editionKey, doc *codec.Document, answers []delivery.Answer) (*delivery.Delivery, error) {
	if err := doc.Err(); err != nil || len(answers) == 0 {
		return nil, err
	}
	return delivery.Seal(s.key, key.channel, key.seq, doc, answers)
}

// passOver deals with a document that retention dropped, or the disk damaged,
// before it was evaluated. Every subscription is sent to ask for it, and so to
// be told that it is missing.
func (e *evaluator) passOver(seq uint64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.channel.head, e.channel.claimed = seq, seq
	for _, q := range e.channel.queries {
		e.advance(q, seq)
		q.since = seq
		for _, sub := range q.subs {
			if sub.parent != nil {
				sub.fetchFromServer(seq)
			}
		}
	}
}

// A hintee is a subscription that meets its first document.
type hintee struct {
	sub   *subscription
	query *query
}

// hint tells subscribers whose query matches nothing if a namespace is why.
func (s *Server) hint(hintees []hintee, doc *codec.Document, sealed *delivery.Delivery) {
	for _, h := range hintees {
		if hasResult(sealed, h.query) {
			continue
		}
		if text := sqit.Hint(h.query.Query, doc); text != "" {
			s.mu.Lock()
			if h.sub.session != nil {
				h.sub.session.notify(h.sub, text)
			}
			s.mu.Unlock()
		}
	}
}

func hasResult(sealed *delivery.Delivery, q *query) bool {
	if sealed == nil {
		return false
	}
	_, ok := sealed.After(q.id)
	return ok
}
