package eval

import (
	"math"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func (ev *Evaluator) computeNodes(e xpath.Expr, c context) []Ref {
	var refs []Ref
	ev.each(e, c, func(r Ref) bool {
		refs = ev.add(refs, r)
		return true
	})
	return ev.inOrder(refs)
}

// some reports whether a node of e passes test, and stops at the first.
func (ev *Evaluator) some(e xpath.Expr, c context, test func(Ref) bool) bool {
	if e.Uses() == 0 {
		return slices.ContainsFunc(ev.nodes(e, c), func(r Ref) bool { ev.spend(1); return test(r) })
	}
	return !ev.each(e, c, func(r Ref) bool { return !test(r) })
}

// each visits the nodes of e in any order, some perhaps more than once.
func (ev *Evaluator) each(e xpath.Expr, c context, visit visitor) bool {
	switch e := e.(type) {
	case *xpath.List:
		return !slices.ContainsFunc(e.Args, func(arg xpath.Expr) bool {
			return ev.some(arg, c, func(r Ref) bool { return !visit(r) })
		})
	case *xpath.Filter:
		nodes := ev.nodes(e.Nodes, c)
		return ev.applyPredicates(e.Predicates, visit, func(take visitor) {
			for i := 0; i < len(nodes) && take(nodes[i]); i++ {
				ev.spend(1)
			}
		})
	case *xpath.Path:
		return ev.eachOfPath(e, c, visit)
	}
	return ev.id(e.(*xpath.Call).Args[0], c, visit)
}

// eachOfPath takes each step for all its contexts at once. Going depth first
// would stop sooner at a match, but is exponential where there is none.
func (ev *Evaluator) eachOfPath(p *xpath.Path, c context, visit visitor) bool {
	contexts := []Ref{c.node}
	switch {
	case p.Start != nil:
		contexts = ev.nodes(p.Start, c)
	case p.Absolute:
		contexts[0] = 0
	}
	if len(p.Steps) == 0 {
		return visit(0)
	}
	for steps := p.Steps; len(contexts) > 0; steps = steps[1:] {
		descending := len(steps) > 1 && steps[0].Skips() && (steps[1].Axis == xpath.Child || steps[1].Test.Kind == xpath.Attribute)
		if descending {
			steps = steps[1:]
		}
		if len(steps) == 1 {
			return ev.step(contexts, &steps[0], descending, visit)
		}
		var next []Ref
		ev.step(contexts, &steps[0], descending, func(r Ref) bool {
			next = ev.add(next, r)
			return true
		})
		contexts = ev.inOrder(next)
	}
	return true
}

// step takes a step from contexts. With descending, the step follows a //: it is then
// taken from all their descendants too, without listing those.
func (ev *Evaluator) step(contexts []Ref, s *xpath.Step, descending bool, visit visitor) bool {
	ev.spend(len(s.Predicates))
	if !slices.ContainsFunc(s.Predicates, xpath.Positional) {
		axis := s.Axis
		if descending {
			axis = xpath.Descendant
		}
		if len(s.Predicates) == 0 {
			return ev.walkAll(contexts, axis, &s.Test, visit)
		}
		previous := ^Ref(0) // siblings reach their parent one after the other
		return ev.walkAll(contexts, axis, &s.Test, func(r Ref) bool {
			repeated := r == previous
			previous = r
			return repeated || slices.ContainsFunc(s.Predicates, func(e xpath.Expr) bool { return !ev.truth(e, context{node: r}) }) || visit(r)
		})
	}
	if descending { // positions count under each parent
		var parents []Ref
		last := codec.Node(-1)
		ev.walkAll(contexts, xpath.Descendant, &s.Test, func(r Ref) bool {
			if parent := ev.tree.Parent(r.Node()); parent != last {
				parents, last = ev.add(parents, refOf(parent)), parent
			}
			return true
		})
		contexts = ev.inOrder(parents)
	}
	for _, from := range contexts {
		if !ev.applyPredicates(s.Predicates, visit, func(take visitor) { ev.walk(from, s.Axis, &s.Test, take) }) {
			return false
		}
	}
	return true
}

// applyPredicates visits the nodes from source that pass the predicates in turn. Nodes
// stream through, and the source is stopped once no later one can pass; only a
// predicate that calls last() makes them wait.
func (ev *Evaluator) applyPredicates(predicates []xpath.Expr, visit visitor, source func(visitor)) bool {
	size := 0
	for {
		ev.spend(1)
		streamed := predicates
		for i, e := range predicates {
			if e.Uses()&xpath.UsesSize != 0 && (i > 0 || size == 0) {
				streamed = predicates[:i]
				break
			}
		}
		if predicates = predicates[len(streamed):]; len(predicates) == 0 {
			return ev.applyStreamed(streamed, size, visit, source)
		}
		var waiting []Ref
		ev.applyStreamed(streamed, size, func(r Ref) bool {
			waiting = ev.add(waiting, r)
			return true
		}, source)
		if size = len(waiting); size == 0 {
			return true
		}
		source = func(take visitor) {
			for i := 0; i < len(waiting) && take(waiting[i]); i++ {
			}
		}
	}
}

// applyStreamed is applyPredicates for predicates of which at most the first needs the size.
func (ev *Evaluator) applyStreamed(predicates []xpath.Expr, size int, visit visitor, source func(visitor)) bool {
	ev.spend(costOfRef * (1 + len(predicates)))
	positions := make([]int, len(predicates))
	more := true
	source(func(r Ref) bool {
		exhausted := false
		for i, e := range predicates {
			positions[i]++
			c := context{r, positions[i], size}
			exhausted = exhausted || float64(c.position) >= lastPosition(e)
			if e.Type() == xpath.Number && ev.number(e, c) != float64(c.position) || e.Type() != xpath.Number && !ev.truth(e, c) {
				return !exhausted
			}
		}
		more = visit(r)
		return more && !exhausted
	})
	return more
}

// lastPosition returns a position after which a predicate is false.
func lastPosition(e xpath.Expr) float64 {
	switch e := e.(type) {
	case *xpath.Numeral:
		return e.Value
	case *xpath.Binary:
		call, isCall := e.Left.(*xpath.Call)
		bound, isNumber := e.Right.(*xpath.Numeral)
		if isCall && isNumber && call.Func == xpath.FnPosition && (e.Op == xpath.Equal || e.Op == xpath.Less || e.Op == xpath.LessEqual) {
			return bound.Value
		}
	}
	return math.Inf(1)
}
