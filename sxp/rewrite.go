package sxp

import (
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// rewriter turns a syntax tree into patterns. What patterns cannot express, it replaces
// with something that selects more, never less, and calls markInexact: //a[2] becomes
// //a. So the patterns are either exact or select a superset of the query's result.
type rewriter struct {
	scratch   *scratch // holds the steps of branches; they are copied to be kept
	schema    *Schema  // may be nil
	widenings int
	reason    string // why the patterns first became inexact
	// keyedBySyntax is set by matches(), lower-case() and upper-case(). Keys are
	// stored and sent, so theirs stay as in release 1, which evaluated them alone.
	keyedBySyntax bool
	// Unions and upward steps multiply branches, so both the size of the
	// result and the work are held to a multiple of the query's size.
	maxSize, work int
}

// branch is a path under construction. It owns its steps and the spare
// capacity of their conditions, so it is extended in place.
type branch struct {
	relative bool    // it starts at a predicate's context node, not at the root
	start    []*Cond // conditions on the node where it starts
	steps    []Step
}

const (
	reasonNothing  = "it can select nothing in any document"
	reasonTooLarge = "written out as patterns it would be too large"
	// maxChain bounds the steps that become conditions nested in one another.
	maxChain = 1024
	// Work is roughly the bytes allocated.
	stepWork, condWork = 64, 16
)

// rewrite returns the patterns of a query and, unless they are exact, why not.
func (r *rewriter) rewrite(parsed xpath.Parsed) ([]Pattern, string) {
	if t := parsed.Expr.Type(); t != xpath.NodeSet {
		return nil, "its result is a " + t.String() + ", not nodes"
	}
	r.maxSize = min(2048+8*parsed.Size, 1<<26)
	r.work = 1<<16 + 16*r.maxSize
	branches, ok := r.nodes(parsed.Expr, false)
	patterns := make([]Pattern, 0, len(branches))
	size := 0
	for _, b := range branches {
		if r.work >= 0 && r.removeRootConds(&b) {
			size += r.sortSteps(b.steps)
			patterns = append(patterns, cloneSteps(b.steps))
		}
	}
	switch {
	case r.work < 0 || size > r.maxSize:
		return nil, reasonTooLarge
	case !ok:
		return nil, r.reason
	case len(patterns) == 0:
		return nil, reasonNothing
	case len(patterns) > 1:
		patterns = sortedByKey(patterns, Pattern.String)
	}
	return patterns, r.reason
}

func cloneSteps(steps []Step) []Step { return append(make([]Step, 0, len(steps)), steps...) }

// markInexact records that a part of the query has been widened.
func (r *rewriter) markInexact(reason string) {
	if r.widenings++; r.reason == "" {
		r.reason = reason
	}
}

// spend reports whether work is left. Once it is not, the result is discarded.
func (r *rewriter) spend(work int) bool {
	r.work -= work
	return r.work >= 0
}

// removeRootConds gets rid of conditions on the root node, which a pattern cannot
// hold, and reports whether the branch can still match. A document has one top
// element, so in /a/../b the a and the b are the same node.
func (r *rewriter) removeRootConds(b *branch) bool {
	isTop := func(s *Step) bool { return !s.Descendant && s.Test.Kind == Element }
	for _, c := range b.start {
		if r.schema != nil {
			s := r.schema.newResolver(r.maxSize)
			simpler, possible := s.simplify(s.rootShapes(), c)
			if r.spend(resolveWork - s.work); s.work >= 0 {
				if !possible {
					return false
				} else if c = simpler; c == nil {
					continue
				}
			}
		}
		if c.Op != Has || !isTop(c.Step) || len(b.steps) == 0 || !isTop(&b.steps[0]) {
			r.markInexact("it puts a condition on the root node")
			continue
		}
		top := &b.steps[0]
		var ok bool
		if top.Test, ok = top.Test.intersect(c.Step.Test); !ok {
			return false
		}
		r.spend(condWork * len(c.Step.Conds))
		top.Conds = append(top.Conds, c.Step.Conds...)
	}
	return true
}

// fork returns an independent copy of the first n steps of b.
func (r *rewriter) fork(b branch, n int) branch {
	r.spend(stepWork * (n + 1))
	return branch{b.relative, slices.Clip(b.start), appendSteps(make([]Step, 0, n+1), b.steps[:n])}
}

func appendSteps(steps, more []Step) []Step {
	for _, s := range more {
		s.Conds = slices.Clip(s.Conds)
		steps = append(steps, s)
	}
	return steps
}

// nodes returns the branches of a node-set expression, or false if not even a
// superset can be given.
func (r *rewriter) nodes(e xpath.Expr, relative bool) ([]branch, bool) {
	switch e := e.(type) {
	case *xpath.List:
		var all []branch
		for _, arg := range e.Args {
			branches, ok := r.nodes(arg, relative)
			if !ok {
				return nil, false
			}
			all = append(all, branches...)
		}
		return all, true
	case *xpath.Filter:
		branches, ok := r.nodes(e.Nodes, relative)
		return r.filterAll(branches, e.Predicates), ok
	case *xpath.Path:
		if e.Start != nil {
			branches, ok := r.nodes(e.Start, relative)
			if !ok {
				return nil, false
			}
			return r.walk(branches, e.Steps)
		}
		if e.Absolute && relative {
			r.markInexact("a predicate holds an absolute path")
			return nil, false
		}
		start := branch{relative: relative, steps: r.scratch.steps.Make(len(e.Steps))}
		return r.walk(append(r.scratch.branches.Make(1), start), e.Steps)
	}
	r.markInexact("it calls id()")
	return []branch{{steps: []Step{{Descendant: true, Test: anyElement}}}}, !relative
}

func (r *rewriter) walk(branches []branch, steps []xpath.Step) ([]branch, bool) {
	for i := 0; i < len(steps); i++ {
		if !r.spend(stepWork * len(branches)) {
			return nil, false
		}
		skipped := steps[i].Skips() && i+1 < len(steps) && goesDown(steps[i+1].Axis)
		if skipped {
			i++
		}
		s := &steps[i]
		if goesDown(s.Axis) {
			kept := branches[:0]
			for _, b := range branches {
				if b.descend(skipped || s.Axis == xpath.Descendant, s.Axis == xpath.AttributeAxis, s.Test) {
					kept = append(kept, b)
				}
			}
			branches = kept
		} else {
			var next []branch
			for _, b := range branches {
				moved, ok := r.followAxis(b, s)
				if !ok || r.work < 0 {
					return nil, false
				}
				next = append(next, moved...)
			}
			branches = next
		}
		branches = r.filterAll(branches, s.Predicates)
	}
	return branches, true
}

func goesDown(a xpath.Axis) bool {
	return a == xpath.Child || a == xpath.Descendant || a == xpath.AttributeAxis
}

func testOf(t xpath.Test) Test {
	return Test{Space: t.Space, Local: t.Local, Kind: Kind(t.Kind), AnySpace: t.AnySpace}
}

// descend adds a step and reports whether the branch can still match.
func (b *branch) descend(descendant, attribute bool, test xpath.Test) bool {
	t := testOf(test)
	if attribute && t.Kind == AnyChild {
		t.Kind = Attribute
	}
	if attribute != (t.Kind == Attribute) || len(b.steps) > 0 && !b.narrow(anyElement) {
		return false
	}
	b.steps = append(b.steps, Step{Descendant: descendant, Test: t})
	return true
}

// narrow applies a further test to the last step.
func (b *branch) narrow(t Test) (ok bool) {
	last := &b.steps[len(b.steps)-1]
	last.Test, ok = last.Test.intersect(t)
	return ok
}

// require adds a condition, which may be nil, on the node where b ends.
func (r *rewriter) require(b *branch, c *Cond) {
	conds := &b.start
	if len(b.steps) > 0 {
		conds = &b.steps[len(b.steps)-1].Conds
	}
	if c == nil {
		return
	}
	room, more := cap(*conds), []*Cond{c}
	if c.Op == And {
		more = c.Args
	}
	if r.work >= 0 {
		*conds = append(*conds, more...)
	}
	if cap(*conds) != room {
		r.spend(condWork * len(*conds))
	}
}

// applySelf applies self::test to the end of b, and reports whether it can match.
func (r *rewriter) applySelf(b *branch, test xpath.Test) bool {
	switch {
	case test.Kind == xpath.AnyNode:
		return true
	case len(b.steps) > 0:
		return b.narrow(testOf(test))
	case b.relative:
		r.markInexact("it tests the name of the context node inside not() or another predicate")
	}
	return b.relative
}

// followAxis follows an axis that does not simply go down.
func (r *rewriter) followAxis(b branch, s *xpath.Step) (moved []branch, ok bool) {
	switch s.Axis {
	case xpath.Self, xpath.DescendantOrSelf, xpath.AncestorOrSelf:
		if same := r.fork(b, len(b.steps)); r.applySelf(&same, s.Test) {
			moved = append(moved, same)
		}
	case xpath.Parent, xpath.Ancestor:
	default:
		r.markInexact("it uses the " + s.Axis.String() + " axis")
	}
	switch s.Axis {
	case xpath.Self:
	case xpath.NamespaceAxis:
		return nil, false
	case xpath.DescendantOrSelf:
		if b.descend(true, false, s.Test) {
			moved = append(moved, b)
		}
	case xpath.Following, xpath.Preceding:
		return []branch{{steps: []Step{{Descendant: true, Test: testOf(s.Test)}}}}, !b.relative
	default:
		all := s.Axis == xpath.Ancestor || s.Axis == xpath.AncestorOrSelf
		if b.relative && (all || len(b.steps) == 0) {
			r.markInexact("a predicate looks above its context node")
			return nil, false
		}
		for _, cut := range r.ancestorSplits(b, all) {
			above := cut.above
			r.require(&above, r.nestSteps(cut.below))
			if s.Axis == xpath.FollowingSibling || s.Axis == xpath.PrecedingSibling {
				ok = above.descend(false, false, s.Test)
			} else {
				ok = r.applySelf(&above, s.Test)
			}
			if ok {
				moved = append(moved, above)
			}
		}
	}
	return moved, true
}

// ancestorSplit is a branch divided at an ancestor of the node where it ends.
type ancestorSplit struct {
	above branch
	below []Step // shared between splits
}

// ancestorSplits returns each place where the parent of b's end can be or, if all is
// set, any ancestor: at a step, or among the elements that a // passes over.
func (r *rewriter) ancestorSplits(b branch, all bool) []ancestorSplit {
	var cuts []ancestorSplit
	for i := len(b.steps) - 1; i >= 0 && r.spend(len(b.steps)); i-- {
		below := b.steps[i:]
		if !all {
			below = []Step{{Test: below[0].Test, Conds: below[0].Conds}}
		}
		// The root node has neither attributes nor text.
		if k := below[0].Test.Kind; i > 0 || b.relative || below[0].Descendant || k != Attribute && k != Text {
			cuts = append(cuts, ancestorSplit{r.fork(b, i), below})
		}
		if b.steps[i].Descendant {
			above := r.fork(b, i)
			above.steps = append(above.steps, Step{Descendant: true, Test: anyElement})
			cuts = append(cuts, ancestorSplit{above, below})
		}
		if !all {
			break
		}
	}
	return cuts
}
