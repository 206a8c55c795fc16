package xquery

import (
	"cmp"
	"slices"
)

// A FLWOR expression's clauses make a stream of tuples, each of which gives values
// to the variables. A tuple is not stored: the variables are bound, and a function
// is called, which returns false to end the stream. Only "order by" and "group by"
// must see all tuples before they pass on the first.

func (ev *Evaluator) flwor(e *Expr, f *focus, take consumer) bool {
	clauses, result := e.Args[:len(e.Args)-1], e.Last()
	last := len(clauses) - 1
	if clauses[last].Kind != OrderBy {
		return ev.tuples(clauses, f, func() bool { return ev.each(result, f, take) })
	}
	// The results are made before sorting, while each one's document is at hand.
	sorted, size := ev.sortTuples(clauses[:last], clauses[last], f, func() []binding {
		items := slices.Clone(ev.value(result, f))
		for i, it := range items {
			if it.typ != node {
				items[i] = ev.keep(it)
			} else if e.isOutput && it.tree.source != nil {
				items[i] = textItem(ev.appendItem(nil, it))
				ev.allocate(len(items[i].text))
			}
		}
		return []binding{{items: items}}
	})
	defer ev.release(size)
	return !slices.ContainsFunc(sorted, func(t sortedTuple) bool {
		mark := len(ev.stack)
		ev.push(t.values[0].items...)
		return !ev.handOver(mark, take)
	})
}

// tuples calls next for each tuple that the clauses make.
func (ev *Evaluator) tuples(clauses []*Expr, f *focus, next func() bool) bool {
	for i, clause := range slices.Backward(clauses) {
		if clause.Kind != OrderBy && clause.Kind != GroupBy && clause.Kind != Count {
			continue
		}
		rest := func() bool { return ev.bindClauses(clauses[i+1:], f, next) }
		switch clause.Kind {
		case OrderBy:
			return ev.orderBy(clauses[:i], clause, f, rest)
		case GroupBy:
			return ev.groupBy(clauses[:i], clause, f, rest)
		}
		n := 0
		return ev.tuples(clauses[:i], f, func() bool {
			n++
			ev.bind(clause.Var, []Item{intItem(n)})
			return rest()
		})
	}
	return ev.bindClauses(clauses, f, next)
}

// bindClauses is tuples for clauses that need no other tuple than the present one.
func (ev *Evaluator) bindClauses(clauses []*Expr, f *focus, next func() bool) bool {
	for len(clauses) > 0 && (clauses[0].Kind == Where || clauses[0].Kind == Declare) {
		if clauses[0].Kind == Where && !ev.truth(clauses[0].Args[0], f) {
			return true
		}
		clauses = clauses[1:]
	}
	if len(clauses) == 0 {
		return next()
	}
	clause, mark := clauses[0], len(ev.stack)
	if clause.Kind == For {
		return ev.loop(clause, f, func() bool { return ev.bindClauses(clauses[1:], f, next) })
	}
	// A value that has not changed keeps its version, and so what was cached from it.
	switch value := clause.Args[0]; value.Kind {
	case cached:
		ev.vars[clause.Var.slot] = ev.cached(value, f)
	case Variable:
		ev.vars[clause.Var.slot] = ev.vars[value.Var.slot]
	default:
		ev.bind(clause.Var, ev.value(value, f))
	}
	end := len(ev.stack)
	more := ev.bindClauses(clauses[1:], f, next)
	ev.drop(mark, end)
	return more
}

// loop binds the variable of "for", "some" or "every" to each item in turn.
func (ev *Evaluator) loop(e *Expr, f *focus, body func() bool) bool {
	position := 0
	return ev.each(e.Args[0], f, func(items []Item) bool {
		willVisit(items)
		for i := range items {
			ev.spend(1)
			ev.bind(e.Var, items[i:i+1])
			if position++; e.At != nil {
				ev.bind(e.At, []Item{intItem(position)})
			}
			if !body() {
				return false
			}
		}
		return true
	})
}

type sortedTuple struct {
	keys   []Item // of the type node where a key is empty
	values []binding
}

// sortTuples sorts the tuples of some clauses, keeping what save returns of each.
// The caller must release size.
func (ev *Evaluator) sortTuples(clauses []*Expr, by *Expr, f *focus, save func() []binding) (sorted []sortedTuple, size int) {
	ev.tuples(clauses, f, func() bool {
		mark, t := len(ev.stack), sortedTuple{keys: make([]Item, len(by.Args))}
		for i, key := range by.Args {
			if it, present := ev.optional(key.Args[0], f, `a key of "order by"`); present {
				t.keys[i] = ev.keep(it)
			}
			size += ev.hold(2*itemBytes + len(t.keys[i].text))
		}
		t.values = save()
		for _, value := range t.values {
			size += ev.hold(itemBytes + sizeOf(value.items))
		}
		ev.stack, sorted = ev.stack[:mark], append(sorted, t)
		return true
	})
	slices.SortStableFunc(sorted, func(a, b sortedTuple) int {
		for i, key := range by.Args {
			if order := ev.orderKeys(a.keys[i], b.keys[i], key); order != 0 {
				return order
			}
		}
		return 0
	})
	return sorted, size
}

// orderKeys puts an empty key at one end, and NaN next to it.
func (ev *Evaluator) orderKeys(a, b Item, key *Expr) int {
	const empty, nan, ordinary = 0, 1, 2
	rank := func(it Item) int {
		if it.typ == node {
			return empty
		} else if it.isNaN() {
			return nan
		}
		return ordinary
	}
	ev.spend(1)
	order := cmp.Compare(rank(a), rank(b))
	if order == 0 && rank(a) == ordinary {
		order = ev.order(a, b)
	} else if key.emptyGreatest {
		order = -order
	}
	if key.descending {
		return -order
	}
	return order
}

// orderBy evaluates an "order by" that other clauses follow.
func (ev *Evaluator) orderBy(before []*Expr, by *Expr, f *focus, next func() bool) bool {
	vars := boundBy(before)
	sorted, size := ev.sortTuples(before, by, f, func() []binding {
		values := make([]binding, len(vars))
		for i, v := range vars {
			values[i] = binding{slices.Clone(ev.vars[v.slot].items), ev.vars[v.slot].version}
		}
		return values
	})
	defer ev.release(size)
	return !slices.ContainsFunc(sorted, func(t sortedTuple) bool {
		for i, v := range vars {
			ev.vars[v.slot] = t.values[i]
		}
		return !next()
	})
}

// boundBy returns the variables that have values after some clauses.
func boundBy(clauses []*Expr) (vars []*Var) {
	for _, clause := range clauses {
		if clause.Kind == GroupBy {
			vars = boundBy(clause.Args)
		}
		for _, v := range [...]*Var{clause.Var, clause.At} {
			if v != nil {
				vars = append(vars, v)
			}
		}
	}
	return vars
}

// groupBy passes on the groups in the order of their first members.
func (ev *Evaluator) groupBy(before []*Expr, by *Expr, f *focus, next func() bool) bool {
	var groups [][][]Item // by group, then by variable
	var key []byte
	numbers, size := map[string]int{}, 0
	defer func() { ev.release(size) }()
	keys := make([][]Item, len(by.Args))
	ev.tuples(before, f, func() bool {
		mark := len(ev.stack)
		key = key[:0]
		for i := 0; i < len(by.Args) && by.Args[i].Kind == GroupKey; i++ {
			keys[i], key = keys[i][:0], append(key, 0)
			if it, present := ev.optional(by.Args[i].Args[0], f, `a key of "group by"`); present {
				if it = ev.keep(it); it.typ == untyped {
					it.typ = text
				}
				keys[i], key = append(keys[i], it), it.appendKey(key)
			}
		}
		number, exists := numbers[string(key)]
		if !exists {
			group := make([][]Item, len(keys))
			for i := range keys {
				group[i] = slices.Clone(keys[i])
			}
			number, groups = len(groups), append(groups, group)
			numbers[string(key)] = number
			size += ev.hold(2*len(key) + 2*itemBytes*len(keys))
		}
		for i, binder := range by.Args {
			if binder.Kind == Grouped {
				items := ev.value(binder.Args[0], f)
				ev.spend(int64(len(items)))
				size += ev.hold(sizeOf(items))
				groups[number][i] = append(groups[number][i], items...)
			}
		}
		ev.stack = ev.stack[:mark]
		return true
	})
	return !slices.ContainsFunc(groups, func(group [][]Item) bool {
		for i, binder := range by.Args {
			ev.bind(binder.Var, group[i])
		}
		return !next()
	})
}
