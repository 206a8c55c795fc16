package sxp

import (
	"math"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// maxSharedRegexp is the size of the largest regular expression that becomes a
// condition. Proofs of covering may run it, and must stay cheap.
const maxSharedRegexp = 2000

// search rewrites contains(), starts-with(), ends-with() and matches().
func (r *rewriter) search(e *xpath.Call) *Cond {
	text, isText := e.Args[1].(*xpath.Literal)
	if !isText {
		r.markInexact("the second argument of " + e.Func.String() + "() is not a quoted string")
		return nil
	}
	test := &Cond{Op: Contains, Text: text.Text}
	switch e.Func {
	case xpath.FnStartsWith:
		test.Op = StartsWith
	case xpath.FnEndsWith:
		test.Op = EndsWith
	case xpath.FnMatches:
		if e.Regexp == nil || e.RegexpSize > maxSharedRegexp {
			return r.unsupported(e)
		}
		test.Op, test.Text, test.operandField = Matches, e.Regexp.String(), hidden.New(&operand{Regexp: xpath.NewRegexp(e.Regexp, e.RegexpSize)})
		r.keyedBySyntax = true
	}
	return r.testString(e.Args[0], r.finish(test))
}

// testString is the condition that e, as a string, passes a test.
func (r *rewriter) testString(e xpath.Expr, test *Cond) *Cond {
	subject := withoutString(e)
	if call, ok := subject.(*xpath.Call); ok && changesCase(call) {
		op := Lower
		if call.Func == xpath.FnUpperCase {
			op = Upper
		}
		subject, test = withoutString(call.Args[0]), r.finish(&Cond{Op: op, Args: []*Cond{test}})
		r.keyedBySyntax = true
	}
	if subject.Type() != xpath.NodeSet {
		return r.unsupported(withoutString(e))
	}
	return r.firstNodePasses(subject, test)
}

func changesCase(e *xpath.Call) bool {
	return e.Func == xpath.FnLowerCase || e.Func == xpath.FnUpperCase
}

func withoutString(e xpath.Expr) xpath.Expr {
	if call, ok := e.(*xpath.Call); ok && call.Func == xpath.FnString {
		return call.Args[0]
	}
	return e
}

// timeComparison reads e as "epoch(nodes) op constant", flipping it if need be.
// The nodes are nil if e has another form.
func timeComparison(e *xpath.Binary) (nodes xpath.Expr, op xpath.Op, seconds float64) {
	if !e.Op.Compares() {
		return nil, 0, 0
	}
	subject, op := e.Left, e.Op
	seconds, constant := xpath.ConstantNumber(e.Right)
	if !constant {
		subject, op = e.Right, op.Flip()
		seconds, constant = xpath.ConstantNumber(e.Left)
	}
	call, isCall := subject.(*xpath.Call)
	if !constant || math.IsNaN(seconds) || !isCall || call.Func != xpath.FnEpoch || withoutString(call.Args[0]).Type() != xpath.NodeSet {
		return nil, 0, 0
	}
	return withoutString(call.Args[0]), op, seconds
}

func (r *rewriter) compareTime(nodes xpath.Expr, op xpath.Op, seconds float64) *Cond {
	return r.firstNodePasses(nodes, r.finish(&Cond{Op: Epoch, Args: []*Cond{r.numberTest(op, seconds)}}))
}

// containsPoint rewrites a call whose point is constant.
func (r *rewriter) containsPoint(e *xpath.Call) *Cond {
	lat, constantLat := xpath.ConstantNumber(e.Args[1])
	lon, constantLon := xpath.ConstantNumber(e.Args[2])
	if !constantLat || !constantLon || math.IsNaN(lat) || math.IsNaN(lon) || e.Args[0].Type() != xpath.NodeSet {
		return r.unsupported(e)
	}
	// Adding 0 turns -0 into 0.
	return r.anyNodePasses(e.Args[0], r.finish(&Cond{Op: ContainsPoint, operandField: hidden.New(&operand{lat: lat + 0, lon: lon + 0})}))
}
