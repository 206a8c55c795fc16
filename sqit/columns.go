package sqit

import (
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit/internal/wordset"
	"github.com/twigcast/twigcast/sxp"
)

// A column is the string values of a path's nodes. The first tests on it scan its
// entries. Once several queries have asked, it gets an index, so that a constant is
// looked up by hash, by sorted range or by the pieces of its words.
type column struct {
	mu sync.Mutex
	codec.Column
	count, bytes int
	scans        int
	conversion   conversion
	converted    []*column // the same values after each conversion that was asked for

	numbers []float64                  // by entry
	sorted  []uint32                   // the ordinals that have a number, by that number
	buckets []uint32                   // by a value's hash: one past the first ordinal with it
	chain   []uint32                   // by ordinal: one past the next in its bucket
	pieces  map[wordset.Piece][]uint32 // the entries that have each
	shapes  []nodeShape
}

// A conversion is what is done to a value before it is tested.
type conversion uint8

const (
	asIs conversion = iota
	toLower
	toUpper
	toSeconds
	// toFolded may be added to the first three. The words of a regular expression
	// are sought in folded text, whether or not it ignores case.
	toFolded

	conversions = 2 * toFolded
)

// conversionOf returns that of a Lower, Upper or Epoch condition.
func conversionOf(op sxp.Op) conversion { return toLower + conversion(op-sxp.Lower) }

// bytesPerUnit is how much text is searched for one unit of budget.
const bytesPerUnit = 16

// columns are a document's opened columns, shared by the workers.
type columns struct {
	mu     sync.Mutex
	byPath []*column
	room   int // bytes of values that may still be kept

	// A small document's columns and entries come from these, which the next one reuses.
	store   []column
	entries [][]byte
}

func (all *columns) reset() {
	if len(all.store) > 0 {
		clear(all.byPath)
	}
	clear(all.store)
	clear(all.entries)
	all.store, all.entries = all.store[:0], all.entries[:0]
}

// column returns a path's column, locked.
func (m *matcher) column(path codec.PathID) *column {
	if m.small {
		c := m.smallColumn(path)
		c.mu.Lock()
		return c
	}
	all := &m.columns
	all.mu.Lock()
	c := all.byPath[path]
	if c == nil {
		c = &column{count: m.paths[path].Count}
		all.byPath[path] = c
	}
	all.mu.Unlock()
	c.mu.Lock()
	if c.Entries != nil {
		return c
	}
	c.Column = m.doc.Column(path)
	for _, entry := range c.Entries {
		c.bytes += len(entry)
	}
	for _, below := range m.below(path) {
		m.spend(m.paths[below].Count)
	}
	m.spend(c.count + c.bytes/bytesPerUnit)
	// Nested elements repeat each other's text, so their columns could take many
	// times the document's size.
	all.mu.Lock()
	defer all.mu.Unlock()
	if c.bytes <= all.room {
		all.room -= c.bytes
	} else {
		all.byPath[path] = nil
	}
	return c
}

// smallColumn returns a path's column in a small document. No value is copied for it.
func (m *matcher) smallColumn(path codec.PathID) *column {
	all := &m.columns
	if c := all.byPath[path]; c != nil {
		return c
	}
	if len(all.store) == cap(all.store) { // those in use must not move
		all.store = make([]column, 0, max(16, 2*cap(all.store)))
	}
	all.store = all.store[:len(all.store)+1]
	c, start := &all.store[len(all.store)-1], len(all.entries)
	all.byPath[path], all.entries = c, m.appendValues(all.entries, path)
	c.Entries = all.entries[start:]
	c.count = len(c.Entries)
	for _, entry := range c.Entries {
		c.bytes += len(entry)
	}
	m.spend(c.count)
	return c
}

// appendValues appends the string values of a path's nodes.
func (d *documentContext) appendValues(values [][]byte, path codec.PathID) [][]byte {
	leaf, direct := path, true
	if d.paths[path].Kind <= codec.Element {
		leaf, direct = d.soleText(path)
	}
	if direct {
		for ordinal := range uint32(d.paths[path].Count) {
			values = append(values, d.doc.Value(leaf, ordinal))
		}
		return values
	}
	d.text.read(d.doc)
	for _, element := range d.doc.Nodes(path) {
		values = append(values, d.text.of(element))
	}
	return values
}

// soleText returns the text path that has one node in each of a path's elements, if
// they hold no other text. If they have no content, it returns their own path.
func (d *documentContext) soleText(path codec.PathID) (text codec.PathID, ok bool) {
	text = path
	for _, child := range d.paths[path].Children {
		switch d.paths[child].Kind {
		case codec.Element:
			return 0, false
		case codec.Text:
			text = child
		}
	}
	if text == path || d.paths[text].Count != d.paths[path].Count {
		return text, text == path
	}
	owners := d.doc.Nodes(path)
	for i, n := range d.doc.Nodes(text) {
		if n < owners[i] || i+1 < len(owners) && n > owners[i+1] {
			return 0, false
		}
	}
	return text, true
}

// documentText is all of a document's text in order, of which every element's
// string value is a piece.
type documentText struct {
	tree   *codec.Tree
	text   []byte
	starts []int32 // by node
}

func (t *documentText) read(doc *codec.Document) {
	if t.tree != nil {
		return
	}
	t.tree = doc.Tree()
	t.starts = resize(t.starts, t.tree.Len()+1)
	paths := doc.Paths()
	for n := range codec.Node(t.tree.Len()) {
		if paths[t.tree.Path(n)].Kind == codec.Text {
			t.text = append(t.text, t.tree.Value(n)...)
		}
		t.starts[n+1] = int32(len(t.text))
	}
}

func (t *documentText) of(element codec.Node) []byte {
	return t.text[t.starts[element]:t.starts[t.tree.End(element)]]
}

// convert returns a column's values after a further conversion, or nil if the query
// cannot afford it. The new column is under the old one's lock.
func (m *matcher) convert(c *column, how conversion) *column {
	if how == asIs {
		return c
	}
	for _, known := range c.converted {
		if known.conversion == how {
			return known
		}
	}
	converted := &column{Column: c.Column, count: c.count, bytes: c.bytes, conversion: how}
	if how != toSeconds { // those are worked out with the numbers
		if !m.spend(len(c.Entries) + c.bytes/2) {
			return nil
		}
		change := [...]func(dst, text []byte) []byte{toLower: xpath.AppendLower, toUpper: xpath.AppendUpper, toFolded: xpath.AppendFolded}[how]
		all := make([]byte, 0, c.bytes)
		converted.Entries = make([][]byte, len(c.Entries))
		for i, entry := range c.Entries {
			start := len(all)
			all = change(all, entry)
			converted.Entries[i] = all[start:]
		}
	}
	c.converted = append(c.converted, converted)
	return converted
}

// parse gives an entry's number, or after toSeconds its time.
func (c *column) parse(entry []byte) float64 {
	if c.conversion == toSeconds {
		return xpath.ParseTime(entry)
	}
	return xpath.ParseNumber(entry)
}

// A nodeShape is a polygon or circle in the node with some ordinal.
type nodeShape struct {
	geo.Shape
	boxes   []geo.Box
	ordinal int
}

// shapes returns the shapes in the nodes of a path, whose column is given, or nil
// if the query cannot afford to read them.
func (m *matcher) shapes(c *column, path codec.PathID) []nodeShape {
	if c.shapes != nil || !m.spend(2*c.bytes) {
		return c.shapes
	}
	tree, shapes := m.doc.Tree(), []nodeShape{}
	for ordinal, n := range m.doc.Nodes(path) {
		if !m.spend(memoCost + int(tree.End(n)-n)) {
			return nil
		}
		for _, s := range eval.Shapes(m.doc, n) {
			shapes = append(shapes, nodeShape{s, s.Boxes(), ordinal})
		}
	}
	c.shapes = shapes
	return shapes
}
