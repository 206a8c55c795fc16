package sqit

import (
	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// resultOf evaluates any query by itself, from its syntax and not from its patterns.
func resultOf(ev *eval.Evaluator, q *sxp.Query, doc *codec.Document) Result {
	value, err := ev.Evaluate(q.Syntax(), 0)
	if err != nil {
		return Result{Err: err}
	}
	if value.Type != xpath.NodeSet {
		return Result{Atoms: []Atom{{Kind: value.Type.String(), Text: value.Text}}}
	}
	var atoms []Atom
	nodes := make([]codec.Node, 0, len(value.Nodes))
	for _, r := range value.Nodes {
		if !r.IsNamespace() {
			nodes = append(nodes, r.Node())
			continue
		}
		prefix, uri := ev.Namespace(r)
		atoms = append(atoms, Atom{Kind: "namespace", Name: prefix, Text: string(uri), After: len(nodes)})
	}
	return Result{Nodes: doc.Tree().Select(nodes), Atoms: atoms}
}
