package matcher

import (
	"context"
	"errors"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// What queries may cost on one document while they share an index, in the units of
// sqit.DefaultBudget: each of them, and all together. One that needs more is
// isolated, and gets the full budget there.
const (
	sharedBudget       = 1 << 20
	totalBudget        = 8 * sharedBudget
	totalBudgetPerByte = 128
)

// An index is some queries that are evaluated together.
type index struct {
	sqit    *sqit.Index
	queries map[sqit.ID]*registry.Query
	ids     map[*registry.Query]sqit.ID
	// fullBudget is set for the index of an isolated query.
	fullBudget bool
	tuner      *chunkTuner // nil for an index without chunks
}

func newIndex(fullBudget bool, options ...sqit.Option) *index {
	return &index{sqit.New(options...), map[sqit.ID]*registry.Query{}, map[*registry.Query]sqit.ID{}, fullBudget, nil}
}

// insert adds a query in some form, unless the index has it.
func (ix *index) insert(q *registry.Query, form *sxp.Query) {
	if _, ok := ix.ids[q]; !ok {
		id := ix.sqit.Insert(form)
		ix.queries[id], ix.ids[q] = q, id
	}
}

func (ix *index) insertAll(queries []*registry.Query) {
	for _, q := range queries {
		ix.insert(q, q.Query)
	}
}

func (ix *index) delete(q *registry.Query) {
	if id, ok := ix.ids[q]; ok {
		ix.sqit.Delete(id)
		delete(ix.queries, id)
		delete(ix.ids, q)
	}
}

// An evaluation is the outcome of index.evaluate.
type evaluation struct {
	// costly has the queries that did not fit the shared budget. They have left the
	// index, and have no match in any of the documents.
	costly []*registry.Query
	// cost is that of an isolated query.
	cost registry.Cost
}

// errNeedsWhole reports that some query cannot be answered a block at a time.
var errNeedsWhole = errors.New("a query needs the whole document")

// run evaluates on a document, or on one block of a huge one.
func (ix *index) run(ctx context.Context, d *registry.Document, options sqit.EvaluateOptions) ([]sqit.Match, error) {
	if !d.Huge {
		if ix.tuner != nil && d.Doc.Size() > worthChunking {
			var done func()
			options.NoChunks, done = ix.tuner.begin(d.Doc.Size())
			defer done()
		}
		return ix.sqit.EvaluateContext(ctx, d.Doc, options)
	}
	matches, ok, err := ix.sqit.EvaluatePartContext(ctx, d.Doc, options)
	if err == nil && !ok {
		err = errNeedsWhole
	}
	return matches, err
}

// evaluate gives each document its matches. The sieve, if any, is the one that the
// only document was read with.
func (ix *index) evaluate(ctx context.Context, docs []registry.Document, sieve *sqit.Sieve) (ev evaluation, err error) {
	for i := range docs {
		d := &docs[i]
		options := sqit.EvaluateOptions{Now: d.Time, Budget: sharedBudget, TotalBudget: totalBudget + totalBudgetPerByte*int64(d.Doc.Size())}
		matches, err := ix.run(ctx, d, options)
		if err == nil && ix.fullBudget && slices.ContainsFunc(matches, overBudget) {
			ev.cost = max(ev.cost, registry.Costly)
			matches, err = ix.run(ctx, d, sqit.EvaluateOptions{Now: d.Time})
		}
		if err != nil {
			return ev, err
		}
		if sieve != nil {
			matches = sieve.Merge(matches)
		}
		kept := make([]registry.Match, 0, len(matches))
		for _, m := range matches {
			q := ix.queries[m.ID]
			if overBudget(m) && !ix.fullBudget {
				ev.costly = append(ev.costly, q)
				ix.delete(q)
				continue
			}
			if overBudget(m) {
				ev.cost = registry.OverBudget
			}
			if result, ok := q.Form.Of(m.Result); ok {
				kept = append(kept, registry.Match{Query: q, Result: result})
			}
		}
		d.SetMatches(kept)
		if err := d.Doc.Err(); err != nil {
			return ev, &LostError{Cause: err} // only a document that comes alone is unpacked this late
		}
	}
	if len(ev.costly) > 0 {
		keepMatches(docs, func(q *registry.Query) bool { _, ok := ix.ids[q]; return ok })
	}
	return ev, nil
}

func overBudget(m sqit.Match) bool { return m.Err != nil && errors.Is(m.Err, sqit.ErrBudget) }

func keepMatches(docs []registry.Document, wanted func(*registry.Query) bool) {
	for i := range docs {
		docs[i].Matches = slices.DeleteFunc(docs[i].Matches, func(m registry.Match) bool { return !wanted(m.Query) })
	}
}

// hint tells subscribers whose query matches nothing in a document if a namespace is why.
func (m *Matcher) hint(hints []registry.PendingHint, d *registry.Document) {
	if len(hints) == 0 {
		return
	}
	matched := make(map[*registry.Query]bool, len(d.Matches))
	for _, match := range d.Matches {
		matched[match.Query] = true
	}
	for _, h := range hints {
		if matched[h.Query] {
			continue
		}
		if text := sqit.Hint(h.Query.Query, d.Doc); text != "" {
			m.withRegistry(func(r *registry.Registry) { r.Hint(h, text) })
		}
	}
}
