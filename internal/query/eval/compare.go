package eval

import (
	"bytes"
	"math"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// compare follows section 3.4 of XPath 1.0.
func (ev *Evaluator) compare(left xpath.Expr, op xpath.Op, right xpath.Expr, c context) bool {
	// A node-set goes on the right: the context-free one, if there is a choice.
	if left.Type() == xpath.NodeSet && (right.Type() != xpath.NodeSet || left.Uses() == 0) {
		left, op, right = right, op.Flip(), left
	}
	equality := op == xpath.Equal || op == xpath.NotEqual
	lt, rt := left.Type(), right.Type()
	switch {
	case lt == xpath.Boolean && rt == xpath.NodeSet, equality && (lt == xpath.Boolean || rt == xpath.Boolean):
		return xpath.CompareNumbers(op, numberOf(ev.truth(left, c)), numberOf(ev.truth(right, c)))
	case lt == xpath.NodeSet:
		s := ev.valuesOf(right, c)
		return len(s.nodes) > 0 && ev.some(left, c, func(r Ref) bool {
			if equality {
				return ev.hasText(s, op, ev.stringValue(r))
			}
			return ev.hasNumber(s, op, ev.parseNumber(ev.stringValue(r)))
		})
	case equality && lt != xpath.Number && rt != xpath.Number:
		text := ev.text(left, c)
		test := func(other []byte) bool {
			return (len(text) == len(other) && bytes.Equal(text, ev.read(other))) == (op == xpath.Equal)
		}
		if rt != xpath.NodeSet {
			return test(ev.text(right, c))
		} else if isJoin(left, right) {
			return ev.hasText(ev.valuesOf(right, c), op, text)
		}
		return ev.some(right, c, func(r Ref) bool { return test(ev.stringValue(r)) })
	}
	n := ev.number(left, c)
	if rt != xpath.NodeSet {
		return xpath.CompareNumbers(op, n, ev.number(right, c))
	} else if isJoin(left, right) {
		return ev.hasNumber(ev.valuesOf(right, c), op, n)
	}
	return ev.some(right, c, func(r Ref) bool { return xpath.CompareNumbers(op, n, ev.parseNumber(ev.stringValue(r))) })
}

// isJoin reports whether the same nodes will be compared with many values.
func isJoin(value, nodes xpath.Expr) bool { return value.Uses() != 0 && nodes.Uses() == 0 }

// A valueSet holds the distinct values of a node-set, so that a comparison with it is
// one look-up and not a pass over its nodes. That makes a join such as
// //person[@id = //buyer/@person] linear. The texts and the numbers are each filled in
// when first needed.
type valueSet struct {
	nodes []Ref

	texts map[string]struct{}

	numbers   map[float64]struct{} // without NaN
	hasNaN    bool
	low, high float64 // NaN when there are no numbers
}

func (ev *Evaluator) valuesOf(e xpath.Expr, c context) *valueSet {
	if e.Uses() != 0 {
		return &valueSet{nodes: ev.nodes(e, c)}
	}
	h := ev.evaluateOnce(e)
	if h.values == nil {
		h.values = &valueSet{nodes: h.nodes}
	}
	return h.values
}

// hasText reports whether "text op value" holds of some node's value.
func (ev *Evaluator) hasText(s *valueSet, op xpath.Op, text []byte) bool {
	if s.texts == nil {
		texts := map[string]struct{}{}
		for _, r := range s.nodes {
			value := ev.stringValue(r)
			ev.spend(costOfEntry + len(value)/bytesAllocated)
			texts[string(value)] = struct{}{}
		}
		s.texts = texts
	}
	_, found := s.texts[string(ev.read(text))]
	if op == xpath.Equal {
		return found
	}
	return len(s.texts) > int(numberOf(found))
}

// hasNumber reports whether "n op value" holds of some node's value.
func (ev *Evaluator) hasNumber(s *valueSet, op xpath.Op, n float64) bool {
	if s.numbers == nil {
		numbers := map[float64]struct{}{}
		s.low, s.high = math.NaN(), math.NaN()
		for _, r := range s.nodes {
			ev.spend(costOfEntry)
			value := ev.parseNumber(ev.stringValue(r))
			if math.IsNaN(value) {
				s.hasNaN = true
				continue
			}
			if len(numbers) == 0 {
				s.low, s.high = value, value
			}
			numbers[value], s.low, s.high = struct{}{}, min(s.low, value), max(s.high, value)
		}
		s.numbers = numbers
	}
	_, found := s.numbers[n]
	switch op {
	case xpath.Equal:
		return found
	case xpath.NotEqual:
		return s.hasNaN || len(s.numbers) > int(numberOf(found))
	case xpath.Less, xpath.LessEqual:
		return xpath.CompareNumbers(op, n, s.high)
	}
	return xpath.CompareNumbers(op, n, s.low)
}
