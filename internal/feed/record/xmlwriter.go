package record

import (
	"bytes"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

const (
	flushAt = 64 << 10
	// maxIndent keeps the output of a very deep document in proportion to its size.
	maxIndent = 64
)

// An XMLWriter writes a document with some elements left out. The document may
// come in parts, each a run of its blocks.
type XMLWriter struct {
	Out io.Writer
	// Indent puts each child of an element on a line of its own, unless that
	// element, or one around it, holds text or has xml:space="preserve".
	Indent bool

	buf   []byte
	err   error
	open  []openElement
	inTag bool   // the last start tag still lacks its ">"
	space []byte // white space that is written unless the next node is left out
	wrote bool
}

type openElement struct {
	prefix, local string
	indented      bool
}

// WritePart writes the next part of the document, less the subtrees of some nodes,
// which must ascend, and the white space before each. No value or tag may be
// divided between this part and the next.
func (x *XMLWriter) WritePart(part *codec.Document, leftOut []codec.Node) error {
	tree, paths := part.Tree(), part.Paths()
	n := codec.Node(1)
	// A later part begins by repeating the open elements and their declarations.
	for int(n) < tree.Len() && (tree.Resumed(n) || paths[tree.Path(n)].Kind == codec.Namespace) {
		n++
	}
	for int(n) < tree.Len() && x.err == nil {
		for len(leftOut) > 0 && leftOut[0] < n {
			leftOut = leftOut[1:]
		}
		depth := paths[tree.Path(n)].Depth - 1
		if len(leftOut) > 0 && leftOut[0] == n {
			x.closeTo(depth)
			x.space, n = x.space[:0], tree.End(n)
			continue
		}
		x.node(part, n, depth)
		if n++; len(x.buf) >= flushAt {
			x.flush()
		}
	}
	return x.err
}

// Close ends the document.
func (x *XMLWriter) Close() error {
	x.closeTo(0)
	x.buf = append(x.buf, '\n')
	x.flush()
	return x.err
}

func (x *XMLWriter) flush() {
	if x.err == nil {
		_, x.err = x.Out.Write(x.buf)
	}
	x.buf = x.buf[:0]
}

// subtree gathers an element, with the namespaces that it inherits, or the root.
func (x *XMLWriter) subtree(doc *codec.Document, top codec.Node) {
	tree, paths := doc.Tree(), doc.Paths()
	base := max(1, paths[tree.Path(top)].Depth)
	for n := max(1, top); n < tree.End(top); n++ {
		if p := &paths[tree.Path(n)]; p.Kind != codec.Prolog {
			x.node(doc, n, p.Depth-base)
		}
		if n == top {
			x.inheritedNamespaces(doc, top)
		}
	}
	x.closeTo(0)
}

func (x *XMLWriter) inheritedNamespaces(doc *codec.Document, element codec.Node) {
	tree, paths, seen := doc.Tree(), doc.Paths(), map[string]bool{}
	for owner := element; owner > 0; owner = tree.Parent(owner) {
		for n := owner + 1; n < tree.End(owner) && inTag(paths[tree.Path(n)].Kind); n++ {
			p := &paths[tree.Path(n)]
			if p.Kind != codec.Namespace || seen[p.Local] {
				continue
			}
			seen[p.Local] = true
			if owner != element && len(tree.Value(n)) > 0 {
				x.node(doc, n, 1)
			}
		}
	}
}

func inTag(k codec.Kind) bool { return k == codec.Attribute || k == codec.Namespace }

// IsBlank reports whether a text is all white space.
func IsBlank(text []byte) bool {
	for _, c := range text {
		if !xpath.IsSpace(c) {
			return false
		}
	}
	return true
}

// node writes one node, at a depth counted from 0 for the outermost.
func (x *XMLWriter) node(doc *codec.Document, n codec.Node, depth int) {
	tree := doc.Tree()
	p, value := &doc.Paths()[tree.Path(n)], tree.Value(n)
	if inTag(p.Kind) {
		x.buf = appendLeaf(append(x.buf, ' '), p, value)
		return
	}
	x.closeTo(depth)
	indented := depth > 0 && x.open[depth-1].indented
	if p.Kind == codec.Text && IsBlank(value) {
		if !indented {
			x.space = append(x.space, value...)
		}
		return
	}
	x.endStartTag()
	if indented || depth == 0 && x.wrote {
		x.newLine(depth)
	}
	x.wrote = true
	if p.Kind != codec.Element {
		x.buf = appendLeaf(x.buf, p, value)
		return
	}
	x.buf, x.inTag = appendName(append(x.buf, '<'), p.Prefix, p.Local), true
	x.open = append(x.open, openElement{p.Prefix, p.Local, x.Indent && (indented || depth == 0) && mayIndent(doc, n)})
}

// endStartTag ends any start tag, and writes the white space that was held back.
func (x *XMLWriter) endStartTag() {
	if x.inTag {
		x.buf, x.inTag = append(x.buf, '>'), false
	}
	if len(x.space) > 0 {
		x.buf, x.space = appendLeaf(x.buf, &codec.Path{Kind: codec.Text}, x.space), x.space[:0]
	}
}

func (x *XMLWriter) closeTo(depth int) {
	for len(x.open) > depth {
		e := x.open[len(x.open)-1]
		x.open = x.open[:len(x.open)-1]
		if x.inTag && len(x.space) == 0 {
			x.buf, x.inTag = append(x.buf, "/>"...), false
			continue
		}
		x.endStartTag()
		if e.indented {
			x.newLine(len(x.open))
		}
		x.buf = append(appendName(append(x.buf, "</"...), e.prefix, e.local), '>')
	}
}

func (x *XMLWriter) newLine(depth int) {
	x.buf = append(x.buf, '\n')
	for range min(depth, maxIndent) {
		x.buf = append(x.buf, "  "...)
	}
}

// mayIndent reports whether the white space in an element is only layout.
func mayIndent(doc *codec.Document, element codec.Node) (hasMarkup bool) {
	tree := doc.Tree()
	for n := element + 1; n < tree.End(element); n = tree.End(n) {
		switch p := &doc.Paths()[tree.Path(n)]; {
		case p.Kind == codec.Text && !IsBlank(tree.Value(n)),
			p.Kind == codec.Attribute && p.Space == xpath.XMLNamespace && p.Local == "space" && string(tree.Value(n)) == "preserve":
			return false
		case p.Kind != codec.Text && !inTag(p.Kind):
			hasMarkup = true
		}
	}
	return hasMarkup
}

func appendName(buf []byte, prefix, local string) []byte {
	if prefix != "" {
		buf = append(append(buf, prefix...), ':')
	}
	return append(buf, local...)
}

// appendLeaf is codec.AppendLeaf, with a quick way for values that need no escapes.
func appendLeaf(buf []byte, p *codec.Path, value []byte) []byte {
	switch {
	case p.Kind == codec.Text && !bytes.ContainsAny(value, "&<>\r"):
		return append(buf, value...)
	case p.Kind == codec.Attribute && !bytes.ContainsAny(value, "&<\"\r\n\t"):
		return append(append(append(appendName(buf, p.Prefix, p.Local), `="`...), value...), '"')
	}
	return codec.AppendLeaf(buf, *p, string(value))
}
