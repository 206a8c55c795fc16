package sqit

import (
	"iter"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/sxp"
)

// Count returns the number of items: nodes, or 1 for a number, string or boolean.
func (r Result) Count() int { return r.Nodes.Count() + len(r.Atoms) }

// True returns the result as XPath's boolean() would.
func (r Result) True() bool {
	if len(r.Atoms) != 1 {
		return r.Count() > 0
	}
	switch a := r.Atoms[0]; a.Kind {
	case "number":
		return a.Text != "0" && a.Text != "NaN"
	case "boolean":
		return a.Text == "true"
	case "string":
		return a.Text != ""
	}
	return true
}

// An Item is one node of a result, or its number, string or boolean.
type Item struct {
	doc  *codec.Document
	node codec.Node
	atom *Atom
}

// Items yields the result in document order. The document is the one that the
// result is of, and may be nil when it has no nodes.
func (r Result) Items(doc *codec.Document) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		var nodes []codec.Node
		if len(r.Nodes) > 0 {
			nodes = doc.Tree().Expand(r.Nodes)
		}
		atoms := r.Atoms
		for done := 0; done < len(nodes) || len(atoms) > 0; {
			var item Item
			if len(atoms) > 0 && (atoms[0].After <= done || done == len(nodes)) {
				item, atoms = Item{atom: &atoms[0]}, atoms[1:]
			} else {
				item, done = Item{doc: doc, node: nodes[done]}, done+1
			}
			if !yield(item) {
				return
			}
		}
	}
}

// Strings evaluates a query with each of the result's items as its context, and
// returns the outcomes as XPath's string() would. An item that is no stored node
// gives "".
func (r Result) Strings(doc *codec.Document, q *sxp.Query) ([]string, error) {
	values := make([]string, 0, r.Count())
	if len(r.Nodes) == 0 {
		return values[:r.Count()], nil
	}
	ev, expr := eval.New(doc, DefaultBudget+budgetPerByte*int64(doc.Size())), q.Syntax()
	for item := range r.Items(doc) {
		var value eval.Value
		var err error
		if item.atom == nil {
			if value, err = ev.Evaluate(expr, item.node); err != nil {
				return nil, err
			}
		}
		if len(value.Nodes) > 0 && value.Nodes[0].IsNamespace() {
			_, uri := ev.Namespace(value.Nodes[0])
			value.Text = string(uri)
		} else if len(value.Nodes) > 0 {
			value.Text = Item{doc: doc, node: value.Nodes[0].Node()}.Text()
		}
		values = append(values, value.Text)
	}
	return values, nil
}

// Kind returns "element", "attribute", "text", "comment",
// "processing-instruction", "namespace", "root", "number", "string" or "boolean".
func (it Item) Kind() string {
	if it.atom != nil {
		return it.atom.Kind
	}
	return it.doc.Paths()[it.doc.Tree().Path(it.node)].Kind.String()
}

// Text returns the item's XPath string value.
func (it Item) Text() string { return string(it.AppendText(nil)) }

// XML returns the item as XML. An element is well-formed alone.
func (it Item) XML() string { return string(it.AppendXML(nil)) }

// AppendText appends what Text returns.
func (it Item) AppendText(buf []byte) []byte {
	if it.atom != nil {
		return append(buf, it.atom.Text...)
	}
	return it.doc.Tree().AppendText(buf, it.node)
}

// AppendXML appends what XML returns.
func (it Item) AppendXML(buf []byte) []byte {
	switch {
	case it.atom == nil:
		return it.doc.Tree().AppendXML(buf, it.node)
	case it.atom.Kind == "namespace":
		return codec.AppendLeaf(buf, codec.Path{Kind: codec.Namespace, Local: it.atom.Name}, it.atom.Text)
	}
	return codec.AppendLeaf(buf, codec.Path{Kind: codec.Text}, it.atom.Text)
}
