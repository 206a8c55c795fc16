package codec

import "slices"

// Node is a node's place in document order. The root is 0. An element is
// followed by its attributes and namespace declarations as written, and then by
// its content.
type Node int32

// shape is the tree that a run of tokens stands for.
type shape struct{ parent, end []Node }

func shapeOf(tokens []uint32, paths []Path) shape {
	s := shape{make([]Node, len(tokens)), make([]Node, len(tokens))}
	depths := make([]int32, len(paths))
	for p := range paths {
		depths[p] = int32(paths[p].Depth)
	}
	branch := make([]Node, slices.Max(depths)+2)
	branch[0] = -1
	for i, path := range tokens {
		depth := depths[path]
		s.parent[i], branch[depth+1] = branch[depth], Node(i)
		s.end[i] = Node(i + 1)
	}
	for i := len(tokens) - 1; i > 0; i-- {
		s.end[s.parent[i]] = max(s.end[s.parent[i]], s.end[i])
	}
	return s
}

// A Tree walks a document in any direction. It is four integers a node; the
// values stay in their columns until asked for.
type Tree struct {
	doc *Document
	shape
	path    []uint32
	ordinal []uint32

	hasNamespaces bool
	// valueRows finds a value by its node alone. It is nil unless there are several blocks,
	// all with their values in rows, and no value is divided between them.
	valueRows []blockRows
}

// blockRows are the values of the nodes from the last block's end to this one's.
type blockRows struct {
	rows
	base, end Node // a node less base is its row
}

// Tree returns the document's tree, which is built on first use.
func (d *Document) Tree() *Tree { return d.tree() }

func (d *Document) buildTree() *Tree {
	t := &Tree{doc: d, ordinal: make([]uint32, d.nodes)}
	if len(d.blocks) == 1 {
		t.path, t.shape = d.blocks[0].tokens, d.blocks[0].shape()
	} else {
		t.path = make([]uint32, 0, d.nodes)
		for i, b := range d.blocks {
			pt := &d.parts[i]
			for _, local := range b.tokens[pt.repeated:] {
				t.path = append(t.path, uint32(pt.global[local]))
			}
		}
		t.shape = shapeOf(t.path, d.paths)
	}
	t.hasNamespaces = slices.ContainsFunc(d.paths, func(p Path) bool { return p.Kind == Namespace })
	if len(d.blocks) > 1 && d.divided == nil && !slices.ContainsFunc(d.blocks, func(b *Block) bool { return b.columns != nil }) {
		for i, b := range d.blocks {
			t.valueRows = append(t.valueRows, blockRows{b.values(), d.parts[i].base, d.parts[i].base + Node(len(b.tokens))})
		}
	}
	seen := make([]uint32, len(d.paths))
	for n, path := range t.path {
		t.ordinal[n] = seen[path]
		seen[path]++
	}
	return t
}

// Len returns the number of nodes.
func (t *Tree) Len() int { return len(t.path) }

// Path returns a node's path.
func (t *Tree) Path(n Node) PathID { return PathID(t.path[n]) }

// Parent returns a node's parent, or -1 for the root.
func (t *Tree) Parent(n Node) Node { return t.parent[n] }

// End returns the node after a node's subtree.
func (t *Tree) End(n Node) Node { return t.end[n] }

// Nodes is the document's Nodes.
func (t *Tree) Nodes(path PathID) []Node { return t.doc.Nodes(path) }

func (t *Tree) info(n Node) *Path { return &t.doc.paths[t.path[n]] }

// Value returns a leaf's own value, which callers must not change.
func (t *Tree) Value(n Node) []byte {
	if !t.info(n).Kind.hasValue() {
		return nil
	}
	if t.valueRows != nil {
		r := t.rowsOf(n)
		return r.at(int(n - r.base))
	}
	return t.doc.value(t.Path(n), t.ordinal[n], n)
}

func (t *Tree) rowsOf(n Node) *blockRows {
	all := t.valueRows
	for len(all) > 1 {
		if half := len(all) / 2; n < all[half-1].end {
			all = all[:half]
		} else {
			all = all[half:]
		}
	}
	return &all[0]
}

// AppendText appends a node's string value, as XPath defines it.
func (t *Tree) AppendText(buf []byte, n Node) []byte {
	buf = append(buf, t.Value(n)...)
	for inner := n + 1; inner < t.end[n]; inner++ {
		if t.info(inner).Kind == Text {
			buf = append(buf, t.Value(inner)...)
		}
	}
	return buf
}

// Select turns nodes, in document order and each once, into a selection.
func (t *Tree) Select(nodes []Node) Selection {
	var sel Selection
	entry := map[uint32]int{}
	for _, n := range nodes {
		i, ok := entry[t.path[n]]
		if !ok {
			i, entry[t.path[n]] = len(sel), len(sel)
			sel = append(sel, PathRuns{Path: t.Path(n)})
		}
		sel[i].Runs = AppendRun(sel[i].Runs, Run{t.ordinal[n], t.ordinal[n] + 1})
	}
	sel.sort()
	return sel
}

// Expand lists a selection's nodes in document order.
func (t *Tree) Expand(sel Selection) []Node { return sel.expand(t.doc.index()) }
