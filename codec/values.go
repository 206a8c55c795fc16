package codec

import (
	"bytes"
	"slices"
	"sync"
)

// A Column holds the values of a path's nodes. Where they were stored with a
// dictionary, equal values share an entry, so a test on each entry decides all.
type Column struct {
	Entries [][]byte
	Codes   []uint32 // by ordinal, an index into Entries; nil when that is the ordinal
}

// Column opens the string values of a path's nodes, and no others. An element's
// value is copied together only where it is made of several texts.
func (d *Document) Column(path PathID) Column {
	if d.paths[path].Kind.hasValue() {
		return d.leafColumn(path)
	}
	owners := d.Nodes(path)
	var columns []Column
	var texts [][]Node
	for below := []PathID{path}; len(below) > 0; below = below[1:] {
		if p := &d.paths[below[0]]; p.Kind == Text {
			columns, texts = append(columns, d.leafColumn(below[0])), append(texts, d.Nodes(below[0]))
		} else {
			below = append(below, p.Children...)
		}
	}
	if len(texts) == 1 && alternate(owners, texts[0]) {
		return columns[0]
	}

	type piece struct {
		node            Node
		column, ordinal uint32
	}
	var pieces []piece
	for i, nodes := range texts {
		pieces = slices.Grow(pieces, len(nodes))
		for ordinal, n := range nodes {
			pieces = append(pieces, piece{n, uint32(i), uint32(ordinal)})
		}
	}
	slices.SortFunc(pieces, func(a, b piece) int { return int(a.node - b.node) })
	col := Column{Entries: make([][]byte, len(owners))}
	var parts [][]byte
	for i := range owners {
		for parts = parts[:0]; len(pieces) > 0 && (i+1 == len(owners) || pieces[0].node < owners[i+1]); pieces = pieces[1:] {
			parts = append(parts, columns[pieces[0].column].At(pieces[0].ordinal))
		}
		if len(parts) == 1 {
			col.Entries[i] = parts[0]
		} else {
			col.Entries[i] = bytes.Join(parts, nil)
		}
	}
	return col
}

// alternate reports whether each owner holds exactly one of the texts.
func alternate(owners, texts []Node) bool {
	if len(owners) != len(texts) {
		return false
	}
	for i, n := range texts {
		if n < owners[i] || i+1 < len(owners) && n > owners[i+1] {
			return false
		}
	}
	return true
}

// At returns the value of the node with an ordinal.
func (c *Column) At(ordinal uint32) []byte {
	if c.Codes != nil {
		ordinal = c.Codes[ordinal]
	}
	return c.Entries[ordinal]
}

// A dividedValue is a leaf's value that goes on from block to block.
type dividedValue struct {
	blocks []*Block
	tokens []int // where each block has its piece
	whole  func() []byte
}

// divide notes that a block's token goes on with the last one of the block before.
func (d *Document) divide(path PathID, ordinal uint32, before, b *Block, token int) {
	if d.divided == nil {
		d.divided = map[PathID]map[uint32]*dividedValue{}
	}
	if d.divided[path] == nil {
		d.divided[path] = map[uint32]*dividedValue{}
	}
	v := d.divided[path][ordinal]
	if v == nil {
		v = &dividedValue{blocks: []*Block{before}, tokens: []int{len(before.tokens) - 1}}
		v.whole = sync.OnceValue(func() []byte {
			pieces := make([][]byte, len(v.blocks))
			for i, b := range v.blocks {
				pieces[i] = b.values().at(v.tokens[i])
			}
			return bytes.Join(pieces, nil)
		})
		d.divided[path][ordinal] = v
	}
	v.blocks, v.tokens = append(v.blocks, b), append(v.tokens, token)
}

func (d *Document) leafColumn(path PathID) Column {
	col := d.firstPieces(path)
	for ordinal, v := range d.divided[path] {
		if col.Codes == nil {
			col.Entries[ordinal] = v.whole()
		} else {
			col.Codes[ordinal], col.Entries = uint32(len(col.Entries)), append(col.Entries, v.whole())
		}
	}
	return col
}

// firstPieces takes each value from the block where it begins.
func (d *Document) firstPieces(path PathID) Column {
	var col Column
	count := d.paths[path].Count
	col.Entries = make([][]byte, 0, count)
	nodes, done := d.Nodes(path), uint32(0)
	for _, s := range d.segments[path] {
		b := d.blocks[s.block]
		from, to := int(done-s.first), int(d.end(s)-s.first)
		done = d.end(s)
		if b.columns == nil {
			values, base := b.values(), d.parts[s.block].base
			for _, n := range nodes[int(s.first)+from : done] {
				col.add(values.at(int(n - base)))
			}
			continue
		}
		values := b.columns.open(s.local)
		if values.Codes == nil || len(values.Spans) > to {
			for i := from; i < to; i++ {
				col.add(values.At(i))
			}
			continue
		}
		if col.Codes == nil {
			col.Codes = make([]uint32, len(col.Entries), count)
			for i := range col.Codes {
				col.Codes[i] = uint32(i)
			}
		}
		for _, code := range values.Codes[from:to] {
			col.Codes = append(col.Codes, uint32(len(col.Entries))+code)
		}
		for i := range values.Spans {
			col.Entries = append(col.Entries, values.Entry(i))
		}
	}
	return col
}

func (c *Column) add(value []byte) {
	if c.Codes != nil {
		c.Codes = append(c.Codes, uint32(len(c.Entries)))
	}
	c.Entries = append(c.Entries, value)
}

// Value returns the own value of one node of an attribute, text, comment or
// instruction path. Callers must not change it.
func (d *Document) Value(path PathID, ordinal uint32) []byte {
	if !d.paths[path].Kind.hasValue() {
		return nil
	}
	return d.value(path, ordinal, d.Nodes(path)[ordinal])
}
