package archive

import (
	"slices"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// source is one call of collection(), with the steps and conditions that select
// from it directly. A document in which those select nothing adds nothing to the
// answer by way of this call, and so need not be read for it.
type source struct {
	col   *catalog.Collection
	call  *xquery.Expr
	steps []*xquery.Expr
	// When a "for" ranges over the steps' nodes: its variable, and the conjuncts
	// of the "where" clauses after it.
	variable  *xquery.Var
	where     []*xquery.Expr
	footprint *footprint
	dialect   xquery.Dialect // what may be sent to the sites
}

// sourceOf returns the source that e starts from, if it is a path from a
// collection of the catalog, or a FLWOR whose given clause ranges over one.
func (p *Plan) sourceOf(e *xquery.Expr, clause int) *source {
	s := &source{call: e, dialect: p.dialect}
	if e.Kind == xquery.FLWOR && e.Args[clause].Kind == xquery.For {
		s.call, s.variable = e.Args[clause].Args[0], e.Args[clause].Var
		// A node that fails a condition still counts for "at", "count" and "group by".
		for _, later := range e.Args[clause:] {
			if e.Args[clause].At != nil || !later.OnlyFilters() {
				break
			} else if later.Kind == xquery.Where {
				s.where = append(s.where, later.Args[0].Conjuncts()...)
			}
		}
	}
	if s.call.Kind == xquery.Path {
		s.call, s.steps = s.call.Args[0], s.call.Args[1:]
	}
	name, ok := s.call.Collection()
	if s.col = p.catalog.Collections[name]; !ok || s.col == nil {
		return nil
	}
	return s
}

// path returns the names of the leading steps that have one.
func (s *source) path() (path []xpath.Test) {
	for _, step := range s.steps {
		if !catalog.NamedStep(step) {
			break
		}
		path = append(path, step.Test)
	}
	return path
}

// fragments returns those of a layer that are not proved to have nothing.
func (s *source) fragments(l *catalog.Layer) []*catalog.Fragment {
	path := s.path()
	conditions := []catalog.Condition{{At: path}}
	for i := range path {
		for _, predicate := range s.steps[i].Args {
			if !predicate.Positional() {
				conditions = append(conditions, catalog.Condition{At: path[:i+1], Expr: predicate})
			}
		}
	}
	if len(path) == len(s.steps) {
		for _, conjunct := range s.where {
			conditions = append(conditions, catalog.Condition{At: path, Var: s.variable, Expr: conjunct})
		}
	}
	return slices.DeleteFunc(slices.Clone(l.Fragments), func(f *catalog.Fragment) bool { return !f.MayHold(conditions) })
}

// partsAreIndependent reports whether what the source selects in each of a layer's
// parts does not depend on the other parts. That holds of Item[Price], but not of Item[1].
func (s *source) partsAreIndependent(l *catalog.Layer) bool {
	if !l.Repeats {
		return true
	} else if s.footprint.unbounded || !catalog.HasPrefix(s.path(), l.Steps) {
		return false
	}
	for i, step := range s.steps[:len(l.Steps)] {
		for _, predicate := range step.Args {
			seesOthers := i+1 < len(l.Steps) && slices.ContainsFunc(footprintOf(catalog.Condition{At: l.Steps[:i+1], Expr: predicate}).uses, func(u use) bool {
				return len(u.path) != i+2 || u.path[i+1].Kind != xpath.Attribute
			})
			if seesOthers || predicate.Positional() {
				return false
			}
		}
	}
	return true
}

// selection returns a test that a part of l must pass for the source to select
// anything in it or, if l does not repeat, in its document. It also returns the
// conditions that went into the test.
func (s *source) selection(l *catalog.Layer) (test *xquery.Expr, tested []*xquery.Expr) {
	local := func(c catalog.Condition) bool {
		return !slices.ContainsFunc(c.Expr.Free(), func(v *xquery.Var) bool { return v != c.Var }) &&
			c.Expr.Within(s.dialect) && len(collectionCalls(c.Expr)) == 0 && !c.Expr.Has(isPushed) && footprintOf(c).within(s.col, l)
	}
	path, nodes := s.path(), &xquery.Expr{Kind: xquery.Path, Args: []*xquery.Expr{s.call}}
	for i := 0; i < len(path) && (&footprint{uses: []use{{path: path[:i+1]}}}).within(s.col, l); i++ {
		step := *s.steps[i]
		step.Args = slices.DeleteFunc(slices.Clone(step.Args), func(predicate *xquery.Expr) bool {
			return predicate.Positional() || !local(catalog.Condition{At: path[:i+1], Expr: predicate})
		})
		nodes.Args, tested = append(nodes.Args, &step), append(tested, step.Args...)
	}
	all := &xquery.Expr{Kind: xquery.And}
	for _, conjunct := range s.where {
		if len(nodes.Args)-1 == len(s.steps) && !conjunct.Focused() && local(catalog.Condition{At: path, Var: s.variable, Expr: conjunct}) {
			all.Args = append(all.Args, conjunct)
		}
	}
	if len(all.Args) == 0 {
		return &xquery.Expr{Kind: xquery.Call, Name: "exists", Args: []*xquery.Expr{nodes}}, tested
	}
	return &xquery.Expr{Kind: xquery.Some, Var: s.variable, Args: []*xquery.Expr{nodes, all}}, append(tested, all.Args...)
}

func collectionCalls(e *xquery.Expr) (calls []*xquery.Expr) {
	e.Walk(func(x *xquery.Expr) {
		if x.Calls("collection") {
			calls = append(calls, x)
		}
	})
	return calls
}
