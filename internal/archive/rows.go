package archive

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// partID is a part's document, and the place of its element there. The place is 0
// for a whole document, and where there is no such element.
type partID struct {
	doc string
	at  int
}

// row is a child of the element that a site makes of one batch.
type row struct {
	partID
	sum  string
	doc  *codec.Document
	node codec.Node
	// results are its children, where parseResults has read it and made no doc.
	results [][]byte
}

func inCollectionOrder(a, b row) int {
	return cmp.Or(cmp.Compare(a.partID.doc, b.partID.doc), cmp.Compare(a.at, b.at))
}

var errBadRow = errors.New("its answer does not have the form that was asked for")

func parseRows(xml []byte) (rows []row, err error) {
	doc, err := codec.Read(bytes.NewReader(xml), codec.Options{Limits: wire.AcceptedLimits()})
	if err != nil {
		return nil, fmt.Errorf("its answer: %w", err)
	}
	for n := range children(doc.Tree(), 1) {
		if pathOf(doc, n).Kind != codec.Element {
			continue
		}
		r := row{doc: doc, node: n}
		r.partID.doc, r.sum = r.attribute("doc"), r.attribute("sum")
		if r.at, err = strconv.Atoi(cmp.Or(r.attribute("at"), "0")); err != nil {
			return nil, errBadRow
		}
		rows = append(rows, r)
	}
	return rows, nil
}

// attribute returns the value of one of the row's attributes, or "".
func (r row) attribute(name string) string {
	tree := r.doc.Tree()
	for n := r.node + 1; n < tree.End(r.node) && pathOf(r.doc, n).Kind == codec.Attribute; n++ {
		if pathOf(r.doc, n).Local == name {
			return string(tree.Value(n))
		}
	}
	return ""
}

// load returns the number of the load that stored a part: 0 for release 1's.
func (r row) load() int {
	n, _ := strconv.Atoi(r.attribute("load"))
	return n
}

// number returns the number that a document had in its channel, or 0.
func (r row) number() uint64 {
	n, _ := strconv.ParseUint(r.attribute("number"), 10, 64)
	return n
}

// time returns when a document was published, or the zero time if that is not known.
func (r row) time() (time.Time, error) {
	if text := r.attribute("time"); text != "" {
		return time.Parse(time.RFC3339Nano, text)
	}
	return time.Time{}, nil
}

// children yields a node's attributes and declarations, and then its content.
func children(tree *codec.Tree, parent codec.Node) iter.Seq[codec.Node] {
	return func(yield func(codec.Node) bool) {
		for n := parent + 1; n < tree.End(parent) && yield(n); n = tree.End(n) {
		}
	}
}

func pathOf(doc *codec.Document, n codec.Node) *codec.Path { return &doc.Paths()[doc.Tree().Path(n)] }

// firstElement returns a node's first child element, or 0.
func firstElement(doc *codec.Document, parent codec.Node) codec.Node {
	for n := range children(doc.Tree(), parent) {
		if pathOf(doc, n).Kind == codec.Element {
			return n
		}
	}
	return 0
}

// appendStartTag writes an element's tag with its own attributes and declarations,
// and returns its first node of content.
func appendStartTag(buf []byte, doc *codec.Document, element codec.Node) ([]byte, codec.Node) {
	tree, n := doc.Tree(), element+1
	buf = append(append(buf, '<'), pathOf(doc, element).Name()...)
	for ; n < tree.End(element) && (pathOf(doc, n).Kind == codec.Attribute || pathOf(doc, n).Kind == codec.Namespace); n++ {
		buf = tree.AppendXML(append(buf, ' '), n)
	}
	return append(buf, '>'), n
}

func appendEndTag(buf []byte, doc *codec.Document, element codec.Node) []byte {
	return append(append(append(buf, "</"...), pathOf(doc, element).Name()...), '>')
}

// appendTree writes a subtree, for a place within its own ancestors. It offers each
// node to replace first, which returns nil to have it written as it is.
func appendTree(buf []byte, doc *codec.Document, n codec.Node, replace func([]byte, codec.Node) []byte) []byte {
	if replaced := replace(buf, n); replaced != nil {
		return replaced
	}
	tree := doc.Tree()
	switch pathOf(doc, n).Kind {
	case codec.Prolog:
		return buf
	case codec.Element:
		buf, child := appendStartTag(buf, doc, n)
		for ; child < tree.End(n); child = tree.End(child) {
			buf = appendTree(buf, doc, child, replace)
		}
		return appendEndTag(buf, doc, n)
	}
	return tree.AppendXML(buf, n)
}
