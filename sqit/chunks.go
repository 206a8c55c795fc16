package sqit

import (
	"maps"
	"runtime"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// maxChunks keeps the picking of chunks cheap.
const maxChunks = 256

// WithChunks has a large document evaluated in up to n chunks and a potpourri,
// several at a time and those with most queries first. The results are the same.
func WithChunks(n int) Option { return func(o *options) { o.chunks = min(n, maxChunks) } }

// A scheme shares out an index's patterns between chunks: each goes to the longest
// chunk prefix that it starts with, and the rest to a last chunk, which the eXtract
// paper calls the potpourri. It is a tree of those prefixes, and never changes.
type scheme struct {
	root   *prefixNode
	chunks []*prefixNode // by priority; the last is root, which stands for the potpourri
}

// A prefixNode is a chunk's prefix, or a shorter one on the way to it. The trie and
// the scheme are walked side by side, so each node of the trie has its prefixNode.
type prefixNode struct {
	parent    *prefixNode
	link      *link
	next      map[*link]*prefixNode
	owner     *prefixNode // the chunk of the patterns that end here
	elsewhere *prefixNode // where a step that is not in next leads; it has the same owner
}

func newScheme(prefixes []*prefix) *scheme {
	s, nodes := new(scheme), map[*prefix]*prefixNode{}
	var nodeOf func(p *prefix) *prefixNode
	nodeOf = func(p *prefix) *prefixNode {
		if nodes[p] != nil {
			return nodes[p]
		}
		at := &prefixNode{link: p.link, next: map[*link]*prefixNode{}}
		nodes[p], at.owner = at, at
		if p.parent != nil {
			at.parent = nodeOf(p.parent)
			at.parent.next[p.link] = at
			if !slices.Contains(prefixes, p) {
				at.owner = at.parent.owner
			}
		}
		at.elsewhere = &prefixNode{owner: at.owner}
		at.elsewhere.elsewhere = at.elsewhere
		return at
	}
	for _, p := range prefixes {
		s.root = nodeOf(p)
		s.chunks = append(s.chunks, s.root)
	}
	return s
}

func (n *node) isElementStep() bool { return n.cond == nil && n.link.Test.Kind == sxp.Element }

// follow returns the prefixNode of a trie node, given that of its parent.
func (at *prefixNode) follow(n *node) *prefixNode {
	if n.cond != nil {
		return at
	} else if next := at.next[n.link]; next != nil {
		return next
	}
	return at.elsewhere
}

func (s *scheme) nodeOf(n *node) *prefixNode {
	if n.parent == nil {
		return s.root
	}
	return s.nodeOf(n.parent).follow(n)
}

// holds reports whether a chunk has a pattern at or below a node. A predicate
// above the chunk's prefix is decided only for the chunks that need it.
func (chunk *prefixNode) holds(n *node, at *prefixNode) bool {
	if at.owner == chunk && (n.ends != nil || len(at.next) == 0) {
		return true
	}
	above := chunk
	for above != nil && above != at {
		above = above.parent
	}
	return (at.owner == chunk || above != nil) && slices.ContainsFunc(n.children, func(child *node) bool { return chunk.holds(child, at.follow(child)) })
}

// A job is the evaluation of one chunk, or of everything when chunk is nil.
type job struct {
	chunk   *prefixNode
	helpers sync.WaitGroup // the goroutines that were given some of it
}

// enter reports whether the job must evaluate a trie node, and returns the node's
// prefixNode. That is nil once all that lies below belongs to the job.
func (t *job) enter(n *node, at *prefixNode) (_ *prefixNode, ok bool) {
	if at == nil {
		return nil, true
	}
	at = at.follow(n)
	if len(at.next) == 0 {
		return nil, at.owner == t.chunk
	}
	return at, t.chunk.holds(n, at)
}

// EvaluateChunks is Evaluate for a caller who can use early results. Whatever the
// document's size, it goes through the chunks of [WithChunks], and hands over the
// matches that each one completes. Those of the potpourri and of queries that are
// evaluated alone may come last. The calls do not overlap.
func (ix *Index) EvaluateChunks(doc *codec.Document, ready func([]Match)) {
	e, handed := ix.begin(doc), map[ID]bool{}
	defer e.end()
	var calls sync.Mutex
	scheme, done := ix.scheme(), map[*prefixNode]bool{}
	e.chunked, e.finished = true, func(chunk *prefixNode) {
		calls.Lock()
		defer calls.Unlock()
		done[chunk] = true
		unfinished := func(b branch) bool { return !done[scheme.nodeOf(b.end).owner] }
		var complete []Match
		e.mu.Lock()
		for _, m := range e.matches.list {
			if q := m.query; q.exact && !handed[q.id] && !slices.ContainsFunc(q.branches, unfinished) {
				complete, handed[q.id] = append(complete, Match{q.id, m.Result}), true
			}
		}
		e.mu.Unlock()
		if len(complete) > 0 {
			ready(complete)
		}
	}
	if rest := slices.DeleteFunc(e.run(), func(m Match) bool { return handed[m.ID] }); len(rest) > 0 {
		ready(rest)
	}
}

// visitChunks has each goroutine take the next chunk. One that finds none left
// becomes idle, and so helps with those still under way.
func (e *evaluation) visitChunks() {
	e.share()
	s := e.scheme()
	queue := make(chan *prefixNode, len(s.chunks))
	for _, chunk := range s.chunks {
		queue <- chunk
	}
	close(queue)
	e.idle = make(chan *matcher, runtime.GOMAXPROCS(0))
	var workers sync.WaitGroup
	for range cap(e.idle) {
		workers.Go(func() {
			m := e.newMatcher()
			for chunk := range queue {
				t := &job{chunk: chunk}
				m.job, m.left = t, e.budget
				e.visit(m, e.root, rootSet, s.root)
				finish := func() {
					t.helpers.Wait()
					if e.finished != nil {
						e.finished(chunk)
					}
				}
				if len(queue) > 0 { // nobody was idle, so it has no helpers
					finish()
				} else {
					workers.Go(finish)
				}
			}
			e.idle <- m
		})
	}
	workers.Wait()
}

// A Chunk is a part of every document, and the queries that need no more than it
// for some of their patterns.
type Chunk struct {
	// Prefix selects the subtrees that make the chunk. It is empty for the
	// potpourri, which is the whole document.
	Prefix sxp.Pattern
	// Filters select the further subtrees that predicates above the prefix read.
	Filters []sxp.Pattern
	Queries []ID
}

// Chunks returns the present scheme in order of priority, the potpourri last.
func (ix *Index) Chunks() []Chunk {
	s := ix.scheme()
	chunks, filters := make([]Chunk, len(s.chunks)), make([]map[string]sxp.Pattern, len(s.chunks))
	for i, chunk := range s.chunks {
		chunks[i].Prefix, filters[i] = chunk.pattern(), map[string]sxp.Pattern{}
	}
	for _, id := range slices.Sorted(maps.Keys(ix.queries)) {
		q := ix.queries[id]
		if !q.exact {
			chunks[len(chunks)-1].Queries = append(chunks[len(chunks)-1].Queries, id)
			continue
		}
		for _, b := range q.branches {
			i := slices.Index(s.chunks, s.nodeOf(b.end).owner)
			c := &chunks[i]
			if len(c.Queries) == 0 || c.Queries[len(c.Queries)-1] != id {
				c.Queries = append(c.Queries, id)
			}
			for n := b.end; n != nil; n = n.parent {
				if at := s.nodeOf(n); n.cond != nil && at.owner != s.chunks[i] {
					addFilters(filters[i], at.pattern(), n.cond)
				}
			}
		}
	}
	for i := range chunks {
		for _, key := range slices.Sorted(maps.Keys(filters[i])) {
			chunks[i].Filters = append(chunks[i].Filters, filters[i][key])
		}
	}
	return chunks
}

func (at *prefixNode) pattern() sxp.Pattern {
	if at.parent == nil {
		return nil
	}
	return append(at.parent.pattern(), at.link.Step)
}

// addFilters adds the subtrees that a condition on a pattern's nodes reads. The
// paper keeps a filter node without its subtree, and so loses its value.
func addFilters(filters map[string]sxp.Pattern, on sxp.Pattern, c *sxp.Cond) {
	inner := c.Args
	switch c.Op {
	case sxp.And, sxp.Or, sxp.Not:
	case sxp.Has:
		on, inner = append(slices.Clip(on), sxp.Step{Test: c.Step.Test, Descendant: c.Step.Descendant}), c.Step.Conds
		if !slices.ContainsFunc(inner, isHas) { // else a node below it keeps it in the chunk
			inner = nil
		}
	case sxp.First:
		on, inner = append(slices.Clip(on), sxp.Step{Test: c.Path[0].Test, Descendant: c.Path[0].Descendant}), nil
	}
	if len(inner) == 0 {
		filters[on.String()] = on
	}
	for _, arg := range inner {
		addFilters(filters, on, arg)
	}
}

// Select returns the chunk's subtrees in a document. [codec.Block.Cut] makes blocks
// of them, on which its patterns select what they do in the whole. Evaluation has
// no need to: it opens only the paths that a pattern leads to.
func (c Chunk) Select(doc *codec.Document) (all codec.Selection) {
	m := newMatcher(newDocumentContext(doc))
	for _, p := range append(slices.Clip(c.Filters), c.Prefix) {
		set := rootSet
		for i := range p {
			m.left = 1 << 62 // steps alone cost no more than a pass over the paths
			set = m.step(set, &p[i])
		}
		all = unionSets(all, set)
	}
	return all
}
