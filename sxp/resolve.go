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

// A place holds the shape of every node that a pattern so far can select, and
// maybe more. Nil stands for a node that is no element. All that is concluded must
// hold for each of them, since one name may have several shapes.
type place []*schema.Shape

// A resolver rewrites patterns with a schema, as eXtract's first phase does.
type resolver struct {
	rewriter // for its canonical conditions, and its count of work
	// The first step that led nowhere, and the one before it.
	blocked, after *Step
}

func (s *Schema) newResolver(size int) *resolver {
	return &resolver{rewriter: rewriter{schema: s, maxSize: 4096 + 16*size, work: resolveWork}}
}

func (r *resolver) top() place { return r.schema.model.Shapes[:1:1] }

// pattern returns at most limit patterns that together select what p does.
func (r *resolver) pattern(p Pattern, limit int) []Pattern {
	narrowed, ok := r.narrow(r.top(), p)
	if !ok {
		return nil
	}
	all := []Pattern{narrowed}
	if slices.ContainsFunc(narrowed, func(s Step) bool { return s.Descendant || s.Test.Kind == Element && s.Test.Local == "" }) {
		e := expander{resolver: *r, limit: limit}
		e.work = min(r.work, branchWork)
		r.work -= e.work
		if e.expand(nil, r.top(), p, nil); e.work >= 0 {
			all, r.work = e.found, r.work+e.work
		}
	}
	for _, p := range all {
		r.tidySteps(p)
	}
	return all
}

// follow returns where a child or attribute step leads.
func (r *resolver) follow(at place, t Test) (next place) {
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

// below returns the shapes at or below a place from which a test can be reached.
func (r *resolver) below(at place, t Test) (all place) {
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

// names lists the elements in a place that pass a test, and, if leads is given,
// have a shape that it lists. It fails where a wildcard leaves the names open.
func (r *resolver) names(at place, t Test, leads []bool) (names []Test, ok bool) {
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

// narrow resolves, without branching, the steps for which the schema leaves one
// way. It reports false if they can select nothing.
func (r *resolver) narrow(at place, steps []Step) (out []Step, ok bool) {
	for i, s := range steps {
		for unrolled := 0; s.Descendant && unrolled < maxUnrolled; unrolled++ {
			ways, known := r.names(at, anyElement, r.schema.leadsTo(s.Test))
			if known && len(ways) == 0 {
				s.Descendant = false
			} else if !known || len(ways) > 1 || len(r.follow(at, s.Test)) > 0 {
				break
			} else if next := r.follow(at, ways[0]); slices.ContainsFunc(next, func(shape *schema.Shape) bool { return slices.Contains(at, shape) }) {
				break
			} else {
				out, at = append(out, Step{Test: ways[0]}), next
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
			if r.blocked == nil {
				if r.blocked = &steps[i]; i > 0 {
					r.after = &steps[i-1]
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
func (r *resolver) conds(at place, s *Step) (kept []*Cond, ok bool) {
	blocked, after := r.blocked, r.after
	for _, c := range s.Conds {
		r.blocked, r.after = blocked, after
		switch c, possible := r.decide(at, c); {
		case !possible:
			if r.blocked != blocked && r.after == nil {
				r.after = s
			}
			return nil, false
		case c != nil && c.Op == And:
			kept = append(kept, c.Args...)
		case c != nil:
			kept = append(kept, c)
		}
	}
	r.blocked, r.after = blocked, after
	return kept, true
}

// decide simplifies a condition for the nodes of a place. Nil always holds.
func (r *resolver) decide(at place, c *Cond) (simpler *Cond, possible bool) {
	if !r.spend(1) {
		return c, true
	}
	switch c.Op {
	case Has:
		steps, ok := r.narrow(at, []Step{*c.Step})
		if !ok || r.certain(at, steps) {
			return nil, ok
		}
		return r.chain(steps), true
	case First:
		steps, ok := r.narrow(at, c.Path)
		if !ok {
			return nil, c.Args[0].Accepts(nil)
		}
		return r.sized(&Cond{Op: First, Path: steps, Args: c.Args}), true
	case Not:
		blocked, after := r.blocked, r.after
		inner, possible := r.decide(at, c.Args[0])
		if r.blocked, r.after = blocked, after; !possible || inner == nil {
			return nil, !possible
		} else if inner.Op == Not {
			return inner.Args[0], true
		}
		return r.sized(&Cond{Op: Not, Args: []*Cond{inner}}), true
	case And, Or:
		var args []*Cond
		for _, arg := range c.Args {
			if arg, possible := r.decide(at, arg); possible {
				args = append(args, arg)
			} else if c.Op == And {
				return nil, false
			}
		}
		return r.join(c.Op, args), len(args) > 0
	}
	return c, true
}

// certain reports whether steps lead to some node from every node of a place.
func (r *resolver) certain(at place, steps []Step) bool {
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

// expand continues prefix, which leads to a place, with steps. Passed has the
// shapes that the first step's // has gone through so far.
func (e *expander) expand(prefix []Step, at place, steps []Step, passed place) {
	if len(steps) == 0 {
		if e.found = append(e.found, keep(prefix)); len(e.found) > e.limit {
			e.work = -1
		}
		return
	} else if !e.spend(1) {
		return
	}
	s := steps[0]
	if s.Descendant {
		passed = append(slices.Clip(passed), at...)
		ways, known := e.names(at, anyElement, e.schema.leadsTo(s.Test))
		below := make([]place, len(ways))
		for i, way := range ways {
			below[i] = e.follow(at, way)
			known = known && !slices.ContainsFunc(below[i], func(shape *schema.Shape) bool { return slices.Contains(passed, shape) })
		}
		if !known || len(passed) > maxUnrolled { // it recurses here, so the // stays
			e.take(prefix, e.below(at, s.Test), s, steps[1:])
			return
		}
		for i, way := range ways {
			e.expand(append(prefix, Step{Test: way}), below[i], steps, passed)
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
		e.take(prefix, at, s, steps[1:])
	}
}

func (e *expander) take(prefix []Step, at place, s Step, rest []Step) {
	if at = e.follow(at, s.Test); len(at) > 0 {
		var ok bool
		if s.Conds, ok = e.conds(at, &s); ok {
			e.expand(append(prefix, s), at, rest, nil)
		}
	}
}

// why explains that no pattern is left. It is empty if there was none to begin with.
func (r *resolver) why() string {
	if r.work == resolveWork {
		return ""
	} else if r.blocked == nil {
		return "no valid document meets all its steps and predicates"
	}
	name := func(s *Step) string { return fmt.Sprintf("%.200s", (&Step{Test: s.Test}).appendHead(nil, true)) }
	var why strings.Builder
	fmt.Fprintf(&why, "the schema has no %s", name(r.blocked))
	switch {
	case r.after != nil && r.blocked.Descendant:
		fmt.Fprintf(&why, " below %s", name(r.after))
	case r.after != nil:
		fmt.Fprintf(&why, " in %s", name(r.after))
	case !r.blocked.Descendant:
		why.WriteString(" at the top")
	}
	if t := r.blocked.Test; t.Kind == Element && !t.AnySpace {
		if spaces := r.schema.model.Spaces(t.Local); len(spaces) > 0 && spaces[0] != "" && !slices.Contains(spaces, t.Space) {
			fmt.Fprintf(&why, "; it has that name in a namespace, which -N %.200q selects", "="+spaces[0])
		}
	}
	return why.String()
}
