package placement

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/sxp"
)

// A shape is a query without its tests on values, which is all that the known paths
// can decide. //item[price<10] and //item[price<20] share the shape //item, so a
// million such queries cost one walk over the paths.
type shape struct {
	key            string
	patterns       []sxp.Pattern
	structuralOnly bool // the query is exact and tests no value, so the shape loses nothing
	users          int
	class          *class
	wholeClass     bool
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
		withoutConds, names := make([]sxp.Pattern, len(patterns)), make([]string, len(patterns))
		for i, p := range patterns {
			for _, s := range p {
				withoutConds[i] = append(withoutConds[i], sxp.Step{Descendant: s.Descendant, Test: s.Test})
			}
			names[i] = withoutConds[i].String()
		}
		patterns, key = withoutConds, "~"+strings.Join(names, "|")
	}
	s := ch.shapes[key]
	if s == nil {
		s = &shape{key: key, patterns: patterns, structuralOnly: plain}
		ch.shapes[key] = s
		ch.classifyShape(s)
	}
	s.users++
	return s
}

// classifyShape finds the known paths that a shape can select, and so its class.
func (ch *channel) classifyShape(s *shape) {
	w := walk{paths: ch.known.snapshot}
	var ends []pathID
	wholeClass := s.structuralOnly
	for _, pattern := range s.patterns {
		if len(w.paths) == 0 {
			break
		}
		at := []pathID{0}
		for i := range pattern {
			at = w.step(at, &pattern[i])
			wholeClass = wholeClass && !slices.ContainsFunc(at, func(id pathID) bool { return !w.alwaysMeets(id, pattern[i].Conds) })
		}
		ends = append(ends, at...)
	}
	if w.work >= maxWalk {
		ends = nil
	}
	slices.Sort(ends)
	s.class, s.wholeClass = ch.classes.of(w.paths, w.outermost(ends)), wholeClass && len(ends) > 0
}

// A class is the queries whose results lie under the same known paths: in a feed
// that has items only at /rss/channel/item, that query, //item and //item[price<10].
// The first two select the whole class, so they seem to cover all its queries and
// those of the classes below. A query that selects no known path is in the empty
// class, which covers nothing and is covered by nothing.
type class struct {
	all         *classes
	generation  int
	paths       []pathID // ascending, none below another
	weight      uint64
	underServer []*sub // its subscriptions that have no relay

	// These describe the queries that select the whole class, and so can serve others.
	serving      bool
	hasRelay     bool // one's peer had a budget at the last review
	offers       offers
	sampleGroups []*group // a few, among whose children to look for a slot

	// These cache which classes cover this one, narrowest first, and which it covers,
	// broadest first. Classes are only ever added, so each cache is brought up to date
	// by checking those of all.serving, or all.list, beyond the count checked so far.
	coveringClasses, coveredClasses []*class
	checkedCovering, checkedCovered int
}

type classes struct {
	generation    int
	known         []knownPath
	byKey         map[string]*class
	list, serving []*class
}

func (cs *classes) reset() { *cs = classes{generation: cs.generation + 1, byKey: map[string]*class{}} }

func (cs *classes) of(known []knownPath, paths []pathID) *class {
	var key []byte
	weight := uint64(0)
	for _, id := range paths {
		key, weight = binary.AppendUvarint(key, uint64(id)), weight+known[id].nodes
	}
	c := cs.byKey[string(key)]
	if c == nil {
		c = &class{all: cs, generation: cs.generation, paths: paths, weight: weight}
		cs.known, cs.byKey[string(key)], cs.list = known, c, append(cs.list, c)
	}
	return c
}

func (c *class) markServing() {
	if !c.serving {
		c.serving, c.all.serving = true, append(c.all.serving, c)
	}
}

func (c *class) addUnderServer(s *sub) {
	s.slot, c.underServer = int32(len(c.underServer)), append(c.underServer, s)
}

func (c *class) covers(inner *class) bool {
	return len(inner.paths) > 0 && inner.weight <= c.weight &&
		!slices.ContainsFunc(inner.paths, func(id pathID) bool { return !within(c.all.known, id, c.paths) })
}

// covering returns the narrowest classes that cover c and have a query that
// selects them whole.
func (c *class) covering() []*class {
	if unchecked := c.all.serving[c.checkedCovering:]; len(unchecked) > 0 {
		for _, outer := range unchecked {
			if outer.covers(c) {
				c.coveringClasses = append(c.coveringClasses, outer)
			}
		}
		slices.SortStableFunc(c.coveringClasses, func(a, b *class) int { return cmp.Compare(a.weight, b.weight) })
		c.coveringClasses, c.checkedCovering = c.coveringClasses[:min(len(c.coveringClasses), maxCovering)], len(c.all.serving)
	}
	return c.coveringClasses
}

// covered returns the classes that c covers.
func (c *class) covered() []*class {
	if unchecked := c.all.list[c.checkedCovered:]; len(unchecked) > 0 {
		for _, inner := range unchecked {
			if c.covers(inner) {
				c.coveredClasses = append(c.coveredClasses, inner)
			}
		}
		slices.SortStableFunc(c.coveredClasses, func(a, b *class) int { return cmp.Compare(b.weight, a.weight) })
		c.checkedCovered = len(c.all.list)
	}
	return c.coveredClasses
}
