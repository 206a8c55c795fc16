// Package projection works out which nodes of a document some queries need, so that
// the others can be dropped as it is read. The queries give the same results on any
// part of the document that has the needed nodes and their ancestors. The idea is that
// of Marian and Siméon, "Projecting XML Documents".
//
// The queries' steps form a tree, in which a step follows the one that gives its
// context. A path of the document matches a step if it passes the step's test, and
// stands on the step's axis to a path that matches the step before. Predicates are
// taken to hold. A step that does not go down matches wherever its test passes.
package projection

import (
	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Need is how much of a node is read.
type Need uint8

// The needs, each of which includes those before it.
const (
	nothing Need = iota // it only leads to nodes below
	Node                // its presence and name
	Subtree             // all that it holds
)

// maxSteps bounds the work for each path. Queries with more steps than this need
// most of a document anyway.
const maxSteps = 256

// root is the step that the root matches.
const root = 0

// A Projection is what some queries need. It never changes.
type Projection struct {
	steps []step
	whole bool // some query cannot be analysed
}

type step struct {
	after int // the step that gives its context, which comes earlier in the list
	axis  xpath.Axis
	test  xpath.Test
	need  Need
	// up says that it selects only ancestors of needed nodes, which are kept anyway.
	up bool
}

// New returns the projection of queries whose results are read as far as the need
// says. It returns nil if they may need the whole document.
func New(queries []xpath.Expr, results Need) *Projection {
	p := &Projection{steps: []step{root: {}}}
	for _, q := range queries {
		p.add(q, []int{root}, results)
	}
	if p.whole || p.steps[root].need == Subtree {
		return nil
	}
	return p
}

// add adds an expression whose context nodes match one of some steps. If it gives
// nodes, it returns the steps that they match, and notes the need for them.
func (p *Projection) add(e xpath.Expr, context []int, need Need) (results []int) {
	if p.whole {
		return nil
	}
	switch e := e.(type) {
	case *xpath.Negation:
		p.add(e.Operand, context, Subtree)
	case *xpath.Binary:
		p.add(e.Left, context, Subtree)
		p.add(e.Right, context, Subtree)
	case *xpath.List:
		for _, arg := range e.Args {
			if e.Op == xpath.Union {
				results = append(results, p.add(arg, context, Node)...)
			} else {
				p.add(arg, context, Node)
			}
		}
	case *xpath.Call:
		p.addCall(e, context)
	case *xpath.Filter:
		results = p.add(e.Nodes, context, Node)
		p.addPredicates(e.Predicates, results)
	case *xpath.Path:
		results = p.addPath(e, context)
	}
	p.require(results, need)
	return results
}

func (p *Projection) require(steps []int, need Need) {
	for _, s := range steps {
		if need == Subtree || !p.steps[s].up {
			p.steps[s].need = max(p.steps[s].need, need)
		}
	}
}

func (p *Projection) addCall(call *xpath.Call, context []int) {
	need := Subtree
	switch call.Func {
	case xpath.FnID, xpath.FnLang, xpath.FnContainsPoint: // these read more than their arguments
		p.whole = true
	case xpath.FnCount, xpath.FnEmpty, xpath.FnBoolean, xpath.FnNot, xpath.FnName, xpath.FnLocalName, xpath.FnNamespaceURI:
		need = Node
	}
	for _, arg := range call.Args {
		p.add(arg, context, need)
	}
}

func (p *Projection) addPredicates(predicates []xpath.Expr, context []int) {
	for _, predicate := range predicates {
		if xpath.Positional(predicate) {
			p.require(context, Node)
		}
		p.add(predicate, context, Node)
	}
}

func (p *Projection) addPath(path *xpath.Path, context []int) []int {
	if path.Start != nil {
		context = p.add(path.Start, context, Node)
	} else if path.Absolute {
		context = []int{root}
	}
	for _, s := range path.Steps {
		axis, leaves := s.Axis, s.Axis > xpath.AttributeAxis
		up := axis == xpath.Parent || axis == xpath.Ancestor || axis == xpath.AncestorOrSelf
		if leaves {
			p.require(context, Node)
			axis, context = xpath.DescendantOrSelf, []int{root}
		}
		if s.Axis == xpath.NamespaceAxis || len(p.steps)+len(context) > maxSteps {
			p.whole = true
			return nil
		}
		next := make([]int, len(context))
		for i, after := range context {
			next[i] = len(p.steps)
			p.steps = append(p.steps, step{after: after, axis: axis, test: s.Test, up: up})
		}
		if context = next; leaves {
			p.require(context, Node)
		}
		p.addPredicates(s.Predicates, context)
	}
	return context
}

type stepSet [maxSteps / 64]uint64

func (s *stepSet) has(step int) bool { return s[step/64]>>(step%64)&1 != 0 }

func (s *stepSet) add(step int) { s[step/64] |= 1 << (step % 64) }

// pathState is what is known of one of a document's paths.
type pathState struct {
	matches stepSet
	within  stepSet // the steps that it or one of its ancestors matches
	need    Need
}

// Keep returns a function for [codec.Options.Keep], for one reading of one document.
func (p *Projection) Keep() func(codec.Path) bool {
	states := []pathState{p.match(&pathState{}, &codec.Path{Kind: codec.Root})}
	return func(path codec.Path) bool {
		state := p.match(&states[path.Parent], &path)
		states = append(states, state)
		return state.need > nothing
	}
}

func (p *Projection) match(parent *pathState, path *codec.Path) pathState {
	if parent.need == Subtree {
		return pathState{need: Subtree}
	}
	state, isAttribute := pathState{within: parent.within}, path.Kind == codec.Attribute
	for i := range p.steps {
		s := &p.steps[i]
		var onAxis bool
		switch s.axis {
		case xpath.Child:
			onAxis = !isAttribute && parent.matches.has(s.after)
		case xpath.AttributeAxis:
			onAxis = isAttribute && parent.matches.has(s.after)
		case xpath.Descendant:
			onAxis = !isAttribute && parent.within.has(s.after)
		case xpath.DescendantOrSelf:
			onAxis = !isAttribute && parent.within.has(s.after) || state.matches.has(s.after)
		default:
			onAxis = state.matches.has(s.after)
		}
		if i == root && path.Kind == codec.Root || i != root && onAxis && eval.Accepts(&s.test, path) {
			state.matches.add(i)
			state.within.add(i)
			state.need = max(state.need, s.need)
		}
	}
	return state
}
