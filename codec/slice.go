package codec

import (
	"slices"
	"sort"
	"weak"
)

// A Slice is a block cut down to some subtrees. Of their ancestors it keeps
// only the names and namespace declarations, so it tells nothing else.
type Slice struct {
	Block *Block

	source *Block
	codes  []PathID // by the source's path
	kept   []span
	hollow map[PathID][]Node // by the source's path: ancestors without their content
}

// span is the source's nodes from to to-1, which start at offset in the slice.
type span struct{ from, to, offset Node }

// Cut returns the slice of a selection that is local to the block and not
// empty. No XML text is made, and the cost follows the size of the slice.
// Cutting from a slice gives the same block as cutting from its source.
func (b *Block) Cut(sel Selection) *Slice {
	if b.layout != nil && b.layout.self != (weak.Pointer[layout]{}) {
		return b.cutShared(sel)
	}
	return b.cut(sel)
}

func (b *Block) cut(sel Selection) *Slice {
	s := &Slice{source: b, hollow: map[PathID][]Node{}}
	s.choose(sel.expand(b.index()))
	s.copyNodes()
	s.Block.marks, _ = s.Rebase(sel)
	return s
}

func (s *Slice) keep(from, to Node) {
	offset := Node(0)
	if n := len(s.kept); n > 0 {
		last := &s.kept[n-1]
		if last.to == from {
			last.to = to
			return
		}
		offset = last.offset + last.to - last.from
	}
	s.kept = append(s.kept, span{from, to, offset})
}

// choose finds the spans to keep, given the results in document order.
func (s *Slice) choose(results []Node) {
	b, shape := s.source, s.source.shape()
	var missing []Node
	done := Node(0) // nodes before this are decided
	for i := 0; i < len(results); i++ {
		n := results[i]
		missing = missing[:0]
		for a := shape.parent[n]; a >= done; a = shape.parent[a] {
			missing = append(missing, a)
		}
		for _, a := range slices.Backward(missing) {
			path := PathID(b.tokens[a])
			s.hollow[path] = append(s.hollow[path], a)
			s.keep(a, a+1)
			// Declarations and selected attributes keep their written order.
			for done = a + 1; done < shape.end[a] && b.paths[b.tokens[done]].Kind.inTag(); done++ {
				_, selected := slices.BinarySearch(results[i:min(len(results), i+int(done-a))], done)
				if selected || b.paths[b.tokens[done]].Kind == Namespace {
					s.keep(done, done+1)
				}
			}
		}
		if n >= done {
			done = shape.end[n]
			s.keep(n, done)
		}
	}
}

// keptValues returns the values of the kept nodes of a source.
func (s *Slice) keptValues(source *Block) rows {
	values, last := source.values(), s.kept[len(s.kept)-1]
	nodes, size := int(last.offset+last.to-last.from), uint32(0)
	if nodes == len(source.tokens) {
		return values
	}
	for _, k := range s.kept {
		size += values.ends[k.to-1] - values.start(int(k.from))
	}
	out := rows{make([]uint32, 0, nodes), make([]byte, 0, size)}
	for _, k := range s.kept {
		start := values.start(int(k.from))
		shift := uint32(len(out.data)) - start
		out.data = append(out.data, values.data[start:values.ends[k.to-1]]...)
		for _, end := range values.ends[k.from:k.to] {
			out.ends = append(out.ends, end+shift)
		}
	}
	return out
}

func (s *Slice) copyNodes() {
	b, out := s.source, s.keptValues(s.source)
	tokens := make([]uint32, len(out.ends))
	r := newRenumbering(len(b.paths))
	for _, k := range s.kept {
		for n, at := k.from, k.offset; n < k.to; n, at = n+1, at+1 {
			old := PathID(b.tokens[n])
			code := r.codes[old]
			if code == 0 && old != 0 {
				code = r.add(old, b.paths[old])
			}
			r.paths[code].Count++
			tokens[at] = uint32(code)
		}
	}
	s.codes = r.codes
	s.Block = &Block{place: s.place(), paths: r.paths, tokens: tokens, bytes: len(out.data)}
	err := b.Err()
	s.Block.prepare(func() (rows, error) { return out, err })
}

// place counts the source's repeated and continuing ancestors that were kept.
func (s *Slice) place() place {
	b := s.source
	p := place{number: b.number}
	for n := 0; n < len(b.tokens) && len(p.since) < len(b.since); n++ {
		if b.paths[b.tokens[n]].Kind == Namespace {
			continue
		}
		if _, ok := s.locate(Node(n)); !ok {
			break
		}
		p.since = b.since[:len(p.since)+1]
	}
	for n := Node(len(b.tokens) - 1); n >= 0 && p.tail == 0; n = b.shape().parent[n] {
		if depth := b.paths[b.tokens[n]].Depth; depth < b.tail {
			if _, ok := s.locate(n); ok {
				p.tail = depth + 1
			}
		}
	}
	return p
}

// locate finds a node of the source in the slice.
func (s *Slice) locate(n Node) (Node, bool) {
	i := sort.Search(len(s.kept), func(i int) bool { return s.kept[i].to > n })
	if i == len(s.kept) || s.kept[i].from > n {
		return 0, false
	}
	return s.kept[i].offset + n - s.kept[i].from, true
}

// Rebase turns a selection local to the block that was cut into one local to
// the slice's block. It fails unless the slice holds every selected node whole.
func (s *Slice) Rebase(sel Selection) (Selection, bool) {
	out := make(Selection, 0, len(sel))
	for _, p := range sel {
		code := s.codes[p.Path]
		if code == 0 && p.Path != 0 {
			return nil, false
		}
		nodes, hollow := s.source.index()[p.Path], s.hollow[p.Path]
		if len(hollow) == 0 && s.Block.paths[code].Count == len(nodes) {
			out = append(out, PathRuns{code, p.Runs})
			continue
		}
		var runs []Run
		own := s.Block.index()[code]
		for _, r := range p.Runs {
			first, last := nodes[r.From], nodes[r.To-1]
			from, hasFirst := s.locate(first)
			to, hasLast := s.locate(last)
			h, _ := slices.BinarySearch(hollow, first)
			ordinal, _ := slices.BinarySearch(own, from)
			end := ordinal + int(r.To-r.From)
			if !hasFirst || !hasLast || h < len(hollow) && hollow[h] <= last || end > len(own) || own[end-1] != to {
				return nil, false
			}
			runs = AppendRun(runs, Run{uint32(ordinal), uint32(end)})
		}
		out = append(out, PathRuns{code, runs})
	}
	out.sort()
	return out, true
}
