// Package delta codes a run of nodes, the target, against earlier ones, the base.
//
// Both lie in one [Sequence], base first. A cursor points at an earlier node, and
// the target's nodes are copied from there until an event: a changed value, a jump
// of the cursor, or the end. A new record is thus a jump to a similar one, which
// may be in the target itself, and a few changes. An adaptive arithmetic coder
// writes all this, with the nodes' paths as its contexts.
//
// The methods of coder and model define the format. Each serves both directions:
// it is given what to write, which it ignores when reading, and returns what was
// written or read. Any change to them needs a new delta version. The encoder's
// searches (align.go, choose.go and match.go) can change freely.
package delta

import (
	"slices"
	"sync"
)

// A Path is what the coder needs to know of a path. Path 0 is the root's.
type Path struct {
	Parent uint32
	Leaf   bool // its nodes have values
}

// A Sequence is nodes in document order. A node's symbol is twice its path, plus 1
// if it is marked as a result, so that marks are copied along with the nodes.
//
// Roots have no values in XML, and here they carry text of the caller's. The first
// root holds text for matches to refer to. The target's root holds its preamble,
// which is coded before the paths are needed, and so can declare new ones.
type Sequence struct {
	Symbols []uint32
	Offsets []uint32 // node n's value is Data[Offsets[n]:Offsets[n+1]]
	Data    []byte
}

// Reset empties the sequence and keeps its memory.
func (s *Sequence) Reset() {
	s.Symbols, s.Offsets, s.Data = s.Symbols[:0], append(s.Offsets[:0], 0), s.Data[:0]
}

// Grow makes room for some more nodes and bytes of values.
func (s *Sequence) Grow(nodes, bytes int) {
	s.Symbols, s.Offsets, s.Data = slices.Grow(s.Symbols, nodes), slices.Grow(s.Offsets, nodes), slices.Grow(s.Data, bytes)
}

// Recycle puts something whose memory follows the sequence's into a pool, unless that
// is so much that an idle process should not be left holding it.
func Recycle[T any](pool *sync.Pool, s *Sequence, used *T) {
	const most = 12 << 20
	if nodeWeight*cap(s.Symbols)+cap(s.Data) <= most {
		pool.Put(used)
	}
}

// EndNode adds a node whose value is the data appended since the last one.
func (s *Sequence) EndNode(symbol uint32) {
	s.Symbols, s.Offsets = append(s.Symbols, symbol), append(s.Offsets, uint32(len(s.Data)))
}

// Value returns a node's value.
func (s *Sequence) Value(node int) []byte { return s.Data[s.Offsets[node]:s.Offsets[node+1]] }

// valueEnd returns where the value that holds a byte of Data ends, among the first
// nodes. For a byte beyond them it returns 0.
func (s *Sequence) valueEnd(at, nodes int) int {
	next, _ := slices.BinarySearch(s.Offsets[:nodes+1], uint32(at+1))
	if next > nodes {
		return 0
	}
	return int(s.Offsets[next])
}

// looksBlank tells indentation from other values by its two ends alone.
func looksBlank(value []byte) bool {
	return len(value) == 0 || value[0] <= ' ' && value[len(value)-1] <= ' ' && value[len(value)/2] <= ' '
}

// occurrences lists each symbol's nodes. A node is named by its rank in that list,
// which takes far fewer bits than its number. The lists are filled on demand, since
// a delta without jumps never needs them.
type occurrences struct {
	bySymbol [][]int32
	listed   int
}

func (o *occurrences) reset(symbols int) {
	o.bySymbol, o.listed = slices.Grow(o.bySymbol[:0], symbols)[:symbols], 0
	for i := range o.bySymbol {
		o.bySymbol[i] = o.bySymbol[i][:0]
	}
}

// of returns where a symbol is in symbols, which may only grow from call to call.
func (o *occurrences) of(symbol uint32, symbols []uint32) []int32 {
	lists := o.bySymbol
	for n := o.listed; n < len(symbols); n++ {
		lists[symbols[n]] = append(lists[symbols[n]], int32(n))
	}
	o.listed = len(symbols)
	return lists[symbol]
}

// rank counts the listed nodes that come before a node.
func rank(list []int32, node int) int {
	n, _ := slices.BinarySearch(list, int32(node))
	return n
}
