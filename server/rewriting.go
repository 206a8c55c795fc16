package server

import (
	"errors"
	"maps"
	"runtime"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// No answer rests on a document's being valid: it may be older than the schema,
// or have raced with it. Placement takes what a schema proves as a guess, which
// brokenEdges checks, and the evaluator checks each document's paths.

// A rewriting is what a schema makes of a query.
type rewriting struct {
	schema *registered // nil for none
	placed *sxp.Query
	never  string // the notice, if it can never match
}

// rewrite takes a nil schema.
func (r *registered) rewrite(q *sxp.Query) rewriting {
	if r == nil {
		return rewriting{placed: q}
	}
	placed, never := r.Rewrite(q)
	if never != "" {
		never = "it can never match a document that is valid by the channel's schema: " + never
	}
	return rewriting{r, placed, never}
}

// rewriteAll fails only when the store is away. A schema that cannot be read
// stops publishers, and need not stop subscribers too.
func (s *Server) rewriteAll(channel string, queries []*sxp.Query) ([]rewriting, error) {
	r, err := s.schemaOf(s.ctx, channel)
	if errors.Is(err, store.ErrUnavailable) {
		return nil, err
	}
	all := make([]rewriting, len(queries))
	for i, q := range queries {
		all[i] = r.rewrite(q)
	}
	return all, nil
}

// adopt gives a query its rewriting, before its subscriptions are placed.
func (s *Server) adopt(q *query, r rewriting) {
	ch := q.channel
	if q.rewriting = r; r.schema != nil {
		ch.hadSchema = true
	}
	if r.schema != ch.schema {
		ch.mixed = true
		s.schemas.review.Raise()
	}
}

// leansOnSchema reports whether a subscription's parent may cover it only on
// valid documents.
func (sub *subscription) leansOnSchema() bool {
	return sub.query.channel.hadSchema && sub.parent != nil && !sxp.Covers(sub.parent.query.Query, sub.query.Query)
}

// followSchemas brings the channels' queries up to their schemas, whichever server
// of a cluster changed those.
func (s *Server) followSchemas() {
	changed, all := s.shared.Changed(schemaRecords), true
	for {
		s.mu.Lock()
		channels := slices.DeleteFunc(slices.Collect(maps.Values(s.channels)), func(ch *channel) bool { return !all && !ch.mixed })
		s.mu.Unlock()
		all = false
		for _, ch := range channels {
			r, err := s.schemaOf(s.ctx, ch.name)
			if all = errors.Is(err, store.ErrUnavailable); all {
				wake.Sleep(s.ctx, s.pace.Ping())
				s.schemas.review.Raise()
				break
			}
			s.review(ch, r)
		}
		select {
		case <-changed:
			changed, all = s.shared.Changed(schemaRecords), true
		case <-s.schemas.review:
		case <-s.ctx.Done():
			return
		}
	}
}

// review rewrites a channel's queries, a few at a time so that the server goes on.
// It moves only the subscriptions whose rewritten query has changed.
func (s *Server) review(ch *channel, r *registered) {
	const batch = 256
	var stale []*query
	s.mu.Lock()
	if ch.mixed || ch.schema != r {
		stale = slices.DeleteFunc(slices.Collect(maps.Values(ch.queries)), func(q *query) bool { return q.schema == r })
	}
	ch.schema, ch.mixed = r, false
	s.mu.Unlock()
	for queries := range slices.Chunk(stale, batch) {
		if s.ctx.Err() != nil {
			return
		}
		fresh := make([]rewriting, len(queries))
		for i, q := range queries {
			fresh[i] = r.rewrite(q.Query)
		}
		s.mu.Lock()
		var moved []*subscription
		for i, q := range queries {
			for _, sub := range q.subs {
				if fresh[i].never != "" && q.never == "" {
					sub.session.notify(sub, fresh[i].never)
				}
				if fresh[i].placed.Key() != q.placed.Key() {
					moved = append(moved, sub)
				}
			}
			s.adopt(q, fresh[i])
		}
		s.unplace(moved)
		for _, sub := range moved {
			s.place(sub)
		}
		s.mu.Unlock()
	}
}

// worthRewriting is the size of document from which rewritten queries repay their
// memory. A short message costs what its matches cost either way.
const worthRewriting = 256 << 10

// newChannelIndex uses chunks where they measure faster: for queries as written.
func newChannelIndex(r *registered) *sqit.Index {
	const paperChunks = 5
	if r != nil {
		return sqit.New()
	}
	return sqit.New(sqit.WithChunks(max(paperChunks, runtime.GOMAXPROCS(0))))
}

// indexed is a query as the evaluator's index has it.
func (e *evaluator) indexed(q *query) *sxp.Query {
	if e.schema == nil {
		return q.Query
	}
	rewritten, _ := e.schema.Loose().Rewrite(q.Query)
	return rewritten
}

// suit makes sure that the index's queries are exact on a document with some
// paths, and reports whether it had to build another index for that.
func (e *evaluator) suit(paths []codec.Path, size int) (rebuilt bool) {
	e.mu.Lock()
	want := e.channel.schema
	e.mu.Unlock()
	if want != nil && (want != e.schema && size < worthRewriting || !validate.Paths(want.Model(), paths)) {
		want = nil
	}
	if want == e.schema {
		return false
	}
	queries := slices.Collect(maps.Values(e.queries))
	e.schema, e.index, e.queries = want, newChannelIndex(want), make(map[sqit.ID]*query, len(queries))
	for queries := range slices.Chunk(queries, 4096) {
		forms := make([]*sxp.Query, len(queries))
		parallel.For(len(queries), func(i int) { forms[i] = e.indexed(queries[i]) })
		for i, q := range queries {
			q.entry = e.index.Insert(forms[i])
			e.queries[q.entry] = q
		}
	}
	return true
}
