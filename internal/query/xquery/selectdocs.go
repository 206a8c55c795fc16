package xquery

import "slices"

// selectDocuments copies each condition on a document's number, time or name to
// the call of collection() that the document comes from. Documents that fail it
// are then never read.
func (o *optimizer) selectDocuments(e *Expr) {
	for _, arg := range e.Args {
		o.selectDocuments(arg)
	}
	switch e.Kind {
	case Path:
		o.selectByPredicates(e)
	case FLWOR:
		clauses := e.Args[:len(e.Args)-1]
		for i, clause := range clauses {
			if clause.Kind == For && clause.At == nil {
				o.selectByWhere(clause, filteringClauses(clauses[i+1:]))
			}
		}
	}
}

// documentsOf returns the documents that e starts from, if it then stays in each.
func documentsOf(e *Expr) *Expr {
	if e.Kind == Path && stayInTree(e.Args[1:]) {
		e = e.Args[0]
	}
	if e.Has(func(x *Expr) bool { return x.Calls("collection") }) {
		return e
	}
	return nil
}

func (o *optimizer) selectByPredicates(path *Expr) {
	if documentsOf(path.Args[0]) == nil {
		return
	}
	for i := 1; i < len(path.Args) && staysInTree(path.Args[i]); i++ {
		for _, predicate := range path.Args[i].Args {
			if path.Args[i].Kind != Step || predicate.Positional() {
				continue
			}
			for _, c := range predicate.Conjuncts() {
				if !c.Focused() || c.Positional() || !onlyLabels(c, (*Expr).readsFocus, (*Expr).sharingFocus) {
					continue
				} else if test, ok := o.copyOf(c); ok {
					path.Args[0] = &Expr{Kind: Filter, Args: []*Expr{path.Args[0], test}}
				}
			}
		}
	}
}

func (o *optimizer) selectByWhere(loop *Expr, later []*Expr) {
	documents, unbound := documentsOf(loop.Args[0]), boundBy(later)
	if documents == nil {
		return
	}
	isItem := func(e *Expr) bool { return e.Kind == Variable && e.Var == loop.Var }
	for _, c := range expandLets(conditionsOf(later), later) {
		if !c.Has(isItem) || !onlyLabels(c, isItem, func(e *Expr) []*Expr { return e.Args }) ||
			slices.ContainsFunc(c.Free(), func(v *Var) bool { return slices.Contains(unbound, v) }) {
			continue
		} else if test, ok := o.copyOf(c); ok {
			all := *documents
			chosen := &Expr{Kind: FLWOR, Args: []*Expr{
				{Kind: For, Var: loop.Var, Args: []*Expr{&all}}, {Kind: Where, Args: []*Expr{test}}, {Kind: Variable, Var: loop.Var}}}
			// A filter lists all of them before the first is used, so they can be read ahead.
			*documents = Expr{Kind: Filter, Args: []*Expr{chosen}}
		}
	}
}

// onlyLabels reports whether e asks nothing of an item but its document's number,
// time or name. isItem tells a use of the item, and parts returns where to look.
func onlyLabels(e *Expr, isItem func(*Expr) bool, parts func(*Expr) []*Expr) bool {
	if e.has(readsLabel) && (e.Args[0].Kind == Context || e.Args[0].Kind == Variable) {
		return true
	}
	return !isItem(e) && !slices.ContainsFunc(parts(e), func(part *Expr) bool { return !onlyLabels(part, isItem, parts) })
}
