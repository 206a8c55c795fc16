package codec

import (
	"bytes"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/codec/internal/delta"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// A workspace holds some blocks of a base and then a delta's target, as one sequence
// of nodes under one table of paths.
type workspace struct {
	delta.Sequence
	paths []Path
	ids   map[pathKey]PathID // filled on first need
}

// pathKey is all that tells two paths apart in a digest.
type pathKey struct {
	parent PathID
	id     bool
	step
}

func (p *Path) keyUnder(parent PathID) pathKey { return pathKey{parent, p.ID, p.step()} }

var workspaces = sync.Pool{New: func() any { return &workspace{ids: map[pathKey]PathID{}} }}

// newWorkspace returns a workspace with some of a base's blocks in it.
func newWorkspace(base []*Block, window []int) (*workspace, error) {
	nodes, size := 0, 0
	for _, i := range window {
		if err := base[i].Err(); err != nil {
			return nil, err
		}
		nodes, size = nodes+len(base[i].tokens), size+base[i].bytes
	}
	w := workspaces.Get().(*workspace)
	w.Reset()
	// The target is likely to be about as large as one of the blocks.
	w.Grow(nodes+nodes/len(window)*9/8, size+size/len(window)*9/8)
	w.paths = append(w.paths[:0], base[window[0]].paths...)
	for _, p := range w.paths { // new paths often have old names
		w.Data = append(w.Data, p.Local...)
	}
	for _, i := range window {
		w.addNodes(base[i], w.addPaths(base[i].paths))
	}
	return w, nil
}

func (w *workspace) release() {
	clear(w.ids)
	clear(w.paths)
	delta.Recycle(&workspaces, &w.Sequence, w)
}

// addPaths returns the workspace's number for each of a block's paths, and adds those
// that it lacks.
func (w *workspace) addPaths(paths []Path) []PathID {
	ids := make([]PathID, len(paths))
	for local := 1; local < len(paths); local++ {
		p := paths[local]
		p.Parent = ids[p.Parent]
		key := p.keyUnder(p.Parent)
		// Versions mostly have their paths in the same order.
		if next := ids[local-1] + 1; int(next) < len(w.paths) && w.paths[next].keyUnder(w.paths[next].Parent) == key {
			ids[local] = next
			continue
		}
		if len(w.ids) == 0 {
			for id := range w.paths {
				w.ids[w.paths[id].keyUnder(w.paths[id].Parent)] = PathID(id)
			}
		}
		id, ok := w.ids[key]
		if !ok {
			id = PathID(len(w.paths))
			w.paths, w.ids[key] = append(w.paths, p), id
		}
		ids[local] = id
	}
	return ids
}

// addNodes appends a block's nodes. Its root's value is the data appended before.
func (w *workspace) addNodes(b *Block, ids []PathID) {
	values, start, shift := b.values(), len(w.Symbols), uint32(len(w.Data))
	w.Data = append(w.Data, values.data...)
	w.Symbols = slices.Grow(w.Symbols, len(b.tokens))[:start+len(b.tokens)]
	w.Offsets = slices.Grow(w.Offsets, len(b.tokens))[:start+len(b.tokens)+1]
	symbolOf := make([]uint32, len(ids))
	for local, id := range ids {
		symbolOf[local] = 2 * uint32(id)
	}
	var partly []PathRuns
	for _, p := range b.marks {
		switch {
		case p.Path == 0: // the header tells
		case p.Runs[0] == Run{0, uint32(b.paths[p.Path].Count)}:
			symbolOf[p.Path]++
		default:
			partly = append(partly, p)
		}
	}
	symbols, offsets, ends := w.Symbols[start:][:len(b.tokens)], w.Offsets[start+1:][:len(b.tokens)], values.ends[:len(b.tokens)]
	for i, local := range b.tokens {
		symbols[i], offsets[i] = symbolOf[local], ends[i]+shift
	}
	for _, p := range partly {
		for _, r := range p.Runs {
			for _, node := range b.index()[p.Path][r.From:r.To] {
				symbols[node]++
			}
		}
	}
}

// addTarget appends the block to be coded, with its new paths as the preamble. It
// reports false for a table of paths that Patch would not give back, as only a
// forged block has: one with a path twice, or not in order of first use.
func (w *workspace) addTarget(b *Block) bool {
	known := len(w.paths)
	ids := w.addPaths(b.paths)
	used, next := make([]bool, len(w.paths)), uint32(1)
	for _, id := range ids {
		if used[id] {
			return false
		}
		used[id] = true
	}
	for i := 1; int(next) < len(b.paths) && i < len(b.tokens); i++ {
		if b.tokens[i] > next {
			return false
		} else if b.tokens[i] == next {
			next++
		}
	}
	if len(w.paths) > known {
		var preamble stream.Writer
		preamble.Int(len(w.paths) - known)
		writePathsFrom(&preamble, w.paths, known)
		w.Data = append(w.Data, preamble.Bytes()...)
	}
	w.addNodes(b, ids)
	return true
}

// readPreamble adds the target's new paths.
func (w *workspace) readPreamble(preamble []byte, limits Limits) error {
	if len(preamble) == 0 {
		return nil
	}
	r := stream.NewReader(preamble)
	added := r.Int(r.Len())
	if added > limits.Paths {
		return errPathsLimit(limits)
	}
	paths, err := readMorePaths(r, w.paths, len(w.paths)+added, limits)
	if err == nil {
		w.paths = paths
	}
	return err
}

// coderPaths returns the paths as the delta coder sees them.
func (w *workspace) coderPaths() []delta.Path {
	paths := make([]delta.Path, len(w.paths))
	for id := range w.paths {
		paths[id] = delta.Path{Parent: uint32(w.paths[id].Parent), Leaf: w.paths[id].Kind.hasValue()}
	}
	return paths
}

// target copies the nodes from start on into a block, and checks it as Unpack would.
func (w *workspace) target(start int, at place, limits Limits) (*Block, error) {
	symbols, first := w.Symbols[start:], w.Offsets[start+1]
	values := rows{make([]uint32, len(symbols)), bytes.Clone(w.Data[first:])}
	b := &Block{place: at, tokens: make([]uint32, len(symbols)), bytes: len(values.data)}
	errTree := func() error { return corruptf("the nodes that a delta gives are not a tree") }
	r := newRenumbering(len(w.paths))
	r.paths = slices.Grow(r.paths, len(w.paths))
	codes, seen := make([]uint32, 2*len(w.paths)), make([]bool, 2*len(w.paths)) // by symbol
	seen[symbols[0]] = true
	tokens, ends, offsets := b.tokens[:len(symbols)], values.ends[:len(symbols)], w.Offsets[start+1:][:len(symbols)]
	for i := 1; i < len(symbols); i++ {
		symbol := symbols[i]
		if codes[symbol] == 0 {
			id := PathID(symbol / 2)
			p := &w.paths[id]
			if id == 0 || p.Parent != 0 && r.codes[p.Parent] == 0 {
				return nil, errTree()
			}
			if p.Kind == Element && p.Depth > limits.Depth {
				return nil, errDepthLimit(limits)
			}
			if r.codes[id] == 0 {
				r.add(id, *p)
			}
			codes[symbol], seen[symbol] = uint32(r.codes[id]), true
		}
		tokens[i], ends[i] = codes[symbol], offsets[i]-first
	}
	b.paths = r.paths
	if len(b.paths)-1 > limits.Paths {
		return nil, errPathsLimit(limits)
	}
	if err := checkLevels(b.paths, limits); err != nil {
		return nil, err
	}
	if !b.countNodes() {
		return nil, errTree()
	}
	if bytes.IndexByte(values.data, 0) >= 0 {
		return nil, corruptf("a delta gives a value with a zero byte")
	}
	b.prepare(func() (rows, error) { return values, nil })
	for id, code := range r.codes {
		if seen[2*id+1] {
			b.marks = append(b.marks, PathRuns{code, b.markedRuns(code, symbols, !seen[2*id])})
		}
	}
	b.marks.sort()
	return b, nil
}

// markedRuns returns which of a path's nodes have marked symbols.
func (b *Block) markedRuns(path PathID, symbols []uint32, all bool) (runs []Run) {
	if all {
		return []Run{{0, uint32(b.paths[path].Count)}}
	}
	for ordinal, node := range b.index()[path] {
		if symbols[node]&1 == 1 {
			runs = AppendRun(runs, Run{uint32(ordinal), uint32(ordinal + 1)})
		}
	}
	return runs
}
