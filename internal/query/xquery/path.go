package xquery

import (
	"slices"

	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// path takes all its steps in one document before it goes on to the next, where
// that gives the same nodes. Otherwise each step would read every document again.
func (ev *Evaluator) path(e *Expr, f *focus, take consumer) bool {
	mark := len(ev.stack)
	ev.eval(e.Args[0], f)
	starts := ev.stack[mark:]
	willVisit(starts)
	if !e.perTree || !inAscendingTrees(starts) {
		ev.steps(mark, e.Args[1:])
		return ev.handOver(mark, take)
	}
	end, more := len(ev.stack), true
	for len(starts) > 0 && more {
		n, base := 1, len(ev.stack)
		for n < len(starts) && starts[n].tree == starts[0].tree {
			n++
		}
		ev.push(starts[:n]...)
		ev.steps(base, e.Args[1:])
		starts, more = starts[n:], ev.handOver(base, take)
	}
	ev.drop(mark, end)
	return more
}

// inAscendingTrees reports whether items are nodes of several trees, in their order.
func inAscendingTrees(items []Item) bool {
	if len(items) < 2 || items[0].tree == items[len(items)-1].tree {
		return false
	}
	for i := range items {
		if items[i].typ != node || i > 0 && items[i].tree.rank < items[i-1].tree.rank {
			return false
		}
	}
	return true
}

// steps replaces the nodes above mark by what the steps lead to.
func (ev *Evaluator) steps(mark int, steps []*Expr) {
	for _, step := range steps {
		end := len(ev.stack)
		for i := mark; i < end; i++ {
			at := focus{ev.stack[i], 1, 1}
			if step.Kind == Step {
				ev.step(step, at.contextNode())
			} else {
				ev.eval(step, &focus{at.contextNode(), 1, 1})
			}
		}
		if ev.drop(mark, end); len(ev.stack) > mark+1 {
			ev.inOrder(mark)
		}
	}
}

// inOrder sorts the nodes above mark and drops repeats. Values stay as they are.
func (ev *Evaluator) inOrder(mark int) {
	items, sorted := ev.stack[mark:], true
	for i := 1; i < len(items); i++ {
		if (items[i].typ == node) != (items[0].typ == node) {
			fail("the last step of a path gives both nodes and values")
		}
		sorted = sorted && (items[i].typ != node || documentOrder(items[i-1], items[i]) < 0)
	}
	if !sorted {
		ev.spend(4 * int64(len(items)))
		slices.SortFunc(items, documentOrder)
		ev.stack = ev.stack[:mark+len(slices.CompactFunc(items, func(a, b Item) bool { return documentOrder(a, b) == 0 }))]
	}
}

func (ev *Evaluator) step(e *Expr, from Item) {
	mark, t := len(ev.stack), from.tree
	enough := -1 // with a first predicate such as [1], the walk can stop early
	if len(e.Args) > 0 && len(e.Args[0].Items) == 1 && e.Args[0].Items[0].typ == integer {
		enough = int(e.Args[0].Items[0].number)
	}
	ev.spend(ev.walker(t).Walk(from.node, e.Axis, &e.Test, func(r eval.Ref) bool {
		if r.Node() >= t.top {
			ev.stack = append(ev.stack, t.Node(r.Node()))
		}
		return len(ev.stack)-mark != enough
	}))
	if ev.filter(mark, e.Args); e.Axis >= xpath.Parent {
		slices.Reverse(ev.stack[mark:])
	}
}

// filter keeps those of the items above mark that pass the predicates in turn.
func (ev *Evaluator) filter(mark int, predicates []*Expr) {
	for _, predicate := range predicates {
		end, kept := len(ev.stack), mark
		if end == mark {
			return
		}
		f := &focus{size: end - mark}
		willVisit(ev.stack[mark:])
		for i := mark; i < end; i++ {
			ev.spend(1)
			f.item, f.position = ev.stack[i], i-mark+1
			value := ev.value(predicate, f)
			passes := effective(value)
			if len(value) == 1 && value[0].typ.isNumber() {
				passes = value[0].number == float64(f.position)
			}
			if ev.stack = ev.stack[:end]; passes {
				ev.stack[kept] = f.item
				kept++
			}
		}
		ev.stack = ev.stack[:kept]
	}
}

func (ev *Evaluator) simpleMap(e *Expr, f *focus) {
	mark := len(ev.stack)
	ev.eval(e.Args[0], f)
	for _, operand := range e.Args[1:] {
		end := len(ev.stack)
		willVisit(ev.stack[mark:])
		at := &focus{size: end - mark}
		for i := mark; i < end; i++ {
			at.item, at.position = ev.stack[i], i-mark+1
			ev.eval(operand, at)
		}
		ev.drop(mark, end)
	}
}

// combine evaluates union, intersect and except.
func (ev *Evaluator) combine(e *Expr, f *focus) {
	var starts [2]int
	for i, operand := range e.Args {
		starts[i] = len(ev.stack)
		ev.eval(operand, f)
		for _, it := range ev.stack[starts[i]:] {
			if it.typ != node {
				failAt(it, "%q takes nodes, not %s", e.Name, it.typ)
			}
		}
		ev.inOrder(starts[i])
	}
	if e.Name == "union" {
		ev.inOrder(starts[0])
		return
	}
	left, right := ev.stack[starts[0]:starts[1]], ev.stack[starts[1]:]
	ev.spend(4 * int64(len(left)))
	ev.stack = ev.stack[:starts[0]+len(slices.DeleteFunc(left, func(it Item) bool {
		_, found := slices.BinarySearchFunc(right, it, documentOrder)
		return found == (e.Name == "except")
	}))]
}
