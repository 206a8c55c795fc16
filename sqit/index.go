package sqit

import (
	"slices"
	"unique"

	"github.com/twigcast/twigcast/sxp"
)

// ID names a query in an Index. IDs count from 0 and are never reused.
type ID int

// An Index holds queries for evaluation. Even Evaluate changes it, so it is for
// one goroutine at a time.
type Index struct {
	options
	root     *node
	edges    map[edge]*node // for the nodes with many children
	queries  map[ID]*query
	free     []*query // those that no pattern covers, so always evaluated
	nextID   ID
	guards   *guards    // built when a document first calls for them
	prefixes *queryTree // likewise
	round    uint64
}

type options struct {
	budget int64
	chunks int
}

// An Option configures an Index.
type Option func(*options)

// A node is a prefix of one or more SXPs: its parent's and then one step along a
// primary link, or one secondary link.
type node struct {
	edge
	cond     *sxp.Cond
	children []*node
	ends     *branch // the patterns that end here
	slot     int32   // in the parent's children

	// In the round that guards last marked it, its marked children.
	marked           uint64
	first, following *node
}

// edge is what tells a node from every other.
type edge struct {
	parent *node
	link   unique.Handle[link]
	key    string // of the node's condition; empty for a step
}

// link is a step without its conditions, which are further nodes.
type link struct {
	test       sxp.Test
	descendant bool
}

func (n *node) step() sxp.Step {
	l := n.link.Value()
	return sxp.Step{Test: l.test, Descendant: l.descendant}
}

// fewChildren is how many children are searched in turn before a map is used.
const fewChildren = 8

type query struct {
	*sxp.Query
	id       ID
	branches []branch
	// In the round that it last matched, its place in the list of matches.
	matched uint64
	place   int
}

// A branch is one pattern of a query.
type branch struct {
	query      *query
	end        *node
	prev, next *branch // among those with the same end
	watching   feature
	slot       int // among that feature's watchers
}

// New returns an empty index.
func New(opts ...Option) *Index {
	ix := &Index{options: options{budget: DefaultBudget}, root: &node{}, edges: map[edge]*node{}, queries: map[ID]*query{}}
	for _, opt := range opts {
		opt(&ix.options)
	}
	return ix
}

// Insert adds a query. Its cost follows the query's length alone.
func (ix *Index) Insert(q *sxp.Query) ID {
	patterns := q.Patterns()
	entry := &query{Query: q, id: ix.nextID, branches: make([]branch, len(patterns))}
	ix.nextID++
	ix.queries[entry.id] = entry
	if exact, _ := q.Exact(); !exact && len(patterns) == 0 {
		ix.free = append(ix.free, entry)
	}
	for i, pattern := range patterns {
		end := ix.root
		for _, s := range pattern {
			end = ix.child(edge{parent: end, link: unique.Make(link{s.Test, s.Descendant})}, nil)
			for _, c := range s.Conds {
				end = ix.child(edge{parent: end, key: c.Key()}, c)
			}
		}
		b := &entry.branches[i]
		*b = branch{query: entry, end: end, next: end.ends}
		if end.ends = b; b.next != nil {
			b.next.prev = b
		}
		if ix.guards != nil {
			ix.guards.add(b)
		}
		ix.prefixes.weigh(b, +1)
	}
	q.Compact() // the nodes now stand for its patterns
	return entry.id
}

// child finds the node at the end of an edge, or adds it.
func (ix *Index) child(key edge, cond *sxp.Cond) *node {
	parent := key.parent
	for _, n := range parent.children[:min(len(parent.children), fewChildren)] {
		if n.edge == key {
			return n
		}
	}
	if len(parent.children) > fewChildren {
		if n := ix.edges[key]; n != nil {
			return n
		}
	}
	n := &node{edge: key, cond: cond}
	n.slot, parent.children = int32(len(parent.children)), append(parent.children, n)
	if n.slot >= fewChildren {
		ix.edges[key] = n
	}
	return n
}

// Delete removes a query, and the nodes that only it used.
func (ix *Index) Delete(id ID) {
	entry := ix.queries[id]
	if entry == nil {
		return
	}
	delete(ix.queries, id)
	if len(entry.branches) == 0 {
		ix.free = slices.DeleteFunc(ix.free, func(q *query) bool { return q == entry })
	}
	for i := range entry.branches {
		b := &entry.branches[i]
		if ix.guards != nil {
			ix.guards.remove(b)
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
		for n := b.end; n.parent != nil && n.ends == nil && len(n.children) == 0; n = n.parent {
			ix.unlink(n)
		}
	}
}

func (ix *Index) unlink(n *node) {
	parent := n.parent
	last := parent.children[len(parent.children)-1]
	delete(ix.edges, n.edge)
	if n.slot < fewChildren {
		delete(ix.edges, last.edge)
	}
	parent.children[n.slot], last.slot = last, n.slot
	parent.children[len(parent.children)-1] = nil
	parent.children = parent.children[:len(parent.children)-1]
	parent.first = nil // an old mark must not keep the node alive
}
