package xquery

import (
	"bytes"
	"cmp"
	"math"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func (ev *Evaluator) atomize(it Item) Item {
	if it.typ != node {
		return it
	}
	value, work := ev.walker(it.tree).StringValue(it.node)
	ev.spend(work)
	if kind := it.path().Kind; kind == codec.Comment || kind == codec.Instruction {
		return Item{typ: text, text: value}
	}
	return Item{typ: untyped, text: value}
}

// keep is atomize for a value that may stay in use. Only a value that was copied
// together from several texts is charged, and that shows in the work it took.
func (ev *Evaluator) keep(it Item) Item {
	before := ev.spent
	it = ev.atomize(it)
	if ev.spent-before > int64(len(it.text)/2) {
		ev.hold(len(it.text))
	}
	return it
}

// optional evaluates what may have one item at most.
func (ev *Evaluator) optional(e *Expr, f *focus, user string) (it Item, present bool) {
	mark := len(ev.stack)
	items := ev.value(e, f)
	if ev.stack = ev.stack[:mark]; len(items) > 1 {
		fail("%s takes one item at most, but got %d", user, len(items))
	} else if len(items) == 0 {
		return Item{typ: text}, false
	}
	return items[0], true
}

// cast gives a node's value the type of what it meets.
func (ev *Evaluator) cast(it Item, to itemType) Item {
	if it.typ != untyped || to <= text {
		return it
	}
	ev.spend(int64(len(it.text)))
	if to == boolean {
		word := string(bytes.TrimSpace(it.text))
		if word != "true" && word != "1" && word != "false" && word != "0" {
			fail("%.40q is not a boolean", it.text)
		}
		return Boolean(word == "true" || word == "1")
	}
	n, ok := ParseDouble(it.text)
	if !ok {
		fail("%.40q is not a number", it.text)
	}
	return Double(n)
}

// order compares two atomic values. NaN comes before all other numbers.
func (ev *Evaluator) order(a, b Item) int {
	switch {
	case a.typ <= text && b.typ <= text:
		ev.spend(int64(min(len(a.text), len(b.text)) / bytesRead))
		return bytes.Compare(a.text, b.text)
	case a.typ != b.typ && (a.typ < decimal || b.typ < decimal):
		fail("%s cannot be compared with %s", a.typ, b.typ)
	}
	return cmp.Compare(a.number, b.number)
}

// compare is the general comparison: true if it holds of some pair of values.
func (ev *Evaluator) compare(left []Item, op xpath.Op, right []Item) bool {
	var set map[string]bool
	if op == xpath.Equal && len(right) > 1 {
		set = ev.sets[&right[0]]
	}
	for _, a := range left {
		if a = ev.atomize(a); set != nil && a.typ <= text {
			if set[string(a.text)] {
				return true
			}
			continue
		}
		for _, b := range right {
			ev.spend(1)
			b = ev.atomize(b)
			x, y := ev.cast(a, b.typ), ev.cast(b, a.typ)
			order := float64(ev.order(x, y))
			if math.IsNaN(x.number) || math.IsNaN(y.number) {
				order = math.NaN()
			}
			if xpath.CompareNumbers(op, order, 0) {
				return true
			}
		}
	}
	return false
}

func (ev *Evaluator) nodeOrder(e *Expr, f *focus) {
	a, hasLeft := ev.optional(e.Args[0], f, e.Name)
	b, hasRight := ev.optional(e.Args[1], f, e.Name)
	if !hasLeft || !hasRight {
		return
	} else if a.typ != node || b.typ != node {
		fail("%s compares nodes, not values", e.Name)
	}
	order := documentOrder(a, b)
	ev.push(Boolean(e.Name == "<<" && order < 0 || e.Name == ">>" && order > 0 || e.Name == "is" && order == 0))
}

func (ev *Evaluator) call(e *Expr, f *focus) {
	switch e.Name {
	case "contains", "starts-with":
		s, part := ev.text(e, 0, f), ev.text(e, 1, f)
		ev.spend(int64(len(s) / bytesRead))
		ev.push(Boolean(e.Name == "contains" && bytes.Contains(s, part) || bytes.HasPrefix(s, part)))
	case "string":
		it, _ := ev.optional(e.Args[0], f, "string()")
		if it = ev.keep(it); it.typ > text {
			it = String(it.String())
		}
		ev.push(Item{typ: text, text: it.text})
	case "number":
		it, _ := ev.optional(e.Args[0], f, "number()")
		if it = ev.atomize(it); it.typ <= text {
			ev.spend(int64(len(it.text)))
			it.number, _ = ParseDouble(it.text)
		}
		ev.push(Double(it.number))
	case "not":
		ev.push(Boolean(!ev.truth(e.Args[0], f)))
	case "true", "false":
		ev.push(Boolean(e.Name == "true"))
	case "position":
		ev.push(Decimal(float64(f.position)))
	case "last":
		ev.push(Decimal(float64(f.size)))
	case "collection":
		name, _ := e.Collection()
		documents, ok := ev.Collections[name]
		if !ok {
			fail("there is no collection %.200q", name)
		}
		ev.push(documents...)
	default:
		mark := len(ev.stack)
		result, ok := ev.aggregate(e.Name, ev.value(e.Args[0], f))
		if ev.stack = ev.stack[:mark]; ok {
			ev.push(result)
		}
	}
}

// text evaluates an argument that must be a string, or nothing.
func (ev *Evaluator) text(call *Expr, arg int, f *focus) []byte {
	it, _ := ev.optional(call.Args[arg], f, call.Name)
	if it = ev.atomize(it); it.typ > text {
		fail("%s() takes strings, not %s", call.Name, it.typ)
	}
	return it.text
}

func (ev *Evaluator) aggregate(name string, items []Item) (result Item, ok bool) {
	switch name {
	case "count":
		return Decimal(float64(len(items))), true
	case "empty", "exists":
		return Boolean((len(items) == 0) == (name == "empty")), true
	}
	adds, widest := name == "sum" || name == "avg", decimal
	for i, it := range items {
		ev.spend(1)
		it = ev.cast(ev.atomize(it), double)
		widest = max(widest, it.typ)
		switch {
		case adds && it.typ < decimal:
			fail("%s() takes numbers, not %s", name, it.typ)
		case adds:
			result.number += it.number
		case i == 0:
			result = it
		default:
			order := ev.order(it, result)
			if math.IsNaN(it.number) || !math.IsNaN(result.number) && order != 0 && (order < 0) == (name == "min") {
				result = it
			}
		}
	}
	if adds || result.typ >= decimal {
		result.typ = widest
	}
	if name == "avg" {
		result.number /= float64(len(items))
	}
	return result, len(items) > 0 || name == "sum"
}
