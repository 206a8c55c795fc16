// Package record is the unit of output: one item of a result, with what happened
// to it since the last result if that is being tracked.
//
// A record refers to its document and holds no text of its own. Results may lie
// inside one another, so their texts together can be far larger than the document.
package record

import (
	"iter"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
)

// A Record is a node of a document or, when Doc is nil, a Literal.
type Record struct {
	Doc     *codec.Document
	Node    codec.Node
	Literal *Literal

	// Change is "added", "changed" or "removed", or "" when changes are not tracked.
	Change string
	Key    string
	// Previous is the version that a changed record replaces.
	Previous *Record
}

// A Literal is an item that is in no document, such as a number.
type Literal struct {
	Kind string
	Text string
	XML  string
}

// A Seq yields records, and ends after the first error.
type Seq = iter.Seq2[Record, error]

// Of yields a result's items in document order. The document may be nil if the
// result has no nodes.
func Of(doc *codec.Document, r sqit.Result) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		var nodes []codec.Node
		if len(r.Nodes) > 0 {
			nodes = doc.Tree().Expand(r.Nodes)
		}
		atoms := r.Atoms
		for done := 0; done < len(nodes) || len(atoms) > 0; {
			var next Record
			if len(atoms) > 0 && (atoms[0].After <= done || done == len(nodes)) {
				next.Literal, atoms = literalOf(atoms[0]), atoms[1:]
			} else {
				next.Doc, next.Node = doc, nodes[done]
				done++
			}
			if !yield(next) {
				return
			}
		}
	}
}

func literalOf(atom sqit.Atom) (l *Literal) {
	for item := range (sqit.Result{Atoms: []sqit.Atom{atom}}).Items(nil) {
		l = &Literal{item.Kind(), item.Text(), item.XML()}
	}
	return l
}

// Kind is as [sqit.Item.Kind].
func (r Record) Kind() string {
	if r.Doc == nil {
		return r.Literal.Kind
	}
	return r.Doc.Paths()[r.Doc.Tree().Path(r.Node)].Kind.String()
}

// HasMarkup reports whether the record is an element or the root.
func (r Record) HasMarkup() bool {
	kind := r.Kind()
	return kind == "element" || kind == "root"
}

// AppendText appends the record's string value.
func (r Record) AppendText(buf []byte) []byte {
	if r.Doc == nil {
		return append(buf, r.Literal.Text...)
	}
	return r.Doc.Tree().AppendText(buf, r.Node)
}

// AppendXML appends the record as XML. An element is well-formed alone.
func (r Record) AppendXML(buf []byte) []byte {
	if r.Doc == nil {
		return append(buf, r.Literal.XML...)
	}
	return r.Doc.Tree().AppendXML(buf, r.Node)
}

// AppendIndentedXML is AppendXML with the layout of [XMLWriter.Indent].
func (r Record) AppendIndentedXML(buf []byte) []byte {
	if r.Doc == nil || !r.HasMarkup() {
		return r.AppendXML(buf)
	}
	x := XMLWriter{Indent: true, buf: buf}
	x.subtree(r.Doc, r.Node)
	return x.buf
}
