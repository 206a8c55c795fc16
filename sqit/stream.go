package sqit

import (
	"maps"
	"slices"
)

// A streamIndex serves small documents, for which even one visit to each of the
// trie's nodes would cost too much. It keeps the paths of earlier documents with the
// components that end at them (knownpaths.go, components.go). That answers the
// patterns without conditions outright (plain.go), and tells which of the others may
// match (needs.go, watches.go, waking.go, together.go). Only the way to those is then
// walked in the trie.
type streamIndex struct {
	components componentTable
	known      knownPaths
	byValue    map[uint64]*watchList
	watching   int // how many patterns have conditions
	needFinder

	// Of the present document:
	present  []*knownPath // by its paths
	features features
	together together
	marks    marks

	// These are kept only for their memory.
	ending        []*component
	selected      []*query
	places, sizes []int32
	needed        []resolvedNeed
	queue         []*watchList
	due           []*watch
	woken         []*watcher
	ends          []*node

	preloaded int // see preload.go
}

// maxStreamSize bounds the documents that a streamIndex is used for.
const maxStreamSize = 1 << 20

// nodesPerQuery decides whether a streamIndex repays its pass over a document: it
// does when that has fewer than this many nodes for each query.
const nodesPerQuery = 16

// newStreamIndex takes the bits of intervals that count: all, but in a benchmark.
func newStreamIndex(queries map[ID]*query, precision interval) *streamIndex {
	s := &streamIndex{byValue: map[uint64]*watchList{}, needFinder: needFinder{precision: precision}}
	s.components = componentTable{byInterval: map[interval]*component{}, version: 1}
	s.known.forget()
	// In order of insertion, neighbours in a list tend to be neighbours in memory too.
	for _, id := range slices.Sorted(maps.Keys(queries)) {
		q := queries[id]
		for i := range q.branches {
			s.add(&q.branches[i])
		}
	}
	return s
}

func (s *streamIndex) add(b *branch) {
	if isPlain(b.end) {
		s.addPlain(b)
	} else {
		s.addWatches(b)
	}
}

func (s *streamIndex) remove(b *branch) {
	if isPlain(b.end) {
		s.removePlain(b)
	} else {
		s.removeWatches(b)
	}
}

// visitCandidates evaluates a small document through the streamIndex. It reports
// false, with nothing recorded, if the document is too costly for that: its paths too
// many, say, or its text nested too deeply to be searched at every level.
func (e *evaluation) visitCandidates() bool {
	if e.stream == nil {
		e.stream = newStreamIndex(e.queries, ^interval(0))
	}
	const workPerQuery = 32
	s, m := e.stream, e.first
	m.left = max(e.budget, e.shared.total) + workPerQuery*int64(len(e.queries))
	if !s.learnPaths(m, pathBytes+pathBytesPerQuery*len(e.queries)) || s.watching > 0 && !s.readFeatures(m) {
		clear(s.present)
		return false
	}
	s.recordPlain(e, m)
	if s.watching > 0 {
		s.together.open(m.documentContext, s.present, s.watching)
		s.wakeAll()
	}
	if len(s.marks) > 0 {
		m.left = e.budget
		e.visitMarked(m, 0, rootSet)
	}
	clear(s.present)
	clear(s.marks)
	s.marks = s.marks[:0]
	return true
}

// marks are the nodes on the way to the patterns that a document may match. They
// form a tree, whose root comes first.
type marks []mark

type mark struct {
	node                    *node
	firstChild, nextSibling int32 // 0 for none
	candidate               bool  // the patterns that end at the node are among them
}

func (all *marks) addCandidate(end *node) {
	i := all.add(end)
	(*all)[i].candidate = true
}

func (all *marks) add(n *node) int32 {
	if int(n.mark) < len(*all) && (*all)[n.mark].node == n {
		return n.mark
	}
	added := mark{node: n}
	if n.parent != nil {
		i := all.add(n.parent)
		parent := &(*all)[i]
		added.nextSibling, parent.firstChild = parent.firstChild, int32(len(*all))
	}
	n.mark = int32(len(*all))
	*all = append(*all, added)
	return n.mark
}
