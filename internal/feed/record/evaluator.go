package record

import (
	"cmp"
	"errors"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// budgetPerByte is the work allowed for each byte of a document, besides the budget.
const budgetPerByte = 8

// An Evaluator evaluates expressions with records as their context. The zero value
// is ready to use.
type Evaluator struct {
	// Budget is the work allowed for all the records of one document, which are
	// expected one after the other. Zero means [sqit.DefaultBudget].
	Budget int64
	// Now is what now() gives. Zero means the present.
	Now time.Time

	doc *codec.Document
	ev  *eval.Evaluator
}

// Evaluate returns an expression's value. On a literal that is an empty node-set.
func (e *Evaluator) Evaluate(expr xpath.Expr, r Record) (eval.Value, error) {
	if r.Doc == nil {
		return eval.Value{}, nil
	}
	if r.Doc != e.doc {
		e.doc, e.ev = r.Doc, eval.New(r.Doc, cmp.Or(e.Budget, sqit.DefaultBudget)+budgetPerByte*int64(r.Doc.Size()))
		e.ev.Now = e.Now
	}
	return e.ev.Evaluate(expr, r.Node)
}

// Strings returns an expression's type, and its value as strings: one for each of
// the first so many nodes, or else just one.
func (e *Evaluator) Strings(expr xpath.Expr, r Record, most int) (xpath.Type, []string, error) {
	value, err := e.Evaluate(expr, r)
	switch {
	case err != nil:
		return 0, nil, err
	case value.Type != xpath.NodeSet:
		return value.Type, []string{value.Text}, nil
	case len(value.Nodes) == 0:
		return xpath.NodeSet, nil, nil
	}
	texts, err := e.ev.Strings(value.Nodes[:min(most, len(value.Nodes))])
	return xpath.NodeSet, texts, err
}

// CheckSelfContained says why an expression cannot be evaluated on a result alone,
// without the document around it, or returns nil if it can.
func CheckSelfContained(q *sxp.Query) error {
	if !sqit.LooksOnlyDown(q) {
		return errors.New("it looks outside the result, and only the result and what is below it are at hand: start at the result, as in @id or .//name, or subscribe to an element further up")
	}
	if xpath.Calls(q.Syntax(), xpath.FnNow) {
		return errors.New("now() is the time of the document, and only the result is at hand: use now() in the query")
	}
	return nil
}
