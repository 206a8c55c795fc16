package sqit

import (
	"math"

	"github.com/twigcast/twigcast/sxp"
)

// A need is a feature that a pattern cannot match without. A feature for the
// numbers under a name has a level, the greatest of them, which must be reached.
type need struct {
	feature feature
	level   float64
	byValue bool
	traits  [2]trait // of a pair
}

// eachNeed lists the needs of the pattern that ends at a node, until visit
// returns false, and reports whether it never did.
func eachNeed(end *node, visit func(need) bool) bool {
	var at position
	return at.reach(end, visit)
}

// position is where a walk through a pattern stands.
type position struct {
	names    [maxRun]uint64 // the latest first
	run      int            // how many of them are parent and child
	distance int            // below the latest
	exact    bool           // no // since that name
	depth    int
	floating bool     // some // since the root
	traits   [2]trait // the latest that were asked of the present node
}

func (at *position) reach(n *node, visit func(need) bool) bool {
	switch {
	case n.parent == nil:
		*at = position{names: [maxRun]uint64{rootName}, run: 1, exact: true}
		return true
	case !at.reach(n.parent, visit):
		return false
	case n.cond != nil:
		return at.conditions(visit, n.cond)
	}
	step := n.step()
	return at.pair(&step, visit) && at.follow(&step, visit)
}

func (at *position) follow(s *sxp.Step, visit func(need) bool) bool {
	at.distance, at.depth, at.traits = at.distance+1, at.depth+1, [2]trait{}
	at.exact, at.floating = at.exact && !s.Descendant, at.floating || s.Descendant
	if isNamed(&s.Test) {
		name := nameHash(nodeKind(&s.Test), s.Test.Local)
		f := combine(at.names[0], below, name)
		if at.distance <= maxDistance && at.exact {
			f = combine(at.names[0], atDistance+at.distance, name)
		}
		if at.run = min(at.run+1, maxRun); at.distance > 1 || !at.exact {
			at.run = 1
		}
		copy(at.names[1:], at.names[:])
		at.names[0], at.distance, at.exact = name, 0, true
		if at.run > 2 {
			f = feature(at.lastNames(at.run))
		}
		if !visit(need{feature: f}) || !at.floating && !visit(need{feature: combine(rootName, atDistance+at.depth, name)}) {
			return false
		}
	}
	return at.conditions(visit, s.Conds...)
}

func isNamed(t *sxp.Test) bool {
	return t.Local != "" && (t.Kind == sxp.Element || t.Kind == sxp.Attribute)
}

func (at *position) lastNames(n int) uint64 {
	run := at.names[0]
	for _, above := range at.names[1:n] {
		run = extendRun(run, above)
	}
	return run
}

func (at *position) conditions(visit func(need) bool, conds ...*sxp.Cond) bool {
	for _, c := range conds {
		inner, ok := *at, true
		switch c.Op {
		case sxp.And:
			ok = at.conditions(visit, c.Args...)
		case sxp.Has:
			ok = at.pair(c.Step, visit) && inner.follow(c.Step, visit)
		case sxp.First:
			if !c.Args[0].Accepts(nil) {
				for i := 0; ok && i < len(c.Path); i++ {
					ok = inner.follow(&c.Path[i], visit)
				}
				ok = ok && inner.conditions(visit, c.Args...)
			}
		default:
			ok = at.value(c, visit)
		}
		if !ok {
			return false
		}
	}
	return true
}

func (at *position) value(c *sxp.Cond, visit func(need) bool) bool {
	if c.Op == sxp.Contains || c.Op == sxp.StartsWith || c.Op == sxp.EndsWith || c.Op == sxp.Equal && at.distance > 0 {
		text := []byte(c.Text[:min(len(c.Text), maxHashed)])
		for ; len(text) >= gramLength; text = text[1:] {
			if !visit(need{feature: gram(text), byValue: true}) {
				return false
			}
		}
		return true
	}
	if at.distance > 0 { // no name to go by
		return true
	}
	owner, n := at.lastNames(min(at.run, valueRun)), need{byValue: true}
	switch low, high := bounds(c); {
	case c.Op == sxp.Equal:
		n.feature = textFeature(owner, []byte(c.Text))
	case c.Op == sxp.NumEqual:
		n.feature = numberFeature(owner, c.Number)
	case low > math.Inf(-1):
		n.feature, n.level = combine(owner, hasAtLeast, 0), low
	case high < math.Inf(1):
		n.feature, n.level = combine(owner, hasAtMost, 0), -high
	default:
		return true
	}
	return visit(n)
}
