package codec

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

// WriteXML writes the block as a document of its own: its nodes, within the tags
// of the elements that it starts and ends in.
func (b *Block) WriteXML(w io.Writer) error {
	x := xmlWriter{w: w}
	if err := x.block(b, nil); err != nil {
		return err
	}
	return x.finish()
}

// WriteReplaced writes the document as XML, with another in place of one of its
// blocks. That other has the form of Block.WriteXML: it starts and ends in
// elements of the same names as the block does. Of the elements that it starts
// in, only the content counts. It writes nothing if the other does not fit.
func (d *Document) WriteReplaced(w io.Writer, block int, with *Document) error {
	starts, startOK := d.openElements(block)
	ends, endOK := d.openElements(block + 1)
	if !startOK || !endOK {
		return errors.New("the fragment starts or ends inside a tag or a comment, so it cannot be replaced alone")
	}
	t := with.Tree()
	from, err := t.skipStartTags(starts, block == 0)
	if err != nil {
		return err
	}
	to, err := t.contentEnd(ends)
	if err != nil {
		return err
	}
	x := xmlWriter{w: w}
	var before *Block
	for i, b := range d.blocks {
		switch {
		case i == block:
			for n := from; n < to; n++ {
				x.node(t.info(n), t.info(n).Depth-1, t.Value(n))
			}
		case i == block+1 && b.resumesValue(d.parts[i].repeated):
			// The rest of a text follows whatever now ends the block before.
			err = b.eachNewNode(before, func(p *Path, value []byte, _ bool) error {
				x.node(p, p.Depth-1, value)
				return x.err
			})
		default:
			err = x.block(b, before)
		}
		if err != nil {
			return err
		}
		before = b
	}
	return errors.Join(with.Err(), x.finish())
}

// openElements returns the elements that are open where a block starts, outermost first.
// It reports false if that is inside markup.
func (d *Document) openElements(block int) (open []*Path, ok bool) {
	if block == 0 || block == len(d.blocks) {
		return nil, true
	}
	b, repeated := d.blocks[block], d.parts[block].repeated
	for _, token := range b.tokens[1:repeated] {
		switch p := &b.paths[token]; p.Kind {
		case Element:
			open = append(open, p)
		case Namespace, Text:
		default:
			return nil, false
		}
	}
	return open, repeated == len(b.tokens) || !b.paths[b.tokens[repeated]].Kind.inTag()
}

// isLayout reports whether a node is white space or prolog, which may stand between
// the tags that enclose a replacement.
func (t *Tree) isLayout(n Node) bool {
	kind := t.info(n).Kind
	return kind == Prolog || kind == Text && isBlank(t.Value(n))
}

// skipStartTags returns the node that follows the start tags of some nested elements.
func (t *Tree) skipStartTags(open []*Path, first bool) (Node, error) {
	n := Node(1)
	for !first && int(n) < t.Len() && t.info(n).Kind == Prolog {
		n++
	}
	for _, want := range open {
		for int(n) < t.Len() && t.isLayout(n) {
			n++
		}
		if int(n) == t.Len() || t.info(n).Depth != want.Depth || t.info(n).step() != want.step() {
			return 0, errEnclosing("start with the start", open)
		}
		for n++; int(n) < t.Len() && t.info(n).Kind.inTag(); n++ {
			if t.info(n).Kind == Attribute {
				return 0, fmt.Errorf("the start tag of %s lies in an earlier fragment, so it cannot be given attributes here", want.Name())
			}
		}
	}
	return n, nil
}

// contentEnd returns the node that follows the content of some nested elements,
// which must be the last.
func (t *Tree) contentEnd(open []*Path) (Node, error) {
	owner := Node(0)
	for _, want := range open {
		child := Node(0)
		for n := owner + 1; n < t.end[owner]; n = t.end[n] {
			if !t.isLayout(n) {
				child = n
			}
		}
		if child == 0 || t.info(child).step() != want.step() {
			return 0, errEnclosing("end with the end", open)
		}
		owner = child
	}
	return t.end[owner], nil
}

func errEnclosing(where string, open []*Path) error {
	names := make([]string, len(open))
	for i, p := range open {
		names[i] = p.Name()
	}
	return fmt.Errorf("the replacement must %s tags of %.200q, in their namespaces, as the fragment does", where, "/"+strings.Join(names, "/"))
}
