package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/sxp"
)

// ID names a query in an Index. IDs count from 0 and are never reused.
type ID int

// An Index holds queries for evaluation. Even Evaluate changes it, so it is for
// one goroutine at a time.
type Index struct {
	options
	trie
	queries   map[ID]*query
	uncovered []*query // those that no pattern covers, so always evaluated
	nextID    ID

	// These are built when a document first calls for them.
	stream   *streamIndex
	prefixes *queryTree
	spare    *evaluation // that of the last small document, for its memory
}

type options struct {
	budget int64
	chunks int
}

// An Option configures an Index.
type Option func(*options)

type query struct {
	*sxp.Query
	id       ID
	branches []branch
	place    int32 // in the last list of matches that had it
	exact    bool
	deleted  bool
}

// A branch is one pattern of a query.
type branch struct {
	watch      // which also has the node where the pattern ends
	query      *query
	prev, next *branch // among those with the same end
}

// New returns an empty index.
func New(opts ...Option) *Index {
	ix := &Index{options: options{budget: DefaultBudget}, trie: newTrie(), queries: map[ID]*query{}}
	for _, opt := range opts {
		opt(&ix.options)
	}
	return ix
}

// newQuery allocates the usual query, which has one pattern, in one piece.
func newQuery(patterns int) *query {
	if patterns != 1 {
		return &query{branches: make([]branch, patterns)}
	}
	both := new(struct {
		query  query
		branch [1]branch
	})
	both.query.branches = both.branch[:]
	return &both.query
}

// Insert adds a query. Its cost follows the query's length alone.
func (ix *Index) Insert(q *sxp.Query) ID {
	patterns := q.Patterns()
	entry := newQuery(len(patterns))
	entry.Query, entry.id = q, ix.nextID
	entry.exact, _ = q.Exact()
	ix.nextID++
	ix.queries[entry.id] = entry
	if len(patterns) == 0 {
		ix.uncovered = append(ix.uncovered, entry)
	}
	for i, pattern := range patterns {
		b := &entry.branches[i]
		b.query, b.end = entry, ix.addPattern(pattern)
		b.next, b.end.ends = b.end.ends, b
		if b.next != nil {
			b.next.prev = b
		}
		if ix.stream != nil {
			ix.stream.add(b)
		}
		ix.prefixes.weigh(b, +1)
	}
	q.Compact() // the nodes now stand for its patterns
	return entry.id
}

// Delete removes a query, and the nodes that only it used.
func (ix *Index) Delete(id ID) {
	entry := ix.queries[id]
	if entry == nil {
		return
	}
	delete(ix.queries, id)
	if len(entry.branches) == 0 {
		ix.uncovered = slices.DeleteFunc(ix.uncovered, func(q *query) bool { return q == entry })
	}
	for i := range entry.branches {
		b := &entry.branches[i]
		if ix.stream != nil {
			ix.stream.remove(b)
		}
		ix.prefixes.weigh(b, -1)
		if b.next != nil {
			b.next.prev = b.prev
		}
		if b.prev != nil {
			b.prev.next = b.next
		} else {
			b.end.ends = b.next
		}
		ix.prune(b.end)
		*b = branch{}
	}
	// Known paths may point to it for a while yet, and must not keep more alive.
	*entry = query{deleted: true}
}
