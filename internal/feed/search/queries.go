package search

import (
	"context"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/projection"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// Queries are queries and their index, in which each one's ID is its place.
// Several searches may use them at once.
type Queries struct {
	list  []*sxp.Query
	names *nameIndex

	mu      sync.Mutex
	index   *sqit.Index
	ctx     context.Context
	options sqit.EvaluateOptions
}

// Compile indexes a list of queries.
func Compile(list []*sxp.Query, opts ...sqit.Option) *Queries {
	q := &Queries{list: list, names: newNameIndex(list), index: sqit.New(opts...), ctx: context.Background()}
	for _, query := range list {
		q.index.Insert(query)
	}
	return q
}

// EvaluateWith sets the context and options of all later evaluations. Once the
// context has ended, the first query fails with its error.
func (q *Queries) EvaluateWith(ctx context.Context, o sqit.EvaluateOptions) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ctx, q.options = ctx, o
}

func (q *Queries) projection(results projection.Need) *projection.Projection {
	syntax := make([]xpath.Expr, len(q.list))
	for i, query := range q.list {
		syntax[i] = query.Syntax()
	}
	return projection.New(syntax, results)
}

func orFailure(matches []sqit.Match, err error) []sqit.Match {
	if err != nil {
		return []sqit.Match{{Result: sqit.Result{Err: err}}}
	}
	return matches
}

func (q *Queries) evaluate(doc *codec.Document) []sqit.Match {
	q.mu.Lock()
	defer q.mu.Unlock()
	return orFailure(q.index.EvaluateContext(q.ctx, doc, q.options))
}

func (q *Queries) evaluatePart(doc *codec.Document) ([]sqit.Match, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	matches, ok, err := q.index.EvaluatePartContext(q.ctx, doc, q.options)
	return orFailure(matches, err), ok || err != nil
}

func (q *Queries) sift(sieve *sqit.Sieve, f *codec.Fragment) (bool, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return sieve.Sift(f)
}
