package codec

import "io"

// This file handles nodes that span several blocks, for readers that hold only some.

// Resumed reports whether a node began before the document's first block, when
// the document is only a run of a longer one's blocks.
func (t *Tree) Resumed(n Node) bool {
	p := t.info(n)
	if p.Depth >= len(t.doc.blocks[0].since) || p.Kind == Namespace {
		return false
	}
	for ; n > 0; n = t.parent[n] {
		for before := n - 1; before > t.parent[n]; before-- {
			if t.info(before).Kind != Namespace {
				return false
			}
		}
	}
	return true
}

// Unfinished reports whether a node goes on after the document's last block.
func (t *Tree) Unfinished(n Node) bool {
	return int(t.end[n]) == t.Len() && t.info(n).Depth < t.doc.blocks[len(t.doc.blocks)-1].tail
}

// Start returns the first node that a block has some of, besides what it repeats.
func (d *Document) Start(block int) Node {
	pt := &d.parts[block]
	if d.blocks[block].resumesValue(pt.repeated) {
		return pt.base + Node(pt.repeated) - 1
	}
	return min(pt.base+Node(max(1, pt.repeated)), Node(d.nodes-1))
}

// Unfinished returns how many nodes go on after the block, the root included.
func (b *Block) Unfinished() int { return b.tail }

// WriteXML writes what AppendXML appends. For an unfinished node it calls next
// for each further block, and holds one at a time.
func (t *Tree) WriteXML(w io.Writer, n Node, next func() (*Block, error)) error {
	x := xmlWriter{w: w}
	top := t.writeSubtree(&x, n)
	err := t.eachLaterNode(n, next, func(p *Path, value []byte, resumed bool) error {
		if p.Kind != Prolog {
			x.piece(p, p.Depth-top, value, resumed)
		}
		return x.err
	})
	if err != nil {
		return err
	}
	x.closeTo(0)
	x.flush()
	return x.err
}

// WriteText is to AppendText what WriteXML is to AppendXML. Each write is of
// whole characters.
func (t *Tree) WriteText(w io.Writer, n Node, next func() (*Block, error)) error {
	if _, err := w.Write(t.AppendText(nil, n)); err != nil {
		return err
	}
	return t.eachLaterNode(n, next, func(p *Path, value []byte, _ bool) (err error) {
		if p.Kind == Text || t.info(n).Kind.hasValue() {
			_, err = w.Write(value)
		}
		return err
	})
}

// eachLaterNode visits the part of a node's subtree that lies in later blocks.
func (t *Tree) eachLaterNode(n Node, next func() (*Block, error), visit func(p *Path, value []byte, resumed bool) error) error {
	if !t.Unfinished(n) {
		return nil
	}
	depth := t.info(n).Depth
	for before := t.doc.blocks[len(t.doc.blocks)-1]; depth < before.tail; {
		b, err := next()
		if err != nil {
			return err
		}
		ended := false
		err = b.eachNewNode(before, func(p *Path, value []byte, resumed bool) error {
			ended = ended || p.Depth <= depth && !resumed
			if ended {
				return nil
			}
			return visit(p, value, resumed)
		})
		if err != nil || ended {
			return err
		}
		before = b
	}
	return nil
}

// eachNewNode visits a block's nodes, except the ancestors that it repeats from the
// block before. If it continues that block's last value, it visits that first, as resumed.
func (b *Block) eachNewNode(before *Block, visit func(p *Path, value []byte, resumed bool) error) error {
	repeated, err := b.repeated(before)
	if err != nil {
		return err
	}
	values, err := b.rows()
	if err == nil && b.resumesValue(repeated) {
		err = visit(&b.paths[b.tokens[repeated-1]], values.at(repeated-1), true)
	}
	for n := max(1, repeated); n < len(b.tokens) && err == nil; n++ {
		err = visit(&b.paths[b.tokens[n]], values.at(n), false)
	}
	return err
}
