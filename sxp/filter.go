package sxp

import "github.com/twigcast/twigcast/internal/syntax/xpath"

// filterAll applies predicates to the ends of the branches. Dropping one that
// counts positions leaves a superset, since each of the others is a property
// of the node alone.
func (r *rewriter) filterAll(branches []branch, predicates []xpath.Expr) []branch {
	for _, e := range predicates {
		if e.Type() == xpath.Number {
			r.markInexact(reasonPosition)
		} else {
			branches = r.filter(branches, e)
		}
	}
	return branches
}

const reasonPosition = "it selects by position"

// filter keeps the nodes of which e, as a boolean, is true. Most predicates
// become a condition. Those that test the node's own name or look upwards
// change the branch itself: //*[self::a or ../b] is //a | //*[b]/*.
func (r *rewriter) filter(branches []branch, e xpath.Expr) []branch {
	if !r.spend(len(branches) + 1) {
		return nil
	}
	if !changesBranch(e) {
		c := r.cond(e)
		for i := range branches {
			r.require(&branches[i], c)
		}
		return branches
	}
	list, isList := e.(*xpath.List)
	if isList && list.Op == xpath.And {
		for _, arg := range list.Args {
			branches = r.filter(branches, arg)
		}
		return branches
	}
	var kept []branch
	for _, b := range branches {
		if !isList {
			kept = append(kept, r.changeBranch(b, e)...)
			continue
		}
		for _, arg := range list.Args {
			if r.work < 0 {
				return nil
			}
			kept = append(kept, r.filter([]branch{r.fork(b, len(b.steps))}, arg)...)
		}
	}
	return kept
}

func changesBranch(e xpath.Expr) bool {
	if list, ok := e.(*xpath.List); ok {
		for _, arg := range list.Args {
			if changesBranch(arg) {
				return true
			}
		}
		return false
	}
	_, named := nameTest(e)
	path, _ := outwardPath(e)
	return named || path != nil
}

// nameTest recognises local-name()='x' and namespace-uri()='x'.
func nameTest(e xpath.Expr) (Test, bool) {
	subject, op, constant := comparison(e)
	call, isCall := subject.(*xpath.Call)
	text, isText := constant.(*xpath.Literal)
	if !isCall || !isText || op != xpath.Equal || len(call.Args) != 1 || !isContext(call.Args[0]) {
		return Test{}, false
	}
	if call.Func == xpath.FnLocalName {
		return Test{Local: text.Text, AnySpace: true}, xpath.IsName(text.Text)
	}
	return Test{Space: text.Text}, call.Func == xpath.FnNamespaceURI
}

// outwardPath recognises a path, alone or compared with a constant, that opens
// with a step to a named self, the parent or an ancestor.
func outwardPath(e xpath.Expr) (path *xpath.Path, compared bool) {
	if subject, _, _ := comparison(e); subject != nil {
		e, compared = subject, true
	}
	path, ok := e.(*xpath.Path)
	if !ok || path.Absolute || path.Start != nil {
		return nil, false
	}
	switch s := path.Steps[0]; s.Axis {
	case xpath.Parent, xpath.Ancestor, xpath.AncestorOrSelf:
		return path, compared
	case xpath.Self:
		if s.Test.Kind != xpath.AnyNode {
			return path, compared
		}
	}
	return nil, false
}

func (r *rewriter) changeBranch(b branch, e xpath.Expr) []branch {
	if t, ok := nameTest(e); ok {
		if len(b.steps) == 0 || b.steps[len(b.steps)-1].Test.Kind > Attribute {
			r.markInexact("it asks for the name of a node that may not be an element or attribute")
		} else if t.Kind = b.steps[len(b.steps)-1].Test.Kind; !b.narrow(t) {
			return nil
		}
		return []branch{b}
	}
	path, compared := outwardPath(e)
	var test *Cond
	if compared {
		if test = r.valueTest(comparison(e)); test == nil {
			return []branch{b}
		}
	}
	return r.requirePath(b, path.Steps, test)
}

// requirePath keeps the ends of b from which steps lead to a node that passes test.
func (r *rewriter) requirePath(b branch, steps []xpath.Step, test *Cond) []branch {
	if len(steps) == 0 {
		r.require(&b, test)
		return []branch{b}
	}
	s := &steps[0]
	all := s.Axis == xpath.Ancestor || s.Axis == xpath.AncestorOrSelf
	up := all || s.Axis == xpath.Parent
	if !up && s.Axis != xpath.Self || up && b.relative && (all || len(b.steps) == 0) || len(steps) > maxChain {
		if branches, ok := r.walk([]branch{{relative: true}}, steps); ok {
			r.require(&b, r.exists(branches, test))
		}
		return []branch{b}
	}
	var cuts []ancestorSplit
	if up {
		cuts = r.ancestorSplits(b, all)
	}
	if !up || s.Axis == xpath.AncestorOrSelf {
		cuts = append(cuts, ancestorSplit{above: r.fork(b, len(b.steps))})
	}
	var kept []branch
	for _, cut := range cuts {
		if r.work < 0 || !r.applySelf(&cut.above, s.Test) {
			continue
		}
		for _, above := range r.filterAll([]branch{cut.above}, s.Predicates) {
			for _, whole := range r.requirePath(above, steps[1:], test) {
				r.spend(stepWork * len(cut.below))
				whole.steps = appendSteps(whole.steps, cut.below)
				kept = append(kept, whole)
			}
		}
	}
	return kept
}
