package xquery

import "slices"

// A program is a query's tree after optimization. Evaluations may share it.
type program struct {
	body      *Expr
	functions []compiledFunction
	memos     int
}

type compiledFunction struct {
	declaration *Expr
	globals     []*Var
	height      int // bounds the Go stack that one call takes, apart from its own calls
}

// An optimizer keeps loops from repeating work. A loop is a "for", a quantifier,
// a predicate, a step, or the body of a function, and an expression's depth is the
// number of loops around it. Its level is the depth of the innermost loop that can
// change its value. Where the level is less than the depth, the value is cached,
// and a comparison with its items goes through an index.
//
// Levels only say where that is likely to pay. Whether a cached value is still good
// is decided at run time, from the versions of the variables.
type optimizer struct {
	program
	levels map[*Var]int // 0 for an external variable
	// copyBudget is how many expressions may still be copied. Without a bound,
	// conditions inside conditions would double at each level.
	copyBudget int
}

func compile(q *Query) *program {
	o := optimizer{levels: map[*Var]int{}, copyBudget: 20_000}
	o.body, o.functions = q.Body.Clone(), make([]compiledFunction, q.functions)
	o.selectDocuments(o.body)
	o.visit(o.body, 0)
	markOutput(o.body)
	o.body.Walk(func(e *Expr) {
		e.perTree = e.Kind == Path && stayInTree(e.Args[1:len(e.Args)-1]) && (staysInTree(e.Last()) || givesNoStoredNodes(e.Last()))
	})
	o.link()
	return &o.program
}

// link finds the function for each call.
func (p *program) link() {
	p.body.Walk(func(e *Expr) {
		switch e.Kind {
		case Call:
			e.builtin = builtins()[e.Name]
		case Declare:
			p.functions[e.function.number] = compiledFunction{e, e.Free(), height(e)}
		}
	})
}

func height(e *Expr) (h int) {
	for _, arg := range e.Args {
		h = max(h, height(arg))
	}
	if e.Kind == FLWOR {
		h += len(e.Args)
	}
	return h + 1
}

func markOutput(e *Expr) {
	switch e.Kind {
	case FLWOR:
		e.isOutput = true
		markOutput(e.Last())
	case Sequence:
		for _, member := range e.Args {
			markOutput(member)
		}
	}
}

// staysInTree reports whether e gives only nodes of its context item's tree.
func staysInTree(e *Expr) bool {
	switch e.Kind {
	case Step, Context, Root:
		return true
	case Filter:
		return staysInTree(e.Args[0])
	case Path, Sequence, Combine:
		return stayInTree(e.Args)
	}
	return false
}

func stayInTree(list []*Expr) bool {
	return !slices.ContainsFunc(list, func(e *Expr) bool { return !staysInTree(e) })
}

func givesNoStoredNodes(e *Expr) bool {
	switch e.Kind {
	case Call:
		return !e.has(passesItems) && !e.has(leavesNode) && !e.Calls("collection")
	case Element, Arithmetic, Compare, ValueCompare, And, Or:
		return true
	}
	return false
}

func (o *optimizer) copyOf(e *Expr) (*Expr, bool) {
	if o.copyBudget -= e.Size(); o.copyBudget < 0 {
		return nil, false
	}
	return e.Clone(), true
}

func (o *optimizer) level(vars []*Var) (level int) {
	for _, v := range vars {
		level = max(level, o.levels[v])
	}
	return level
}

// invariant reports whether the innermost loop around e leaves its value as it is.
func (o *optimizer) invariant(e *Expr, depth int) bool {
	return depth > 0 && !e.Focused() && o.level(e.Free()) < depth && !e.Constructs()
}

func (o *optimizer) withMemo(e Expr) Expr {
	e.slot = o.memos
	o.memos++
	return e
}

func (o *optimizer) visit(e *Expr, depth int) {
	switch e.Kind {
	case Constant, Variable, Context, Root, SortKey, Range, lookup:
	default:
		if o.invariant(e, depth) {
			inner := *e
			*e = o.withMemo(Expr{Kind: cached, Args: []*Expr{&inner}, dependsOn: e.Free()})
			e, depth = &inner, o.level(e.dependsOn)
		}
	}
	switch e.Kind {
	case FLWOR:
		o.visitClauses(e, depth)
		return
	case Some:
		o.indexLoop(e, nil, e.Args[1].Conjuncts(), depth)
	case Path:
		o.splitPath(e, depth)
	case Filter:
		o.indexFilter(e, depth)
	case Compare:
		o.indexComparison(e, depth)
	}
	sharing := e.sharingFocus()
	for i, arg := range e.Args {
		switch {
		case e.Kind == lookup && i == 1: // the key is evaluated for each item
			o.levels[e.Var] = depth + 1
			o.visit(arg, depth+1)
		case (e.Kind == Some || e.Kind == Every) && i == 1:
			o.levels[e.Var] = depth + 1
			o.visit(arg, depth+1)
		case e.Kind == lookup || i < len(sharing):
			o.visit(arg, depth)
		default:
			o.visit(arg, depth+1)
		}
	}
}

func (o *optimizer) visitClauses(e *Expr, depth int) {
	clauses := e.Args[:len(e.Args)-1]
	for i, clause := range clauses {
		switch clause.Kind {
		case For:
			later := filteringClauses(clauses[i+1:])
			o.indexLoop(clause, later, conditionsOf(later), depth)
			o.visit(clause.Args[0], depth)
			depth++
		case GroupBy:
			depth++
		case Declare:
			for _, param := range clause.Args[:len(clause.Args)-1] {
				o.levels[param.Var] = depth + 1
			}
			o.visit(clause.Last(), depth+1)
		default:
			for _, arg := range clause.Args {
				o.visit(arg, depth)
			}
		}
		for _, v := range boundBy(clauses[i : i+1]) {
			o.levels[v] = depth
		}
		if clause.Kind == Let && (clause.Args[0].Kind == cached || clause.Args[0].Kind == Variable) {
			o.levels[clause.Var] = o.level(clause.Args[0].Free())
		}
	}
	o.visit(e.Last(), depth)
}

// filteringClauses returns the leading clauses that treat each tuple by itself.
func filteringClauses(clauses []*Expr) []*Expr {
	if i := slices.IndexFunc(clauses, func(clause *Expr) bool { return !clause.OnlyFilters() }); i >= 0 {
		return clauses[:i]
	}
	return clauses
}

// maxConditions bounds the conditions that are examined for each loop.
const maxConditions = 16

func conditionsOf(clauses []*Expr) (conditions []*Expr) {
	for _, clause := range clauses {
		if clause.Kind == Where {
			conditions = append(conditions, clause.Args[0].Conjuncts()...)
		}
	}
	return conditions[:min(len(conditions), maxConditions)]
}
