package xquery

import "slices"

// maxClauses bounds the clauses of one expression, which are evaluated by recursion.
const maxClauses = 256

func (p *parser) addClause(flwor, clause *Expr) {
	if flwor.Args = append(flwor.Args, clause); len(flwor.Args) > maxClauses {
		p.Fail(p.Pos(), "the expression has more than %d clauses", maxClauses)
	}
}

func (p *parser) variableName() string {
	p.expect("$")
	return p.expectName("a variable's name")
}

// declaredType parses "as type", or returns nil.
func (p *parser) declaredType() *sequenceType {
	if !p.accept("as") {
		return nil
	}
	return p.sequenceType()
}

// converted returns e, held to a type if there is one. The name is for errors.
func converted(e *Expr, t *sequenceType, name string) *Expr {
	if t == nil {
		return e
	}
	return &Expr{Kind: Convert, Name: name, typ: t, Args: []*Expr{e}}
}

// binding parses "$name in sequence" or "$name := value".
func (p *parser) binding(kind Kind, sign string) *Expr {
	name, position := p.variableName(), ""
	t := p.declaredType()
	if t != nil && kind != Let { // it is the type of each item
		t.min, t.max = 0, manyItems
	}
	if p.Name() == "allowing" {
		p.refuse(`"allowing empty"`)
	} else if kind == For && p.accept("at") {
		position = p.variableName()
	}
	p.expect(sign)
	e := &Expr{Kind: kind, Args: []*Expr{converted(p.single(), t, "$"+name)}}
	if e.Var = p.declare(name); position != "" {
		e.At = p.declare(position)
	}
	return e
}

func (p *parser) quantified(kind Kind) *Expr {
	defer p.Nest()()
	e := p.binding(kind, "in")
	if p.accept(",") {
		e.Args = append(e.Args, p.quantified(kind))
	} else {
		p.expect("satisfies")
		e.Args = append(e.Args, p.single())
	}
	p.scope = p.scope[:len(p.scope)-1]
	return e
}

// commaList calls member for each member of a list.
func (p *parser) commaList(member func()) {
	for more := true; more; more = p.accept(",") {
		member()
	}
}

func (p *parser) flwor() *Expr {
	e, outer := &Expr{Kind: FLWOR}, len(p.scope)
	for !p.accept("return") {
		switch {
		case p.accept("for"):
			if word := p.Name(); word == "tumbling" || word == "sliding" {
				p.refuse("a window clause")
			}
			p.commaList(func() { p.addClause(e, p.binding(For, "in")) })
		case p.accept("let"):
			p.commaList(func() { p.addClause(e, p.binding(Let, ":=")) })
		case p.accept("where"):
			p.addClause(e, &Expr{Kind: Where, Args: []*Expr{p.single()}})
		case p.accept("count"):
			p.addClause(e, &Expr{Kind: Count, Var: p.declare(p.variableName())})
		case p.accept("stable"), p.Name() == "order":
			p.expect("order", "by")
			by := &Expr{Kind: OrderBy}
			p.commaList(func() { by.Args = append(by.Args, p.sortKey()) })
			p.addClause(e, by)
		case p.accept("group"):
			p.groupBy(e, outer)
		default:
			p.Unexpected(`"return" or another clause`)
		}
	}
	e.Args = append(e.Args, p.single())
	p.scope = p.scope[:outer]
	dropUnusedGrouped(e)
	return e
}

func (p *parser) sortKey() *Expr {
	key := &Expr{Kind: SortKey, Args: []*Expr{p.single()}}
	key.descending = p.acceptOne("ascending", "descending") == "descending"
	if p.accept("empty") && !p.accept("least") {
		p.expect("greatest")
		key.emptyGreatest = true
	}
	p.refuseCollation()
	return key
}

func (p *parser) refuseCollation() {
	if p.Name() == "collation" {
		p.refuse("a collation")
	}
}

// groupBy replaces each variable of the FLWOR, which are those in scope from outer
// on, by a new one of the same name. A variable thus never has two meanings.
func (p *parser) groupBy(flwor *Expr, outer int) {
	p.expect("by")
	var keys []*Var
	p.commaList(func() {
		at, name := p.Pos(), p.variableName()
		if p.at(":=") || p.Name() == "as" {
			p.Move(at)
			p.addClause(flwor, p.binding(Let, ":="))
		}
		v := p.variable(name)
		if !slices.Contains(p.scope[outer:], v) {
			p.Fail(at, `"group by" needs a variable of its own expression, and $%.40s is not one`, name)
		}
		keys = append(keys, v)
		p.refuseCollation()
	})
	by, old := &Expr{Kind: GroupBy}, slices.Clone(p.scope[outer:])
	old = slices.DeleteFunc(old, func(v *Var) bool { return slices.Contains(keys, v) || p.variable(v.Name) != v })
	p.scope = p.scope[:outer]
	for i, v := range slices.Concat(keys, old) {
		binder := &Expr{Kind: Grouped, Var: p.declare(v.Name), Args: []*Expr{{Kind: Variable, Var: v}}}
		if i < len(keys) {
			binder.Kind = GroupKey
		}
		by.Args = append(by.Args, binder)
	}
	p.addClause(flwor, by)
}

// dropUnusedGrouped saves collecting, for each group, what nothing looks at.
func dropUnusedGrouped(flwor *Expr) {
	if !slices.ContainsFunc(flwor.Args, func(clause *Expr) bool { return clause.Kind == GroupBy }) {
		return
	}
	used := map[*Var]bool{}
	for _, clause := range slices.Backward(flwor.Args) {
		if clause.Kind == GroupBy {
			clause.Args = slices.DeleteFunc(clause.Args, func(binder *Expr) bool { return binder.Kind == Grouped && !used[binder.Var] })
		}
		for _, v := range clause.Free() {
			used[v] = true
		}
	}
}
