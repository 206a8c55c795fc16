package placement

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/sxp"
)

// A shape is what the known paths can say of a query. Queries that differ only
// in the values that they test share one, so a million of them cost one walk.
type shape struct {
	key      string
	patterns []sxp.Pattern
	plain    bool // the patterns are the query, and test no value
	users    int
	class    *class
	total    bool
}

func structural(conds []*sxp.Cond) bool {
	return !slices.ContainsFunc(conds, func(c *sxp.Cond) bool { return c.Op != sxp.Has || !structural(c.Step.Conds) })
}

func (ch *channel) shape(q *sxp.Query) *shape {
	patterns := q.Patterns()
	plain, _ := q.Exact()
	for _, p := range patterns {
		plain = plain && !slices.ContainsFunc(p, func(s sxp.Step) bool { return !structural(s.Conds) })
	}
	key := "=" + q.Key()
	if !plain {
		bare, names := make([]sxp.Pattern, len(patterns)), make([]string, len(patterns))
		for i, p := range patterns {
			for _, s := range p {
				bare[i] = append(bare[i], sxp.Step{Descendant: s.Descendant, Test: s.Test})
			}
			names[i] = bare[i].String()
		}
		patterns, key = bare, "~"+strings.Join(names, "|")
	}
	s := ch.shapes[key]
	if s == nil {
		s = &shape{key: key, patterns: patterns, plain: plain}
		ch.shapes[key] = s
		ch.locate(s)
	}
	s.users++
	return s
}

// locate finds the paths that a shape can select.
func (ch *channel) locate(s *shape) {
	w := walk{paths: ch.known.reviewed}
	var ends []pathID
	total := s.plain
	for _, pattern := range s.patterns {
		if len(w.paths) == 0 {
			break
		}
		at := []pathID{0}
		for i := range pattern {
			at = w.step(at, &pattern[i])
			total = total && !slices.ContainsFunc(at, func(id pathID) bool { return !w.always(id, pattern[i].Conds) })
		}
		ends = append(ends, at...)
	}
	if w.work >= maxWalk {
		ends = nil
	}
	slices.Sort(ends)
	s.class, s.total = ch.classes.of(w.paths, w.outermost(ends)), total && len(ends) > 0
}

// A class is the queries whose results lie under the same known paths. The class
// of no path covers nothing and is covered by nothing.
type class struct {
	all    *classes
	round  int
	paths  []pathID // ascending, none below another
	weight uint64
	top    []*sub // under the server

	// These are of the queries that are total.
	listed bool
	relays bool // one had a budget at the last review
	offers offers
	sample []*group // a few, among whose children to look for a slot

	// What covers it among the first seenAbove of all.totals, narrowest first,
	// and what it covers among the first seenBelow of all.list, broadest first.
	above, below         []*class
	seenAbove, seenBelow int
}

type classes struct {
	round        int
	known        []knownPath
	byKey        map[string]*class
	list, totals []*class
}

func (cs *classes) reset() { *cs = classes{round: cs.round + 1, byKey: map[string]*class{}} }

func (cs *classes) of(known []knownPath, paths []pathID) *class {
	var key []byte
	weight := uint64(0)
	for _, id := range paths {
		key, weight = binary.AppendUvarint(key, uint64(id)), weight+known[id].nodes
	}
	c := cs.byKey[string(key)]
	if c == nil {
		c = &class{all: cs, round: cs.round, paths: paths, weight: weight}
		cs.known, cs.byKey[string(key)], cs.list = known, c, append(cs.list, c)
	}
	return c
}

func (c *class) enlist() {
	if !c.listed {
		c.listed, c.all.totals = true, append(c.all.totals, c)
	}
}

func (c *class) addTop(s *sub) { s.slot, c.top = int32(len(c.top)), append(c.top, s) }

func (c *class) covers(inner *class) bool {
	return len(inner.paths) > 0 && inner.weight <= c.weight &&
		!slices.ContainsFunc(inner.paths, func(id pathID) bool { return !within(c.all.known, id, c.paths) })
}

// covering returns the narrowest classes that cover c and have a total query.
func (c *class) covering() []*class {
	if news := c.all.totals[c.seenAbove:]; len(news) > 0 {
		for _, outer := range news {
			if outer.covers(c) {
				c.above = append(c.above, outer)
			}
		}
		slices.SortStableFunc(c.above, func(a, b *class) int { return cmp.Compare(a.weight, b.weight) })
		c.above, c.seenAbove = c.above[:min(len(c.above), maxCovering)], len(c.all.totals)
	}
	return c.above
}

// covered returns the classes that c covers.
func (c *class) covered() []*class {
	if news := c.all.list[c.seenBelow:]; len(news) > 0 {
		for _, inner := range news {
			if c.covers(inner) {
				c.below = append(c.below, inner)
			}
		}
		slices.SortStableFunc(c.below, func(a, b *class) int { return cmp.Compare(b.weight, a.weight) })
		c.seenBelow = len(c.all.list)
	}
	return c.below
}
