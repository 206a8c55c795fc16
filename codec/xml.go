package codec

import "io"

// flushAt is how much XML is gathered for one write.
const flushAt = 64 << 10

// xmlWriter turns nodes in document order into text.
type xmlWriter struct {
	w     io.Writer
	err   error
	buf   []byte
	open  []*Path
	inTag bool // the last start tag still lacks its ">"
	wrote bool
}

// node writes one node, at a depth counted from 0 for the outermost.
func (x *xmlWriter) node(p *Path, depth int, value []byte) {
	if len(x.buf) >= flushAt {
		x.flush()
	}
	if p.Kind.inTag() {
		x.attribute(p, value)
		return
	}
	x.closeTo(depth)
	if x.inTag {
		x.buf, x.inTag = append(x.buf, '>'), false
	}
	if depth == 0 && x.wrote {
		x.buf = append(x.buf, '\n')
	}
	x.wrote = true
	switch p.Kind {
	case Element:
		x.buf = appendName(append(x.buf, '<'), p)
		x.open, x.inTag = append(x.open, p), true
	case Text:
		x.buf = appendEscaped(x.buf, value, &textEscapes)
	case Comment:
		x.buf = append(append(append(x.buf, "<!--"...), value...), "-->"...)
	case Instruction:
		x.buf = append(append(x.buf, "<?"...), p.Local...)
		if len(value) > 0 {
			x.buf = append(append(x.buf, ' '), value...)
		}
		x.buf = append(x.buf, "?>"...)
	default:
		x.buf = append(x.buf, value...)
	}
}

// piece writes a node, or with resumed more of the value of the last one.
func (x *xmlWriter) piece(p *Path, depth int, value []byte, resumed bool) {
	if !resumed {
		x.node(p, depth, value)
		return
	}
	// Nothing is flushed between nodes, so the node's end is still at hand.
	end := [Prolog + 1]string{Attribute: `"`, Comment: "-->", Instruction: "?>"}[p.Kind]
	if x.buf = x.buf[:len(x.buf)-len(end)]; len(x.buf) >= flushAt {
		x.flush()
	}
	x.buf = append(appendEscaped(x.buf, value, p.Kind.escapes()), end...)
}

func (x *xmlWriter) attribute(p *Path, value []byte) {
	if x.inTag {
		x.buf = append(x.buf, ' ')
	}
	switch {
	case p.Kind == Attribute:
		x.buf = appendName(x.buf, p)
	case p.Local == "":
		x.buf = append(x.buf, "xmlns"...)
	default:
		x.buf = append(append(x.buf, "xmlns:"...), p.Local...)
	}
	x.buf = append(appendEscaped(append(x.buf, '=', '"'), value, &attributeEscapes), '"')
}

func (x *xmlWriter) closeTo(depth int) {
	for len(x.open) > depth {
		if x.inTag {
			x.buf, x.inTag = append(x.buf, '/', '>'), false
		} else {
			x.buf = append(appendName(append(x.buf, '<', '/'), x.open[len(x.open)-1]), '>')
		}
		x.open = x.open[:len(x.open)-1]
	}
}

// flush does nothing when the text is only being gathered.
func (x *xmlWriter) flush() {
	if x.w == nil {
		return
	}
	if x.err == nil {
		_, x.err = x.w.Write(x.buf)
	}
	x.buf = x.buf[:0]
}

func appendName(buf []byte, p *Path) []byte {
	if p.Prefix != "" {
		buf = append(append(buf, p.Prefix...), ':')
	}
	return append(buf, p.Local...)
}

// The escapes include what a parser would otherwise normalise.
var (
	textEscapes      = [256]string{'&': "&amp;", '<': "&lt;", '>': "&gt;", '\r': "&#13;"}
	attributeEscapes = [256]string{'&': "&amp;", '<': "&lt;", '"': "&quot;", '\r': "&#13;", '\n': "&#10;", '\t': "&#9;"}
	noEscapes        [256]string
)

func (k Kind) escapes() *[256]string {
	switch {
	case k == Text:
		return &textEscapes
	case k.inTag():
		return &attributeEscapes
	}
	return &noEscapes
}

func appendEscaped(buf, value []byte, escapes *[256]string) []byte {
	from := 0
	for i, c := range value {
		if escapes[c] != "" {
			buf = append(append(buf, value[from:i]...), escapes[c]...)
			from = i + 1
		}
	}
	return append(buf, value[from:]...)
}

// block writes a block's nodes, but for those that the one before gave.
func (x *xmlWriter) block(b, before *Block) error {
	return b.eachNewNode(before, func(p *Path, value []byte, resumed bool) error {
		x.piece(p, p.Depth-1, value, resumed)
		return x.err
	})
}

// finish ends a document.
func (x *xmlWriter) finish() error {
	x.closeTo(0)
	x.buf = append(x.buf, '\n')
	x.flush()
	return x.err
}

// AppendXML appends a node as XML. An element is well-formed alone: it gets the
// namespace declarations that it inherits. An attribute is name="value".
func (t *Tree) AppendXML(buf []byte, n Node) []byte {
	x := xmlWriter{buf: buf}
	t.writeSubtree(&x, n)
	x.closeTo(0)
	return x.buf
}

// writeSubtree leaves the last elements open, and returns the depth of the outermost.
func (t *Tree) writeSubtree(x *xmlWriter, n Node) (top int) {
	top = max(1, t.info(n).Depth)
	for inner := max(1, n); inner < t.end[n]; inner++ {
		p := t.info(inner)
		if p.Kind == Prolog {
			continue
		}
		x.node(p, p.Depth-top, t.Value(inner))
		if inner == n && p.Kind == Element {
			t.inherited(n, x)
		}
	}
	return top
}

// inherited writes the declarations in scope at an element that are not its own.
func (t *Tree) inherited(element Node, x *xmlWriter) {
	if !t.hasNamespaces {
		return
	}
	seen := map[string]bool{}
	for owner := element; owner > 0; owner = t.parent[owner] {
		for n := owner + 1; n < t.end[owner] && t.info(n).Kind.inTag(); n++ {
			if p := t.info(n); p.Kind == Namespace && !seen[p.Local] {
				seen[p.Local] = true
				if uri := t.Value(n); owner != element && len(uri) > 0 {
					x.attribute(p, uri)
				}
			}
		}
	}
}

// AppendLeaf appends, as XML, a childless node that is in no document.
func AppendLeaf(buf []byte, p Path, value string) []byte {
	x := xmlWriter{buf: buf}
	x.node(&p, 0, []byte(value))
	x.closeTo(0)
	return x.buf
}
