package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// A projection finds, from a tag structure alone, the paths whose nodes some
// queries need. A document that keeps all of those nodes, and their ancestors,
// gives the same results whatever else it lacks.
//
// Steps that a query only passes through need nothing: a fragment with a node
// further down repeats them. That is Kim and Kang's step reduction.
type projection struct {
	*matcher
	needs    []use // by path
	possible map[truthKey]bool
	done     map[truthKey]bool
	// keyed has what is needed only within nodes that have a key. While one is being
	// worked out, needs and done are its own.
	keyed []keyed
	inKey bool
}

// A use is what is needed of the nodes of a path.
type use uint8

const (
	needNode    use = 1 << iota
	needText        // its string value
	needSubtree     // it, and everything below it
	isStep          // a filter step or a result step ends here
)

// A pathSet is a list of paths in ascending order.
type pathSet = []codec.PathID

func newProjection(d *codec.Directory) *projection {
	p := &projection{matcher: newMatcher(outlineOf(d.Paths)), needs: make([]use, len(d.Paths)), possible: map[truthKey]bool{}, done: map[truthKey]bool{}}
	p.left = DefaultBudget
	return p
}

// needed returns the paths of the nodes that are needed: all of them, if working
// that out was too costly.
func (p *projection) needed() (set pathSet) {
	inherited := make([]use, len(p.paths))
	for id := range p.paths {
		path := &p.paths[id]
		own := p.needs[id]
		inherited[id] = (own | inherited[path.Parent]) & (needText | needSubtree)
		isValue := inherited[id] != 0 && path.Kind == codec.Text || own&needText != 0 && path.Kind > codec.Element
		if p.left < 0 || own&needNode != 0 || inherited[id]&needSubtree != 0 || isValue {
			set = append(set, codec.PathID(id))
		}
	}
	return set
}

func (p *projection) mark(set pathSet, n use) {
	for _, id := range set {
		p.needs[id] |= n
	}
}

// reach returns the paths at which a step, with its conditions, can end.
func (p *projection) reach(from pathSet, s *sxp.Step) (to pathSet) {
	for i := 0; i < len(from) && p.spend(1); i++ {
		to = append(to, p.targets(from[i], s)...)
		p.found = p.found[:0]
	}
	slices.Sort(to)
	return p.allowing(slices.Compact(to), s.Conds...)
}

func (p *projection) allowing(set pathSet, conds ...*sxp.Cond) (kept pathSet) {
	for _, path := range set {
		if !slices.ContainsFunc(conds, func(c *sxp.Cond) bool { return !p.allows(c, path) }) {
			kept = append(kept, path)
		}
	}
	return kept
}

// allows is false only when the paths that a condition asks for do not exist.
func (p *projection) allows(c *sxp.Cond, path codec.PathID) bool {
	if c.Op > sxp.Or || !p.spend(1) {
		return true
	}
	key := truthKey{p.identify(c), path}
	can, known := p.possible[key]
	if !known {
		switch c.Op {
		case sxp.Has:
			can = len(p.reach(pathSet{path}, c.Step)) > 0
		case sxp.And:
			can = len(p.allowing(pathSet{path}, c.Args...)) > 0
		default:
			can = slices.ContainsFunc(c.Args, func(arg *sxp.Cond) bool { return p.allows(arg, path) })
		}
		p.possible[key] = can
		p.spend(memoCost)
	}
	return can
}

// memoCost is what an entry in a map counts as, so that the budget bounds memory.
const memoCost = 32

// test marks what it takes to decide conditions on the nodes of some paths.
func (p *projection) test(set pathSet, conds ...*sxp.Cond) {
	for _, c := range conds {
		id := p.identify(c)
		fresh := slices.DeleteFunc(slices.Clone(set), func(path codec.PathID) bool { return p.done[truthKey{id, path}] })
		if len(fresh) == 0 || !p.spend(len(set)+memoCost*len(fresh)) {
			continue
		}
		for _, path := range fresh {
			p.done[truthKey{id, path}] = true
		}
		switch c.Op {
		case sxp.And, sxp.Or, sxp.Not:
			p.test(fresh, c.Args...)
		case sxp.Has:
			to := p.reach(fresh, c.Step)
			p.test(to, c.Step.Conds...)
			if !slices.ContainsFunc(c.Step.Conds, isHas) {
				p.mark(to, needNode)
			}
		case sxp.First:
			for i := range c.Path {
				fresh = p.reach(fresh, &c.Path[i])
				p.test(fresh, c.Path[i].Conds...)
			}
			p.mark(fresh, needNode|needText)
		case sxp.ContainsPoint:
			p.mark(fresh, needSubtree)
		default:
			p.mark(fresh, needText)
		}
	}
}

func isHas(c *sxp.Cond) bool { return c.Op == sxp.Has }

// narrow handles a condition on a step's nodes. It calls below, which marks what the
// rest of the patterns need and reports whether they need anything. Only then does
// it mark what testing the condition takes.
func (p *projection) narrow(set pathSet, c *sxp.Cond, below func() bool) bool {
	var k *key
	if !p.inKey && len(p.keyed) < maxKeyed {
		k = p.keyOf(set, c)
	}
	outer, done := p.needs, p.done
	if k != nil {
		p.needs, p.done, p.inKey = make([]use, len(p.paths)), map[truthKey]bool{}, true
		p.spend(len(p.paths))
	}
	used := below()
	if used {
		p.mark(set, isStep)
		p.test(set, c)
	}
	if k != nil {
		if used {
			p.keyed = append(p.keyed, keyed{k, set, p.needed()})
		}
		for id, u := range p.needs {
			outer[id] |= u & isStep
		}
		p.needs, p.done, p.inKey = outer, done, false
	}
	return used
}

// index marks what an index's queries need, sharing their prefixes. of says what
// is needed of a query's result; with 0 the query is left out.
func (p *projection) index(ix *Index, of func(*query) use) {
	alone := map[*query]bool{}
	var walk func(n *node, set pathSet) (used bool)
	walk = func(n *node, set pathSet) (used bool) {
		for b := n.ends; b != nil; b = b.next {
			if !b.query.exact {
				alone[b.query] = true
			} else if needs := of(b.query); needs != 0 && p.spend(len(set)) {
				used = true
				p.mark(set, needs|isStep)
			}
		}
		for _, child := range n.children {
			if child.cond == nil {
				within := p.reach(set, &child.link.Step)
				used = len(within) > 0 && walk(child, within) || used
			} else if p.spend(len(set)) {
				within := p.allowing(set, child.cond)
				used = len(within) > 0 && p.narrow(within, child.cond, func() bool { return walk(child, within) }) || used
			}
		}
		return used
	}
	walk(ix.root, pathSet{0})
	for _, q := range ix.uncovered {
		alone[q] = true
	}
	for q := range alone {
		if needs := of(q); needs != 0 {
			p.mark(p.expression(q.Syntax(), pathSet{0}), needs|isStep)
		}
	}
}
