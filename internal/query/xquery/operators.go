package xquery

import (
	"bytes"
	"cmp"
	"math"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// order compares two atomic values. NaN comes before all other numbers.
func (ev *Evaluator) order(a, b Item) int {
	switch {
	case a.typ.isText() && b.typ.isText():
		ev.spend(int64(min(len(a.text), len(b.text)) / bytesRead))
		return bytes.Compare(a.text, b.text)
	case a.typ.isNumber() && b.typ.isNumber():
		return compareNumbers(a, b)
	case a.typ != b.typ:
		failAt(a.from(b), "%s cannot be compared with %s", a.typ, b.typ)
	case a.typ == duration:
		failAt(a.from(b), "an xs:duration has no order: use xs:dayTimeDuration or xs:yearMonthDuration")
	}
	return cmp.Or(cmp.Compare(a.months, b.months), cmp.Compare(a.number, b.number), cmp.Compare(a.nanos, b.nanos))
}

// compareValues is the comparison that "eq" and its like make.
func (ev *Evaluator) compareValues(a Item, op xpath.Op, b Item) bool {
	if a.typ.isDuration() && b.typ.isDuration() && (op == xpath.Equal || op == xpath.NotEqual) {
		return sameValue(a, b) == (op == xpath.Equal)
	}
	order := float64(ev.order(a, b))
	if a.isNaN() || b.isNaN() {
		order = math.NaN()
	}
	return xpath.CompareNumbers(op, order, 0)
}

// castToMeet gives a node's value the type of what it is compared with.
func (ev *Evaluator) castToMeet(it Item, other itemType) Item {
	switch {
	case it.typ != untyped || other.isText():
		return it
	case other.isNumber():
		other = double
	}
	return ev.cast(it, other)
}

// compare is the general comparison: true if it holds of some pair of values.
func (ev *Evaluator) compare(e *Expr, f *focus) bool {
	left := ev.value(e.Args[0], f)
	var right []Item
	if other := e.Args[1]; other.Kind == lookup && len(other.Args) == 2 {
		right = ev.candidates(other, f, func() []Item { return left })
	} else {
		right = ev.value(other, f)
	}
	for _, a := range left {
		a = ev.atomize(a)
		for _, b := range right {
			ev.spend(1)
			b = ev.atomize(b)
			if ev.compareValues(ev.castToMeet(a, b.typ), e.Op, ev.castToMeet(b, a.typ)) {
				return true
			}
		}
	}
	return false
}

// binary evaluates an operator that takes one item on each side, and gives nothing
// if either side is empty.
func (ev *Evaluator) binary(e *Expr, f *focus) {
	mark := len(ev.stack)
	a, hasLeft := ev.optional(e.Args[0], f, e.Name)
	b, hasRight := ev.optional(e.Args[1], f, e.Name)
	switch {
	case !hasLeft || !hasRight:
		ev.replace(mark)
	case e.Kind == ValueCompare:
		ev.replace(mark, Boolean(ev.compareValues(ev.atomize(a), e.Op, ev.atomize(b))))
	case e.Kind == Arithmetic:
		ev.replace(mark, ev.arithmetic(ev.operand(a), e.Name, ev.operand(b)))
	case a.typ != node || b.typ != node:
		fail("%s compares nodes, not values", e.Name)
	default:
		order := documentOrder(a, b)
		ev.replace(mark, Boolean(e.Name == "<<" && order < 0 || e.Name == ">>" && order > 0 || e.Name == "is" && order == 0))
	}
}

// operand returns an item as arithmetic takes it: a node's value is a double.
func (ev *Evaluator) operand(it Item) Item { return ev.castToMeet(ev.atomize(it), double) }

func (ev *Evaluator) arithmetic(a Item, op string, b Item) Item {
	if a.typ.isNumber() && b.typ.isNumber() {
		return ev.calculate(a, op, b).from(a).from(b)
	}
	return ev.calculateTimes(a, op, b).from(a).from(b)
}

func (ev *Evaluator) negation(e *Expr, f *focus) {
	mark := len(ev.stack)
	if it, present := ev.optional(e.Args[0], f, "a sign"); present {
		if it = ev.operand(it); !it.typ.isNumber() {
			failAt(it, "a sign needs a number, not %s", it.typ)
		}
		ev.replace(mark, negate(it).from(it))
	}
}

// wholeNumber returns an item that must be an integer. One that is too large for
// any position or count is cut down.
func (ev *Evaluator) wholeNumber(it Item, user string) int64 {
	if it = ev.atomize(it); it.typ == untyped {
		it = ev.cast(it, integer)
	} else if it.typ != integer {
		failAt(it, "%s takes an integer, not %s", user, it.typ)
	}
	return int64(max(min(it.number, maxWhole), -maxWhole))
}

// integers evaluates a range.
func (ev *Evaluator) integers(e *Expr, f *focus, take consumer) bool {
	const piece = 256
	mark := len(ev.stack)
	a, hasFirst := ev.optional(e.Args[0], f, "to")
	b, hasLast := ev.optional(e.Args[1], f, "to")
	if ev.stack = ev.stack[:mark]; !hasFirst || !hasLast {
		return true
	}
	n, last := ev.wholeNumber(a, `"to"`), ev.wholeNumber(b, `"to"`)
	if max(n, -n, last, -last) >= maxWhole {
		fail(`"to" takes integers of at most 15 digits`)
	}
	for n <= last {
		base := len(ev.stack)
		for end := min(last, n+piece); n <= end; n++ {
			ev.push(Integer(n))
		}
		if !ev.handOver(base, take) {
			return false
		}
	}
	return true
}
