package codec

import (
	"encoding/binary"

	"github.com/twigcast/twigcast/codec/internal/column"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// An automaton packs a block's tokens. Its states are paths, and each lists the
// states that ever follow it; only where there are several is a choice written.
// Regular records thus cost nothing.
//
// Indentation is folded in: where all of a path's values are short white space,
// each gets a state of its own after every state that it follows. The value then
// needs no column, and does not hide which node came before.
type automaton struct {
	path    []uint32 // by state; the first states are the paths themselves
	blank   []uint32 // by state: its entry in blanks
	first   []uint32 // by state: where its successors start in next
	next    []uint32
	choices []byte
	blanks  column.Values
	folded  []bool // by path
}

const maxBlank = 256

func isBlank(value []byte) bool {
	for _, c := range value {
		if c > ' ' {
			return false
		}
	}
	return len(value) <= maxBlank
}

type edge struct{ from, path, blank uint32 }

// automatonBuilder finds the states and choices of a run of tokens.
type automatonBuilder struct {
	automaton
	successors [][]uint32 // by state
	crowded    map[edge]int
	blankCodes map[string]uint32
}

// fewSuccessors is how many are searched in turn before a map is used.
const fewSuccessors = 8

// follow returns the index among a state's successors of the one for a node.
func (a *automatonBuilder) follow(from, path uint32, value []byte) int {
	known, folded := a.successors[from], a.folded[path]
	for i, to := range known[:min(len(known), fewSuccessors)] {
		if a.path[to] == path && (!folded || string(a.blanks.Entry(int(a.blank[to]))) == string(value)) {
			return i
		}
	}
	e, to := edge{from: from, path: path}, path
	if folded {
		var ok bool
		if e.blank, ok = a.blankCodes[string(value)]; !ok {
			e.blank, a.blankCodes[string(value)] = uint32(len(a.blanks.Spans)), uint32(len(a.blanks.Spans))
			start := uint32(len(a.blanks.Data))
			a.blanks.Data = append(a.blanks.Data, value...)
			a.blanks.Spans = append(a.blanks.Spans, column.Span{From: start, To: uint32(len(a.blanks.Data))})
		}
	}
	if len(known) >= fewSuccessors {
		if i, ok := a.crowded[e]; ok {
			return i
		}
		a.crowded[e] = len(known)
	}
	if folded {
		to = uint32(len(a.path))
		a.path, a.blank, a.successors = append(a.path, path), append(a.blank, e.blank), append(a.successors, nil)
	}
	a.successors[from] = append(known, to)
	return len(known)
}

// writeStructure writes the tokens, and returns which paths were folded in.
func (b *Block) writeStructure(w *stream.Writer, values rows) []bool {
	n := len(b.paths)
	a := automatonBuilder{successors: make([][]uint32, n), crowded: map[edge]int{}, blankCodes: map[string]uint32{}}
	a.path, a.blank, a.folded = make([]uint32, n), make([]uint32, n), make([]bool, n)
	for p := range b.paths {
		a.path[p], a.folded[p] = uint32(p), b.paths[p].Kind == Text
	}
	for i, path := range b.tokens {
		if a.folded[path] && !isBlank(values.at(i)) {
			a.folded[path] = false
		}
	}
	taken, state := make([]uint32, len(b.tokens)), uint32(0)
	for i := 1; i < len(b.tokens); i++ {
		taken[i] = uint32(a.follow(state, b.tokens[i], values.at(i)))
		state = a.successors[state][taken[i]]
	}

	w.Int(len(a.blanks.Spans))
	for i := range a.blanks.Spans {
		w.Text(a.blanks.Entry(i))
	}
	// States are listed breadth first within each path, so that the reader can
	// number the folded ones as they come.
	for p := range n {
		for queue := []uint32{uint32(p)}; len(queue) > 0; queue = queue[1:] {
			w.Int(len(a.successors[queue[0]]))
			for _, to := range a.successors[queue[0]] {
				distance := stream.Zigzag(int64(a.path[to]) - int64(p))
				if int(to) < n {
					w.Uint(2 * distance)
					continue
				}
				w.Uint(2*distance + 1)
				w.Int(int(a.blank[to]))
				queue = append(queue, to)
			}
		}
	}
	state = 0
	for _, choice := range taken[1:] {
		if len(a.successors[state]) > 1 {
			a.choices = binary.AppendUvarint(a.choices, uint64(choice))
		}
		state = a.successors[state][choice]
	}
	w.Break()
	w.Int(len(a.choices))
	w.Raw(a.choices)
	return a.folded
}

// readAutomaton numbers states in the order that they are listed, which differs
// from the writer's; only the order of each state's successors matters.
func readAutomaton(r *stream.Reader, paths []Path) *automaton {
	a := &automaton{folded: make([]bool, len(paths))}
	n := r.Int(r.Len())
	a.blanks = column.ReadPlain(r, n)
	own := make([]uint32, len(paths)) // by path: its state
	var toPaths []int                 // places in next that still hold a path
	for p := range paths {
		own[p] = uint32(len(a.path))
		a.path, a.blank = append(a.path, uint32(p)), append(a.blank, 0)
		for len(a.first) < len(a.path) && !r.Failed() {
			a.first = append(a.first, uint32(len(a.next)))
			for left := r.Int(r.Len()); left > 0; left-- {
				code := r.Uint()
				to := int64(p) + stream.Unzigzag(code/2)
				if to < 1 || to >= int64(len(paths)) || code%2 == 1 && paths[to].Kind != Text {
					r.Fail()
					return nil
				}
				if code%2 == 0 {
					toPaths, a.next = append(toPaths, len(a.next)), append(a.next, uint32(to))
					continue
				}
				a.folded[to], a.next = true, append(a.next, uint32(len(a.path)))
				a.path, a.blank = append(a.path, uint32(to)), append(a.blank, uint32(r.Int(n-1)))
			}
		}
	}
	a.first = append(a.first, uint32(len(a.next)))
	for _, at := range toPaths {
		if a.folded[a.next[at]] {
			r.Fail()
		}
		a.next[at] = own[a.next[at]]
	}
	a.choices = r.Bytes(r.Int(r.Len()))
	return a
}

// run writes each token's label, by state, and reports whether the choices fit.
func (a *automaton) run(out, label []uint32) bool {
	choices, state := a.choices, uint32(0)
	for i := 1; i < len(out); i++ {
		at, end := a.first[state], a.first[state+1]
		if end-at != 1 {
			choice, size := binary.Uvarint(choices)
			if size <= 0 || choice >= uint64(end-at) {
				return false
			}
			at, choices = at+uint32(choice), choices[size:]
		}
		state = a.next[at]
		out[i] = label[state]
	}
	return len(choices) == 0
}

// countNodes fills in the paths' counts, and checks that the tokens are a tree:
// each node's parent is open, attributes come first, and every path is used.
func (b *Block) countNodes() bool {
	type summary struct {
		parent, depth, count uint32
		inTag                bool
	}
	paths, deepest := make([]summary, len(b.paths)), 0
	for i := range paths {
		p := &b.paths[i]
		paths[i], deepest = summary{uint32(p.Parent), uint32(p.Depth), 0, p.Kind.inTag()}, max(deepest, p.Depth)
	}
	branch, last := make([]uint32, deepest+1), &paths[0]
	last.count = 1
	for _, path := range b.tokens[1:] {
		p := &paths[path]
		if p.depth > last.depth+1 || branch[p.depth-1] != p.parent ||
			p.inTag && p.depth != last.depth+1 && (p.depth != last.depth || !last.inTag) {
			return false
		}
		branch[p.depth], last = path, p
		p.count++
	}
	for i := range paths {
		if b.paths[i].Count = int(paths[i].count); paths[i].count == 0 {
			return false
		}
	}
	return true
}
