package codec

// A Column holds the values of a path's nodes. Where they were stored with a
// dictionary, equal values share an entry, so a test on each entry decides all.
type Column struct {
	Entries [][]byte
	Codes   []uint32 // by ordinal, an index into Entries; nil when that is the ordinal
}

// Column opens the string values of a path's nodes, and no others. It fails
// where a value is made of several texts; Tree.AppendText joins those.
func (d *Document) Column(path PathID) (Column, bool) {
	p := &d.paths[path]
	if p.Kind.hasValue() {
		return d.leafColumn(path), true
	}
	text := PathID(0)
	for _, child := range p.Children {
		switch d.paths[child].Kind {
		case Element:
			return Column{}, false
		case Text:
			text = child
		}
	}
	if text == 0 {
		return Column{Entries: [][]byte{nil}, Codes: make([]uint32, p.Count)}, true
	}
	col := d.leafColumn(text)
	owners, texts := d.Nodes(path), d.Nodes(text)
	codes, empty, next := make([]uint32, p.Count), uint32(len(col.Entries)), 0
	for i := range owners {
		codes[i] = empty
		for ; next < len(texts) && (i+1 == len(owners) || texts[next] < owners[i+1]); next++ {
			if codes[i] != empty {
				return Column{}, false
			}
			if codes[i] = uint32(next); col.Codes != nil {
				codes[i] = col.Codes[next]
			}
		}
	}
	if len(texts) == len(owners) {
		return col, true
	}
	return Column{append(col.Entries, nil), codes}, true
}

func (d *Document) leafColumn(path PathID) Column {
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
