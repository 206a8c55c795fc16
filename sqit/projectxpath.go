package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// expression marks what it takes to evaluate any XPath in contexts of some paths,
// and returns the paths of the nodes that it can select, which it marks too.
func (p *projection) expression(expr xpath.Expr, context pathSet) (set pathSet) {
	if len(context) == 0 || !p.spend(len(context)) {
		return nil
	}
	switch e := expr.(type) {
	case *xpath.Negation:
		p.values(context, e.Operand)
	case *xpath.Binary:
		p.values(context, e.Left, e.Right)
	case *xpath.List:
		for _, arg := range e.Args {
			if selected := p.expression(arg, context); e.Op == xpath.Union {
				set = append(set, selected...)
			}
		}
		slices.Sort(set)
	case *xpath.Call:
		switch e.Func {
		case xpath.FnID, xpath.FnLang:
			p.left = -1
		case xpath.FnCount, xpath.FnBoolean, xpath.FnNot, xpath.FnEmpty, xpath.FnName, xpath.FnLocalName, xpath.FnNamespaceURI:
			p.expression(e.Args[0], context)
		case xpath.FnContainsPoint: // a shape may be made of elements and attributes
			p.mark(p.expression(e.Args[0], context), needSubtree)
			p.values(context, e.Args[1:]...)
		default:
			p.values(context, e.Args...)
		}
	case *xpath.Filter:
		set = p.expression(e.Nodes, context)
		p.predicates(set, e.Predicates)
	case *xpath.Path:
		set = p.path(e, context)
	}
	return slices.Compact(set)
}

func (p *projection) values(context pathSet, args ...xpath.Expr) {
	for _, arg := range args {
		p.mark(p.expression(arg, context), needText)
	}
}

func (p *projection) predicates(set pathSet, predicates []xpath.Expr) {
	for _, predicate := range predicates {
		p.mark(set, isStep)
		p.expression(predicate, set)
	}
}

func (p *projection) path(e *xpath.Path, set pathSet) pathSet {
	if e.Start != nil {
		set = p.expression(e.Start, set)
	} else if e.Absolute {
		set = pathSet{0}
	}
	for i := range e.Steps {
		s := &e.Steps[i]
		if set = p.along(set, s); len(s.Predicates) > 0 || !goesDown(e.Steps[i+1:]) {
			p.mark(set, needNode)
		}
		p.predicates(set, s.Predicates)
	}
	return set
}

// goesDown reports whether the nodes that some steps first select lie strictly
// below their context.
func goesDown(steps []xpath.Step) bool {
	i := slices.IndexFunc(steps, func(s xpath.Step) bool { return !s.Skips() })
	return i >= 0 && (steps[i].Axis == xpath.Child || steps[i].Axis == xpath.Descendant || steps[i].Axis == xpath.AttributeAxis)
}

// along returns at least the paths at which a step can end.
func (p *projection) along(from pathSet, s *xpath.Step) (to pathSet) {
	for i := 0; i < len(from) && p.spend(1); i++ {
		id, path, size := from[i], &p.paths[from[i]], len(to)
		switch s.Axis {
		case xpath.Child, xpath.AttributeAxis:
			to = append(to, path.Children...)
		case xpath.Descendant, xpath.DescendantOrSelf:
			to = append(to, p.order[p.enter[id]:p.exit[id]]...)
		case xpath.Self:
			to = append(to, id)
		case xpath.FollowingSibling, xpath.PrecedingSibling:
			to = append(to, p.paths[path.Parent].Children...)
		case xpath.Parent:
			to = append(to, path.Parent)
		case xpath.Ancestor, xpath.AncestorOrSelf:
			for to = append(to, id); id != 0; to = append(to, id) {
				id = p.paths[id].Parent
			}
		default:
			p.left = -1
		}
		p.spend(len(to) - size)
	}
	to = slices.DeleteFunc(to, func(id codec.PathID) bool { return !eval.Accepts(&s.Test, &p.paths[id]) })
	slices.Sort(to)
	return slices.Compact(to)
}
