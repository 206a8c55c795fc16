package codec

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// A Run is the ordinals From to To-1.
type Run struct{ From, To uint32 }

// PathRuns is some of a path's nodes. The runs ascend and do not touch.
type PathRuns struct {
	Path PathID
	Runs []Run
}

// A Selection is a set of nodes, sorted by path, with no empty entry. All the
// nodes of a path take one run, however many they are.
type Selection []PathRuns

// AppendRun adds a run that starts no earlier than the last one, joining the
// two where they touch.
func AppendRun(runs []Run, r Run) []Run {
	if r.From >= r.To {
		return runs
	}
	if last := len(runs) - 1; last >= 0 && runs[last].To >= r.From {
		runs[last].To = max(runs[last].To, r.To)
		return runs
	}
	return append(runs, r)
}

// Count returns the number of nodes.
func (s Selection) Count() int {
	n := 0
	for _, p := range s {
		for _, r := range p.Runs {
			n += int(r.To - r.From)
		}
	}
	return n
}

func (s Selection) sort() {
	slices.SortFunc(s, func(a, b PathRuns) int { return cmp.Compare(a.Path, b.Path) })
}

func (s Selection) expand(index [][]Node) []Node {
	nodes := make([]Node, 0, s.Count())
	for _, p := range s {
		for _, r := range p.Runs {
			nodes = append(nodes, index[p.Path][r.From:r.To]...)
		}
	}
	if len(s) > 1 {
		sortDistinct(nodes)
	}
	return nodes
}

// sortDistinct sorts nodes of which no two are the same. If they are many and lie
// close together, it sets a bit for each and reads the bits in order.
func sortDistinct(nodes []Node) {
	const few = 256
	if len(nodes) < few || int(slices.Max(nodes))/64 > 8*len(nodes) {
		slices.Sort(nodes)
		return
	}
	set := make([]uint64, slices.Max(nodes)/64+1)
	for _, n := range nodes {
		set[n/64] |= 1 << (n % 64)
	}
	nodes = nodes[:0]
	for i, word := range set {
		for ; word != 0; word &= word - 1 {
			nodes = append(nodes, Node(64*i+bits.TrailingZeros64(word)))
		}
	}
}

// Split gives each block's share of a selection, local to that block. A node
// that spans blocks is in the share of each.
func (d *Document) Split(sel Selection) []Selection {
	shares := make([]Selection, len(d.blocks))
	for _, p := range sel {
		for _, s := range d.segments[p.Path] {
			var local []Run
			end := d.end(s)
			i := sort.Search(len(p.Runs), func(i int) bool { return p.Runs[i].To > s.first })
			for ; i < len(p.Runs) && p.Runs[i].From < end; i++ {
				local = append(local, Run{max(p.Runs[i].From, s.first) - s.first, min(p.Runs[i].To, end) - s.first})
			}
			if local != nil {
				shares[s.block] = append(shares[s.block], PathRuns{s.local, local})
			}
		}
	}
	for _, share := range shares {
		share.sort()
	}
	return shares
}

// Marked returns the results that a slice holds.
func (d *Document) Marked() Selection {
	var sel Selection
	entry := map[PathID]int{}
	for i, b := range d.blocks {
		for _, p := range b.marks {
			path, first := d.parts[i].global[p.Path], d.parts[i].first[p.Path]
			at, ok := entry[path]
			if !ok {
				at, entry[path] = len(sel), len(sel)
				sel = append(sel, PathRuns{Path: path})
			}
			for _, r := range p.Runs {
				sel[at].Runs = AppendRun(sel[at].Runs, Run{first + r.From, first + r.To})
			}
		}
	}
	sel.sort()
	return sel
}

// How a path's share of a selection is written.
const (
	allNodes = iota
	runList
	bitmap
	selectionForms
)

// AppendSelection appends a compact form of a selection local to the block.
func (b *Block) AppendSelection(buf []byte, sel Selection) []byte {
	var w stream.Writer
	b.writeSelection(&w, sel)
	return append(buf, w.Bytes()...)
}

func (b *Block) writeSelection(w *stream.Writer, sel Selection) {
	w.Int(len(sel))
	next := PathID(0)
	for _, p := range sel {
		head, count := int(p.Path-next)*selectionForms, b.paths[p.Path].Count
		next = p.Path + 1
		switch {
		case p.Runs[0] == Run{0, uint32(count)}:
			w.Int(head + allNodes)
		case 2*len(p.Runs) < count/8:
			w.Int(head + runList)
			w.Int(len(p.Runs))
			at := uint32(0)
			for _, r := range p.Runs {
				w.Int(int(r.From - at))
				w.Int(int(r.To - r.From - 1))
				at = r.To
			}
		default:
			w.Int(head + bitmap)
			bits := w.Extend((count + 7) / 8)
			for _, r := range p.Runs {
				for i := r.From; i < r.To; i++ {
					bits[i/8] |= 1 << (i % 8)
				}
			}
		}
	}
}

// ParseSelection reads what AppendSelection wrote for the same block.
func (b *Block) ParseSelection(data []byte) (Selection, error) {
	r := stream.NewReader(data)
	sel := b.readSelection(r)
	if r.Failed() || r.Len() > 0 {
		return nil, corruptf("a selection does not fit its block")
	}
	return sel, nil
}

func (b *Block) readSelection(r *stream.Reader) Selection {
	var sel Selection
	next := 0
	for n := r.Int(len(b.paths)); n > 0; n-- {
		head := r.Int((len(b.paths)-next)*selectionForms - 1)
		if r.Failed() {
			return nil
		}
		path := next + head/selectionForms
		count := b.paths[path].Count
		next = path + 1
		var runs []Run
		switch head % selectionForms {
		case allNodes:
			runs = []Run{{0, uint32(count)}}
		case runList:
			for left, at := r.Int(r.Len()), 0; left > 0 && !r.Failed(); left-- {
				from := at + r.Int(count-at-1)
				at = from + r.Int(count-from-1) + 1
				runs = AppendRun(runs, Run{uint32(from), uint32(at)})
			}
		case bitmap:
			bits := r.Bytes((count + 7) / 8)
			for i := range min(count, 8*len(bits)) {
				if bits[i/8]>>(i%8)&1 != 0 {
					runs = AppendRun(runs, Run{uint32(i), uint32(i + 1)})
				}
			}
		}
		if len(runs) == 0 {
			r.Fail()
		}
		sel = append(sel, PathRuns{PathID(path), runs})
	}
	return sel
}
