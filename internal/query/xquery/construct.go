package xquery

import (
	"bytes"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A constructor is what the parser knows of a constructed element or attribute.
type constructor struct {
	name codec.Path // its Kind, Prefix, Space and Local
	// declared has the namespaces that this and the enclosing start tags declare.
	declared []xpath.Binding
	computed bool // written with the word "element" or "attribute"
	// prefixes is set where the name is the value of the first of the Args.
	prefixes map[string]string
}

// maxScratch bounds the buffer that is kept from one element to the next.
const maxScratch = 64 << 10

// construct writes an element as XML text.
func (ev *Evaluator) construct(e *Expr, f *focus) Item {
	name, parts := ev.constructedName(e, f)
	// Growing a new buffer for each element would copy its text several times.
	b := builder{ev: ev, xml: append(append(ev.scratch[:0], '<'), name.Name()...)}
	ev.scratch = nil
	for _, d := range e.constructor.declared {
		if d.Prefix != name.Prefix || d.URI == name.Space {
			b.declare(d.Prefix, d.URI)
		}
	}
	b.declare(name.Prefix, name.Space)
	for _, part := range parts {
		if part.Kind == Attribute {
			b.attribute(ev.attribute(part, f))
			continue
		}
		b.afterValue = false
		ev.each(part, f, b.content)
	}
	if b.hasContent {
		b.xml = append(append(append(b.xml, "</"...), name.Name()...), '>')
	} else {
		b.xml = append(b.xml, "/>"...)
	}
	ev.release(b.held)
	ev.allocate(len(b.xml) + 2*itemBytes)
	if len(b.xml) > maxScratch {
		return ev.constructed(b.xml, constructedElement)
	}
	ev.scratch = b.xml
	return ev.constructed(slices.Clone(b.xml), constructedElement)
}

// constructedName returns the name of an element or attribute, and its content.
func (ev *Evaluator) constructedName(e *Expr, f *focus) (*codec.Path, []*Expr) {
	c := e.constructor
	if c.prefixes == nil {
		return &c.name, e.Args
	}
	mark := len(ev.stack)
	it, _ := ev.optional(e.Args[0], f, "a constructor's name")
	written := string(trimSpace(ev.atomize(it).bytes()))
	ev.stack = ev.stack[:mark]
	name := &codec.Path{Kind: c.name.Kind, Local: written}
	prefix, local, prefixed := strings.Cut(written, ":")
	if prefixed {
		name.Prefix, name.Local = prefix, local
	}
	if prefixed || name.Kind == codec.Element {
		name.Space = c.prefixes[name.Prefix]
	}
	if !xpath.IsName(name.Local) || prefixed && (prefix == "" || name.Space == "") || name.Kind == codec.Attribute && written == "xmlns" {
		failAt(it, "%.40q is not a name, or its prefix is not declared", written)
	}
	return name, e.Args[1:]
}

func (ev *Evaluator) attribute(e *Expr, f *focus) (*codec.Path, string) {
	name, parts := ev.constructedName(e, f)
	var value []byte
	for _, part := range parts {
		value = ev.appendJoined(value, part, f, []byte{' '})
	}
	return name, string(value)
}

// appendJoined appends the values of e, with a separator between them.
func (ev *Evaluator) appendJoined(buf []byte, e *Expr, f *focus, separator []byte) []byte {
	held, first := ev.hold(len(buf)), true
	ev.eachValue(e, f, func(it Item) {
		if !first {
			buf = append(buf, separator...)
		}
		s := it.bytes()
		held += ev.hold(len(s) + len(separator))
		ev.allocate(len(s) + len(separator))
		buf, first = append(buf, s...), false
	})
	ev.release(held)
	return buf
}

// constructLeaf pushes an attribute, text or comment that is in no element.
func (ev *Evaluator) constructLeaf(e *Expr, f *focus) {
	xml := []byte("<leaf>")
	if e.Kind == Attribute {
		name, value := ev.attribute(e, f)
		b := builder{ev: ev, xml: codec.AppendLeaf([]byte("<leaf "), *name, value)}
		b.declare(name.Prefix, name.Space)
		xml = append(b.xml, '>')
	} else {
		value, kind := string(ev.appendJoined(nil, e.Args[0], f, []byte{' '})), codec.Text
		if e.Test.Kind == xpath.Comment {
			if kind = codec.Comment; strings.Contains(value+"-", "--") {
				fail(`a comment cannot hold "--" or end in "-"`)
			}
		} else if value == "" {
			return
		}
		xml = codec.AppendLeaf(xml, codec.Path{Kind: kind}, value)
	}
	ev.push(ev.constructed(append(xml, "</leaf>"...), constructedLeaf))
}

// A builder writes one element's attributes and content.
type builder struct {
	ev         *Evaluator
	xml        []byte
	held       int
	names      []xmlName         // of the attributes so far
	prefixes   map[string]string // those that its start tag declares
	hasContent bool
	afterValue bool // the last item was atomic, so a space goes before another such
}

type xmlName struct{ space, local string }

func (b *builder) charge() { b.held += b.ev.hold(len(b.xml) - b.held) }

func appendDeclaration(xml []byte, prefix, uri string) []byte {
	return codec.AppendLeaf(append(xml, ' '), codec.Path{Kind: codec.Namespace, Local: prefix}, uri)
}

func (b *builder) declare(prefix, uri string) {
	switch bound := b.prefixes[prefix]; {
	case bound == uri || prefix == "xml":
	case bound != "":
		fail("the prefix %s stands for two namespaces in one element", prefix)
	default:
		if b.prefixes == nil {
			b.prefixes = map[string]string{}
		}
		b.prefixes[prefix], b.xml = uri, appendDeclaration(b.xml, prefix, uri)
	}
}

func (b *builder) attribute(p *codec.Path, value string) {
	b.ev.spend(int64(len(b.names)))
	name := xmlName{p.Space, p.Local}
	if b.hasContent {
		fail("the attribute %s comes after the content of its element", p.Name())
	} else if slices.Contains(b.names, name) {
		fail("an element is given the attribute %s twice", p.Name())
	}
	if b.names = append(b.names, name); p.Prefix != "" {
		b.declare(p.Prefix, p.Space)
	}
	b.xml = codec.AppendLeaf(append(b.xml, ' '), *p, value)
	b.charge()
}

func (b *builder) open() {
	if !b.hasContent {
		b.xml, b.hasContent = append(b.xml, '>'), true
	}
}

// content adds items of an enclosed expression.
func (b *builder) content(items []Item) bool {
	willVisit(items)
	for _, it := range items {
		b.ev.spend(1)
		if it.typ == node {
			b.node(it)
		} else if s := it.String(); b.afterValue || s != "" {
			if b.open(); b.afterValue {
				b.xml = append(b.xml, ' ')
			}
			b.xml = codec.AppendLeaf(b.xml, codec.Path{Kind: codec.Text}, s)
		}
		b.afterValue = it.typ != node
		b.charge()
	}
	return true
}

func (b *builder) node(it Item) {
	kind := codec.Element
	if !it.isConstructedElement() {
		kind = b.ev.pathOf(it).Kind
	}
	switch kind {
	case codec.Attribute:
		b.attribute(b.ev.pathOf(it), string(b.ev.document(it.tree).Tree().Value(it.node)))
	case codec.Root:
		tree := b.ev.document(it.tree).Tree()
		for child := it.node + 1; child < tree.End(it.node); child = tree.End(child) {
			b.node(it.tree.Node(child))
		}
	default:
		b.open()
		start := len(b.xml)
		if b.xml = b.ev.appendItem(b.xml, it); kind == codec.Element && b.prefixes != nil {
			b.fitNamespaces(start)
		}
	}
}

// fitNamespaces mends the start tag of a child that was written to stand alone. It
// drops the declarations that the parent makes already, and keeps the parent's
// default namespace from applying to a child that has none.
func (b *builder) fitNamespaces(start int) {
	nameEnd := start + bytes.IndexAny(b.xml[start:], " />")
	end := nameEnd
	for b.xml[end] == ' ' { // an attribute or a declaration, whose value is in double quotes
		for range 2 {
			end += bytes.IndexByte(b.xml[end:], '"') + 1
		}
	}
	attributes := slices.Clone(b.xml[nameEnd:end])
	if b.prefixes[""] != "" && !bytes.Contains(attributes, []byte(` xmlns="`)) {
		attributes = append([]byte(` xmlns=""`), attributes...)
	}
	b.ev.spend(int64(len(b.prefixes) * (1 + len(attributes)/bytesRead)))
	for prefix, uri := range b.prefixes {
		attributes = bytes.Replace(attributes, appendDeclaration(nil, prefix, uri), nil, 1)
	}
	b.xml = slices.Replace(b.xml, nameEnd, end, attributes...)
}
