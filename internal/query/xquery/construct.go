package xquery

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
)

const maxScratch = 64 << 10

// construct writes an element as XML text.
func (ev *Evaluator) construct(e *Expr, f *focus) Item {
	// Growing a new buffer for each element would copy its text several times.
	b := builder{ev: ev, xml: append(append(ev.scratch[e][:0], '<'), e.Name...)}
	mark := len(ev.stack)
	for _, part := range e.Args {
		if part.Kind == Attribute {
			b.attribute(&codec.Path{Kind: codec.Attribute, Local: part.Name}, ev.attributeValue(part, f))
		} else {
			b.content(ev.value(part, f))
		}
		ev.stack = ev.stack[:mark]
	}
	if b.hasContent {
		b.xml = append(append(append(b.xml, "</"...), e.Name...), '>')
	} else {
		b.xml = append(b.xml, "/>"...)
	}
	b.charge()
	ev.hold(3 * itemBytes)
	if len(b.xml) > maxScratch {
		delete(ev.scratch, e)
		return ev.element(b.xml)
	}
	ev.scratch[e] = b.xml
	return ev.element(slices.Clone(b.xml))
}

// Given returns an element that is in no document, as Open does for a document.
func (ev *Evaluator) Given(xml []byte) Item {
	ev.allow(len(xml) + itemBytes)
	return ev.element(xml)
}

func (ev *Evaluator) element(xml []byte) Item {
	ev.trees++
	return (&Tree{rank: ev.trees, xml: xml}).Node(constructedNode)
}

func (ev *Evaluator) attributeValue(e *Expr, f *focus) string {
	var value []byte
	for _, part := range e.Args {
		for i, it := range ev.value(part, f) {
			if i > 0 {
				value = append(value, ' ')
			}
			s := ev.atomize(it).String()
			ev.hold(len(s) + 1)
			value = append(value, s...)
		}
	}
	return string(value)
}

type builder struct {
	ev         *Evaluator
	xml        []byte
	charged    int
	names      []xmlName // of the attributes so far
	prefixes   map[string]string
	hasContent bool
}

type xmlName struct{ space, local string }

func (b *builder) charge() {
	b.ev.hold(len(b.xml) - b.charged)
	b.ev.spend(int64(1 + (len(b.xml)-b.charged)/bytesRead))
	b.charged = len(b.xml)
}

func (b *builder) attribute(p *codec.Path, value string) {
	b.ev.spend(int64(len(b.names)))
	name := xmlName{p.Space, p.Local}
	if b.hasContent {
		fail("the attribute %s comes after the content of its element", p.Name())
	} else if slices.Contains(b.names, name) {
		fail("an element is given the attribute %s twice", p.Name())
	}
	b.names = append(b.names, name)
	if bound := b.prefixes[p.Prefix]; bound != "" && bound != p.Space {
		fail("an element is given attributes whose prefix %s stands for two namespaces", p.Prefix)
	} else if bound == "" && p.Prefix != "" && p.Prefix != "xml" {
		if b.prefixes == nil {
			b.prefixes = map[string]string{}
		}
		b.prefixes[p.Prefix] = p.Space
		b.xml = codec.AppendLeaf(append(b.xml, ' '), codec.Path{Kind: codec.Namespace, Local: p.Prefix}, p.Space)
	}
	b.xml = codec.AppendLeaf(append(b.xml, ' '), *p, value)
}

func (b *builder) open() {
	if !b.hasContent {
		b.xml, b.hasContent = append(b.xml, '>'), true
	}
}

// content adds the value of one enclosed expression.
func (b *builder) content(items []Item) {
	known := 64 // leaves room for the end tag
	for _, it := range items {
		if it.typ == node && it.isConstructed() {
			known += len(it.tree.xml)
		}
	}
	b.ev.hold(known) // fails before the memory is taken
	b.ev.room += int64(known)
	b.xml = slices.Grow(b.xml, known)
	for i, it := range items {
		if it.typ != node {
			s := it.String()
			if i > 0 && items[i-1].typ != node {
				s = " " + s
			}
			if s != "" {
				b.open()
				b.xml = codec.AppendLeaf(b.xml, codec.Path{Kind: codec.Text}, s)
			}
		} else if p := it.path(); p.Kind == codec.Attribute {
			b.attribute(p, string(it.tree.doc.Tree().Value(it.node)))
		} else if b.open(); p.Kind == codec.Root {
			tree := it.tree.doc.Tree()
			for child := it.node + 1; child < tree.End(it.node); child = tree.End(child) {
				b.xml = tree.AppendXML(b.xml, child)
			}
		} else {
			b.xml = it.Append(b.xml)
		}
		b.charge()
	}
}
