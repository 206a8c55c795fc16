package codec

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A Document is a run of blocks under one table of paths. A node is a path and
// an ordinal among that path's nodes. A document never changes, and may be used
// from several goroutines.
type Document struct {
	blocks   []*Block
	parts    []part
	paths    []Path
	segments [][]segment // by path, in document order
	nodes    int
	// The leaves whose values are in several blocks, by path and ordinal.
	divided map[PathID]map[uint32]*dividedValue

	index   func() [][]Node
	tree    func() *Tree
	ranking func() *Ranking
}

// part is how a block lies in its document.
type part struct {
	global   []PathID // by the block's path
	first    []uint32 // by the block's path: the ordinal of its first node there
	repeated int      // leading tokens that an earlier block gave
	base     Node     // any later token's offset plus this is its node
}

// segment is one block's share of a path.
type segment struct {
	block int
	local PathID
	first uint32
}

// Assemble joins consecutive blocks, or the blocks of a slice, into a document.
func Assemble(blocks []*Block, limits Limits) (*Document, error) {
	limits = limits.complete()
	if len(blocks) == 0 {
		return nil, errors.New("a document needs a block")
	}
	if b := blocks[0]; len(blocks) == 1 && b.layout != nil && len(b.paths)*(1+b.layout.depth/xmlscan.LevelsPerPath) <= limits.Paths {
		return b.layout.documentOf(b)
	}
	return assemble(blocks, limits)
}

func assemble(blocks []*Block, limits Limits) (*Document, error) {
	d := &Document{blocks: blocks}
	var table pathTable
	var before *Block
	for _, b := range blocks {
		if len(blocks) > 1 || !d.joinOnly(b) {
			if err := d.join(b, before, &table); err != nil {
				return nil, err
			}
		}
		if len(d.paths)-1 > limits.Paths {
			return nil, errPathsLimit(limits)
		}
		before = b
	}
	if err := checkLevels(d.paths, limits); err != nil {
		return nil, err
	}
	d.index = sync.OnceValue(d.buildIndex)
	d.tree = sync.OnceValue(d.buildTree)
	d.ranking = sync.OnceValue(d.rank)
	return d, nil
}

func (d *Document) join(b, before *Block, table *pathTable) error {
	repeated, err := b.repeated(before)
	if err != nil {
		return err
	}
	if len(b.tokens) > math.MaxInt32-d.nodes {
		return fmt.Errorf("the document has more than %d nodes", math.MaxInt32)
	}
	pt := part{table.add(b.paths), make([]uint32, len(b.paths)), repeated, Node(d.nodes - repeated)}
	d.paths = table.paths
	for _, local := range b.tokens[:repeated] {
		p := &d.paths[pt.global[local]]
		if p.Count--; p.Count < 0 || pt.first[local] > 0 {
			return corruptf("block %d repeats a node that was never given", b.number)
		}
		pt.first[local] = 1
	}
	d.segments = append(d.segments, make([][]segment, len(d.paths)-len(d.segments))...)
	for local, id := range pt.global {
		if s := d.segments[id]; len(s) > 0 && s[len(s)-1].block == len(d.parts) {
			return corruptf("block %d lists a path twice", b.number)
		}
		pt.first[local] = uint32(d.paths[id].Count)
		d.segments[id] = append(d.segments[id], segment{len(d.parts), PathID(local), pt.first[local]})
		d.paths[id].Count += b.paths[local].Count
	}
	if b.resumesValue(repeated) {
		local := b.tokens[repeated-1]
		d.divide(pt.global[local], pt.first[local], before, b, repeated-1)
	}
	d.parts = append(d.parts, pt)
	d.nodes += len(b.tokens) - repeated
	return nil
}

// Blocks returns the document's blocks. Callers must not change the slice.
func (d *Document) Blocks() []*Block { return d.blocks }

// Size returns the sum of its blocks' sizes.
func (d *Document) Size() (size int) {
	for _, b := range d.blocks {
		size += b.Size()
	}
	return size
}

// Paths returns the paths, by PathID. Callers must not change them.
func (d *Document) Paths() []Path { return d.paths }

// Structure returns the paths of the whole document, even where fragments of it
// were passed over. Their numbers are then not this document's.
func (d *Document) Structure() []Path {
	if directory := d.blocks[0].directory; directory != nil {
		return directory.Paths
	}
	return d.paths
}

// Nodes returns a path's nodes in document order, by ordinal. Callers must not
// change the slice.
func (d *Document) Nodes(path PathID) []Node { return d.index()[path] }

// Err reports damage that was found in values opened so far. Such values read
// as empty, so check Err after evaluating and before trusting the outcome.
func (d *Document) Err() error {
	for _, b := range d.blocks {
		if b.columns != nil {
			if err := b.columns.damage.Load(); err != nil {
				return *err
			}
		}
	}
	return nil
}

func (d *Document) buildIndex() [][]Node {
	if len(d.blocks) == 1 {
		return d.blocks[0].index()
	}
	index, starts := newIndex(d.paths, d.nodes)
	parallel.For(len(d.blocks), func(i int) {
		tokens, pt := d.blocks[i].tokens, &d.parts[i]
		next := make([]uint32, len(pt.global))
		for local, id := range pt.global {
			next[local] = starts[id] + pt.first[local]
		}
		for _, local := range tokens[:pt.repeated] {
			next[local]++
		}
		node := pt.base + Node(pt.repeated)
		for _, local := range tokens[pt.repeated:] {
			index.all[next[local]] = node
			next[local]++
			node++
		}
	})
	return index.byPath
}

// segment finds the block that first gives a node.
func (d *Document) segment(path PathID, ordinal uint32) segment {
	all := d.segments[path]
	if len(all) == 1 {
		return all[0]
	}
	return all[sort.Search(len(all), func(i int) bool { return ordinal < d.end(all[i]) })]
}

// end is one past a segment's last ordinal.
func (d *Document) end(s segment) uint32 {
	return s.first + uint32(d.blocks[s.block].paths[s.local].Count)
}

// value returns the own value of a leaf, given in both ways.
func (d *Document) value(path PathID, ordinal uint32, node Node) []byte {
	if d.divided != nil && d.divided[path][ordinal] != nil {
		return d.divided[path][ordinal].whole()
	}
	if len(d.blocks) == 1 && d.blocks[0].columns == nil {
		return d.blocks[0].values().at(int(node - d.parts[0].base))
	}
	s := d.segment(path, ordinal)
	b := d.blocks[s.block]
	if b.columns != nil {
		return b.columns.open(s.local).At(int(ordinal - s.first))
	}
	return b.values().at(int(node - d.parts[s.block].base))
}

// Partial returns the nodes that reach beyond the document's blocks, when those
// are only a run of a longer document's. They are the root and large nodes.
func (d *Document) Partial() Selection {
	var sel Selection
	add := func(path PathID, ordinal uint32) {
		i := slices.IndexFunc(sel, func(p PathRuns) bool { return p.Path == path })
		if i < 0 {
			i, sel = len(sel), append(sel, PathRuns{Path: path})
		}
		sel[i].Runs = AppendRun(sel[i].Runs, Run{ordinal, ordinal + 1})
	}
	first, last := d.blocks[0], d.blocks[len(d.blocks)-1]
	for n, repeated := 0, 0; n < len(first.tokens) && repeated < len(first.since); n++ {
		if local := first.tokens[n]; first.paths[local].Kind != Namespace {
			add(d.parts[0].global[local], 0)
			repeated++
		}
	}
	for path := d.parts[len(d.parts)-1].global[last.tokens[len(last.tokens)-1]]; last.tail > 0; path = d.paths[path].Parent {
		if d.paths[path].Depth < last.tail {
			add(path, uint32(d.paths[path].Count-1))
		}
		if path == 0 {
			break
		}
	}
	sel.sort()
	return sel
}
