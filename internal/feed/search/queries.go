package search

import (
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// Queries are queries and their index, in which each one's ID is its place.
// Several searches may use them at once.
type Queries struct {
	list  []*sxp.Query
	names *nameIndex

	mu    sync.Mutex
	index *sqit.Index
}

// Compile indexes a list of queries.
func Compile(list []*sxp.Query, opts ...sqit.Option) *Queries {
	q := &Queries{list: list, names: newNameIndex(list), index: sqit.New(opts...)}
	for _, query := range list {
		q.index.Insert(query)
	}
	return q
}

func (q *Queries) evaluate(doc *codec.Document) []sqit.Match {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.index.Evaluate(doc)
}

func (q *Queries) evaluatePart(doc *codec.Document) ([]sqit.Match, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.index.EvaluatePart(doc)
}

func (q *Queries) sift(sieve *sqit.Sieve, f *codec.Fragment) (bool, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return sieve.Sift(f)
}
