package sxp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/schema"
)

const (
	// maxBranches bounds the patterns that a query is written out into. Beyond it,
	// only the steps that the schema leaves no choice for are resolved.
	maxBranches = 32
	// maxUnrolled bounds the steps that stand for one //.
	maxUnrolled = 32
	// resolveWork bounds one rewriting, in about the children looked at, and
	// branchWork the part of that which goes into writing out one pattern.
	resolveWork, branchWork = 1 << 20, 1 << 15
)

// A shapeSet holds the schema's shape for every node that the steps so far can select,
// and maybe more. A nil member stands for a node that is not an element. One name may
// have several shapes, so a conclusion is drawn only if it holds for all members.
type shapeSet []*schema.Shape

// A resolver rewrites patterns with a schema, as eXtract's first phase does.
type resolver struct {
	rewriter // for its canonical conditions, and its count of work
	// The first step that led nowhere, and the one before it.
	failedStep, stepBefore *Step
}

func (s *Schema) newResolver(size int) *resolver {
	return &resolver{rewriter: rewriter{schema: s, maxSize: 4096 + 16*size, work: resolveWork}}
}

func (r *resolver) rootShapes() shapeSet { return r.schema.model.Shapes[:1:1] }

// pattern returns at most limit patterns that together select what p does.
func (r *resolver) pattern(p Pattern, limit int) []Pattern {
	narrowed, ok := r.resolveSteps(r.rootShapes(), p)
	if !ok {
		return nil
	}
	all := []Pattern{narrowed}
	if slices.ContainsFunc(narrowed, func(s Step) bool { return s.Descendant || s.Test.Kind == Element && s.Test.Local == "" }) {
		e := expander{resolver: *r, limit: limit}
		e.work = min(r.work, branchWork)
		r.work -= e.work
		if e.expand(nil, r.rootShapes(), p, nil); e.work >= 0 {
			all, r.work = e.found, r.work+e.work
		}
	}
	for _, p := range all {
		r.sortSteps(p)
	}
	return all
}

// follow returns where a child or attribute step leads.
func (r *resolver) follow(at shapeSet, t Test) (next shapeSet) {
	add := func(shape *schema.Shape) {
		if r.spend(len(next) / 8); !slices.Contains(next, shape) {
			next = append(next, shape)
		}
	}
	for _, shape := range at {
		if shape == nil || !r.spend(1+len(shape.Children)+len(shape.Attributes)) {
			continue
		}
		if holdsLeaf(shape, t) {
			add(nil)
		}
		for i := range shape.Children {
			if c := &shape.Children[i]; mayPass(c, Element, t) {
				add(c.Shape)
			}
		}
	}
	return next
}

// below returns the shapes at or below a set from which a test can be reached.
func (r *resolver) below(at shapeSet, t Test) (all shapeSet) {
	leads := r.schema.leadsTo(t)
	seen := make([]bool, len(leads))
	r.spend(len(leads) / 16)
	add := func(shape *schema.Shape) {
		if shape != nil && leads[shape.Index] && !seen[shape.Index] {
			seen[shape.Index], all = true, append(all, shape)
		}
	}
	for _, shape := range at {
		add(shape)
	}
	for i := 0; i < len(all) && r.spend(len(all[i].Children)); i++ {
		for _, c := range all[i].Children {
			add(c.Shape)
		}
	}
	return all
}

// names lists the elements in a set's shapes that pass a test, and, if leads is given,
// have a shape that it lists. It fails where a wildcard leaves the names open.
func (r *resolver) names(at shapeSet, t Test, leads []bool) (names []Test, ok bool) {
	for _, shape := range at {
		if shape == nil || !r.spend(len(shape.Children)) {
			continue
		}
		for i := range shape.Children {
			c := &shape.Children[i]
			if !mayPass(c, Element, t) || leads != nil && !leads[c.Shape.Index] {
				continue
			} else if c.Wildcard != nil {
				return nil, false
			}
			if name, _ := t.intersect(testFor(c, Element)); r.spend(len(names)/4) && !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names, true
}

// resolveSteps resolves, without branching, the steps for which the schema leaves one
// way. It reports false if they can select nothing.
func (r *resolver) resolveSteps(at shapeSet, steps []Step) (out []Step, ok bool) {
	for i, s := range steps {
		for unrolled := 0; s.Descendant && unrolled < maxUnrolled; unrolled++ {
			childNames, known := r.names(at, anyElement, r.schema.leadsTo(s.Test))
			if known && len(childNames) == 0 {
				s.Descendant = false
			} else if !known || len(childNames) > 1 || len(r.follow(at, s.Test)) > 0 {
				break
			} else if next := r.follow(at, childNames[0]); slices.ContainsFunc(next, func(shape *schema.Shape) bool { return slices.Contains(at, shape) }) {
				break
			} else {
				out, at = append(out, Step{Test: childNames[0]}), next
			}
		}
		if s.Descendant {
			at = r.below(at, s.Test)
		}
		if s.Test.Kind == Element {
			if names, _ := r.names(at, s.Test, nil); len(names) == 1 {
				s.Test = names[0]
			}
		}
		if at = r.follow(at, s.Test); len(at) == 0 {
			if r.failedStep == nil {
				if r.failedStep = &steps[i]; i > 0 {
					r.stepBefore = &steps[i-1]
				}
			}
			return nil, false
		}
		if s.Conds, ok = r.conds(at, &steps[i]); !ok {
			return nil, false
		}
		out = append(out, s)
	}
	return out, true
}

// conds returns those of a step's conditions that the schema does not decide. It
// reports false if one can never hold.
func (r *resolver) conds(at shapeSet, s *Step) (kept []*Cond, ok bool) {
	blocked, after := r.failedStep, r.stepBefore
	for _, c := range s.Conds {
		r.failedStep, r.stepBefore = blocked, after
		switch c, possible := r.simplify(at, c); {
		case !possible:
			if r.failedStep != blocked && r.stepBefore == nil {
				r.stepBefore = s
			}
			return nil, false
		case c != nil && c.Op == And:
			kept = append(kept, c.Args...)
		case c != nil:
			kept = append(kept, c)
		}
	}
	r.failedStep, r.stepBefore = blocked, after
	return kept, true
}

// simplify simplifies a condition for the nodes of a set. Nil always holds.
func (r *resolver) simplify(at shapeSet, c *Cond) (simpler *Cond, possible bool) {
	if !r.spend(1) {
		return c, true
	}
	switch c.Op {
	case Has:
		steps, ok := r.resolveSteps(at, []Step{*c.Step})
		if !ok || r.alwaysExists(at, steps) {
			return nil, ok
		}
		return r.nestSteps(steps), true
	case First:
		steps, ok := r.resolveSteps(at, c.Path)
		if !ok {
			return nil, c.Args[0].Accepts(nil)
		}
		return r.finish(&Cond{Op: First, Path: steps, Args: c.Args}), true
	case Not:
		blocked, after := r.failedStep, r.stepBefore
		inner, possible := r.simplify(at, c.Args[0])
		if r.failedStep, r.stepBefore = blocked, after; !possible || inner == nil {
			return nil, !possible
		} else if inner.Op == Not {
			return inner.Args[0], true
		}
		return r.finish(&Cond{Op: Not, Args: []*Cond{inner}}), true
	case And, Or:
		var args []*Cond
		for _, arg := range c.Args {
			if arg, possible := r.simplify(at, arg); possible {
				args = append(args, arg)
			} else if c.Op == And {
				return nil, false
			}
		}
		return r.join(c.Op, args), len(args) > 0
	}
	return c, true
}

// alwaysExists reports whether steps lead to some node from every node of a set.
func (r *resolver) alwaysExists(at shapeSet, steps []Step) bool {
	for _, s := range steps {
		if r.schema.loose || len(s.Conds) > 0 || slices.ContainsFunc(at, func(shape *schema.Shape) bool { return shape == nil || !requires(shape, s.Test) }) {
			return false
		}
		at = r.follow(at, s.Test)
	}
	return true
}

// An expander writes a pattern out as one for each way that the schema allows.
type expander struct {
	resolver
	limit int
	found []Pattern
}

// expand continues prefix, which leads to the shapes at, with steps. Visited has the
// shapes that the first step's // has gone through so far.
func (e *expander) expand(prefix []Step, at shapeSet, steps []Step, visited shapeSet) {
	if len(steps) == 0 {
		if e.found = append(e.found, cloneSteps(prefix)); len(e.found) > e.limit {
			e.work = -1
		}
		return
	} else if !e.spend(1) {
		return
	}
	s := steps[0]
	if s.Descendant {
		visited = append(slices.Clip(visited), at...)
		childNames, known := e.names(at, anyElement, e.schema.leadsTo(s.Test))
		below := make([]shapeSet, len(childNames))
		for i, name := range childNames {
			below[i] = e.follow(at, name)
			known = known && !slices.ContainsFunc(below[i], func(shape *schema.Shape) bool { return slices.Contains(visited, shape) })
		}
		if !known || len(visited) > maxUnrolled { // it recurses here, so the // stays
			e.appendStep(prefix, e.below(at, s.Test), s, steps[1:])
			return
		}
		for i, name := range childNames {
			e.expand(append(prefix, Step{Test: name}), below[i], steps, visited)
		}
		s.Descendant = false
	}
	tests := []Test{s.Test}
	if s.Test.Kind == Element {
		if names, known := e.names(at, s.Test, nil); known {
			tests = names
		}
	}
	for _, s.Test = range tests {
		e.appendStep(prefix, at, s, steps[1:])
	}
}

func (e *expander) appendStep(prefix []Step, at shapeSet, s Step, rest []Step) {
	if at = e.follow(at, s.Test); len(at) > 0 {
		var ok bool
		if s.Conds, ok = e.conds(at, &s); ok {
			e.expand(append(prefix, s), at, rest, nil)
		}
	}
}

// explainEmpty says why no pattern is left. It is empty if there was none to begin with.
func (r *resolver) explainEmpty() string {
	if r.work == resolveWork {
		return ""
	} else if r.failedStep == nil {
		return "no valid document meets all its steps and predicates"
	}
	name := func(s *Step) string { return fmt.Sprintf("%.200s", (&Step{Test: s.Test}).appendHead(nil, true)) }
	var why strings.Builder
	fmt.Fprintf(&why, "the schema has no %s", name(r.failedStep))
	switch {
	case r.stepBefore != nil && r.failedStep.Descendant:
		fmt.Fprintf(&why, " below %s", name(r.stepBefore))
	case r.stepBefore != nil:
		fmt.Fprintf(&why, " in %s", name(r.stepBefore))
	case !r.failedStep.Descendant:
		why.WriteString(" at the top")
	}
	if t := r.failedStep.Test; t.Kind == Element && !t.AnySpace {
		if spaces := r.schema.model.Spaces(t.Local); len(spaces) > 0 && spaces[0] != "" && !slices.Contains(spaces, t.Space) {
			fmt.Fprintf(&why, "; it has that name in a namespace, which -N %.200q selects", "="+spaces[0])
		}
	}
	return why.String()
}
