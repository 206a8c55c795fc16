package xquery

import (
	"cmp"
	"slices"
)

// tuple is one round of an expression with "order by".
type tuple struct {
	keys   [][]Item // each empty or one value
	result []Item
}

func (ev *Evaluator) flwor(e *Expr, f *focus) {
	var tuples []tuple
	if ev.clauses(e.Args, f, &tuples); len(tuples) == 0 {
		return
	}
	keys := e.Args[len(e.Args)-1-len(tuples[0].keys):]
	slices.SortStableFunc(tuples, func(a, b tuple) int {
		for i := range a.keys {
			ev.spend(1)
			order := cmp.Compare(len(a.keys[i]), len(b.keys[i]))
			if order == 0 && len(a.keys[i]) > 0 {
				order = ev.order(a.keys[i][0], b.keys[i][0])
			}
			if keys[i].Descending {
				order = -order
			}
			if order != 0 {
				return order
			}
		}
		return 0
	})
	for _, t := range tuples {
		ev.push(t.result...)
	}
}

// clauses pushes the results of the remaining clauses or, if those end in
// "order by", adds them to tuples.
func (ev *Evaluator) clauses(rest []*Expr, f *focus, tuples *[]tuple) {
	for rest[0].Kind == Where {
		if !ev.truth(rest[0].Args[0], f) {
			return
		}
		rest = rest[1:]
	}
	clause, mark := rest[0], len(ev.stack)
	switch clause.Kind {
	case For, Let:
		items := ev.value(clause.Args[0], f)
		end := len(ev.stack)
		if clause.Kind == Let {
			ev.vars[clause.Var.slot] = items
			ev.clauses(rest[1:], f, tuples)
		} else {
			for i := range items {
				ev.spend(1)
				ev.vars[clause.Var.slot] = items[i : i+1]
				ev.clauses(rest[1:], f, tuples)
			}
		}
		ev.drop(mark, end)
	case OrderBy:
		var t tuple
		for _, key := range rest[:len(rest)-1] {
			var value []Item
			if it, ok := ev.optional(key.Args[0], f, `a key of "order by"`); ok {
				value = []Item{ev.keep(it)}
			}
			t.keys = append(t.keys, value)
		}
		t.result = slices.Clone(ev.value(rest[len(rest)-1], f))
		ev.hold(itemBytes * (2*len(rest) + len(t.result)))
		ev.stack, *tuples = ev.stack[:mark], append(*tuples, t)
	default:
		ev.eval(clause, f)
	}
}
