package codec

import "github.com/twigcast/twigcast/internal/syntax/xmlscan"

// FragmentSize returns the bytes that the block takes as an XML document of its
// own, counting no node as less than it takes in memory.
func (b *Block) FragmentSize() (size int) {
	values := b.values()
	for n, path := range b.tokens {
		size += b.paths[path].weigh(values.at(n))
	}
	return size
}

// weigh returns a node's share of FragmentSize.
func (p *Path) weigh(value []byte) int {
	name := len(p.Local)
	if p.Prefix != "" {
		name += len(p.Prefix) + len(":")
	}
	written := len(value)
	if escapes := p.Kind.escapes(); escapes != &noEscapes {
		for _, c := range value {
			if escapes[c] != "" {
				written += len(escapes[c]) - 1
			}
		}
	}
	switch p.Kind {
	case Element:
		written += 2*name + len("<></>")
	case Attribute:
		written += name + len(` =""`)
	case Namespace:
		written += name + len(` xmlns:=""`)
	case Instruction:
		written += name + len("<? ?>\n")
	}
	return max(written, len(value)+xmlscan.NodeWeight)
}

// A draft is a block that is being made node by node. Its paths come from a table.
type draft struct {
	place
	renumbering
	used      []PathID // the table's paths that have a code
	tokens    []uint32
	rows      rows
	marks     [][]Run // by code
	size, own int     // as a fragment: in all, and without what it repeats
}

func (d *draft) add(table *pathTable, id PathID, value []byte, size int, marked bool) {
	if len(d.codes) < len(table.paths) {
		d.codes = append(d.codes, make([]PathID, len(table.paths)-len(d.codes))...)
	}
	code := d.codes[id]
	if id == 0 {
		d.paths = []Path{{}}
	} else if d.own += size; code == 0 {
		code, d.used = d.renumbering.add(id, table.paths[id]), append(d.used, id)
	}
	if marked {
		d.marks = append(d.marks, make([][]Run, len(d.paths)-len(d.marks))...)
		ordinal := uint32(d.paths[code].Count)
		d.marks[code] = AppendRun(d.marks[code], Run{ordinal, ordinal + 1})
	}
	d.paths[code].Count++
	d.tokens, d.rows.data = append(d.tokens, uint32(code)), append(d.rows.data, value...)
	d.rows.ends, d.size = append(d.rows.ends, uint32(len(d.rows.data))), d.size+size
}

// lengthen adds to the last node's value.
func (d *draft) lengthen(value []byte, size int) {
	d.rows.data = append(d.rows.data, value...)
	d.rows.ends[len(d.rows.ends)-1] = uint32(len(d.rows.data))
	d.size, d.own = d.size+size, d.own+size
}

// finish returns the block, and leaves an empty draft of the next.
func (d *draft) finish(tail int) *Block {
	values := d.rows
	b := &Block{place: place{d.number, d.since, tail}, paths: d.paths, tokens: d.tokens, bytes: len(values.data)}
	for code, runs := range d.marks {
		if runs != nil {
			b.marks = append(b.marks, PathRuns{PathID(code), runs})
		}
	}
	for _, id := range d.used {
		d.codes[id] = 0
	}
	*d = draft{
		place: place{number: d.number + 1}, renumbering: renumbering{codes: d.codes}, used: d.used[:0],
		tokens: make([]uint32, 0, len(b.tokens)), rows: rows{make([]uint32, 0, len(b.tokens)), make([]byte, 0, b.bytes)},
	}
	return b.prepare(func() (rows, error) { return values, nil })
}
