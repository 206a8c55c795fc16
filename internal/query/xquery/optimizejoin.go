package xquery

import (
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A joinCondition is "key op wanted", where only the key depends on a loop's item.
type joinCondition struct {
	key, wanted *Expr
	op          xpath.Op
}

// findJoin returns the condition that an index would serve best: an equality if
// there is one. isKey and isWanted say what may stand on each side.
func findJoin(conditions []*Expr, isKey, isWanted func(*Expr) bool) (best joinCondition) {
	for _, c := range conditions {
		if c.Kind != Compare && c.Kind != ValueCompare || c.Op == xpath.NotEqual {
			continue
		}
		for _, j := range [...]joinCondition{{c.Args[0], c.Args[1], c.Op}, {c.Args[1], c.Args[0], c.Op.Flip()}} {
			if (best.key == nil || j.op == xpath.Equal && best.op != xpath.Equal) && j.wanted.Kind != Constant && isKey(j.key) && isWanted(j.wanted) {
				best = j
			}
		}
	}
	return best
}

// addLookup replaces a sequence by those of its items that may meet a condition.
// The key calls the item v or, if that is nil, has it as its context.
func (o *optimizer) addLookup(sequence *Expr, v *Var, j joinCondition) {
	inner := *sequence
	args, ok := o.copyOf(&Expr{Args: []*Expr{j.key, j.wanted}})
	if ok {
		vars := append(inner.Free(), without(j.key.Free(), v)...)
		*sequence = o.withMemo(Expr{Kind: lookup, Var: v, Op: j.op, Args: append([]*Expr{&inner}, args.Args...), dependsOn: vars})
	}
}

func without(vars []*Var, v *Var) []*Var {
	return slices.DeleteFunc(vars, func(other *Var) bool { return other == v })
}

// indexLoop serves "for $b in B where $b/key = wanted", and the like with "some".
func (o *optimizer) indexLoop(loop *Expr, later, conditions []*Expr, depth int) {
	if loop.At != nil || len(conditions) == 0 || !o.invariant(loop.Args[0], depth) {
		return
	}
	unbound := boundBy(later)
	usesUnbound := func(vars []*Var) bool {
		return slices.ContainsFunc(vars, func(v *Var) bool { return slices.Contains(unbound, v) })
	}
	j := findJoin(expandLets(conditions, later), func(key *Expr) bool {
		vars := key.Free()
		return slices.Contains(vars, loop.Var) && !usesUnbound(vars) && !key.Focused() && o.level(without(vars, loop.Var)) < depth
	}, func(wanted *Expr) bool {
		vars := wanted.Free()
		return !slices.Contains(vars, loop.Var) && !usesUnbound(vars)
	})
	if j.key != nil {
		o.addLookup(loop.Args[0], loop.Var, j)
	}
}

// expandLets returns the conditions, with the value of a "let" among the clauses in
// place of an operand that is just its variable.
func expandLets(conditions, clauses []*Expr) (expanded []*Expr) {
	for _, c := range conditions {
		c := *c
		c.Args = slices.Clone(c.Args)
		for i, operand := range c.Args {
			for _, clause := range clauses {
				if operand.Kind == Variable && clause.Kind == Let && clause.Var == operand.Var {
					c.Args[i] = clause.Args[0]
				}
			}
		}
		expanded = append(expanded, &c)
	}
	return expanded
}

// splitPath turns A/b[p]/c into (A/b)[p]/c where only p changes in the loop, so
// that A/b can be cached and indexed.
func (o *optimizer) splitPath(e *Expr, depth int) {
	if !o.invariant(e.Args[0], depth) {
		return
	}
	for i, step := range e.Args[1:] {
		if o.level(step.Free()) < depth && !step.Constructs() {
			continue
		}
		if step.Kind == Step && !slices.ContainsFunc(step.Args, (*Expr).Positional) {
			bare := *step
			bare.Args = nil
			prefix := &Expr{Kind: Path, Args: append(slices.Clone(e.Args[:i+1]), &bare)}
			filter := &Expr{Kind: Filter, Args: append([]*Expr{prefix}, step.Args...)}
			if e.Args = append([]*Expr{filter}, e.Args[i+2:]...); len(e.Args) == 1 {
				*e = *filter
				o.indexFilter(e, depth)
			}
		}
		return
	}
}

// indexFilter serves "B[key = wanted]".
func (o *optimizer) indexFilter(e *Expr, depth int) {
	if e.Args[0].Kind == lookup || !o.invariant(e.Args[0], depth) {
		return
	}
	var conditions []*Expr
	for i := 1; i < len(e.Args) && !e.Args[i].Positional(); i++ {
		conditions = append(conditions, e.Args[i].Conjuncts()...)
	}
	j := findJoin(conditions,
		func(key *Expr) bool { return key.Focused() && o.level(key.Free()) < depth },
		func(wanted *Expr) bool { return !wanted.Focused() })
	if j.key != nil {
		o.addLookup(e.Args[0], nil, j)
	}
}

// indexComparison serves "value = B", which asks whether a value is among many.
func (o *optimizer) indexComparison(e *Expr, depth int) {
	isList := func(operand *Expr) bool { return operand.Kind != Constant && o.invariant(operand, depth) }
	if e.Op != xpath.Equal {
		return
	} else if isList(e.Args[0]) {
		e.Args[0], e.Args[1] = e.Args[1], e.Args[0]
	}
	if list := e.Args[1]; isList(list) {
		indexed := o.withMemo(Expr{Kind: lookup, Op: xpath.Equal, Args: []*Expr{list, {Kind: Context}}, dependsOn: list.Free()})
		e.Args[1] = &indexed
	}
}
