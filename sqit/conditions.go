package sqit

import (
	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

type truthKey struct {
	cond *sxp.Cond // from identify
	path codec.PathID
}

// identify returns one condition for all that are alike, of whichever queries. In a
// small document, finding it would cost more than deciding each of them.
func (m *matcher) identify(c *sxp.Cond) *sxp.Cond {
	if m.small {
		return c
	}
	if first := m.firsts[c]; first != nil {
		return first
	}
	if m.firsts == nil {
		m.firsts, m.byHash = map[*sxp.Cond]*sxp.Cond{}, map[uint64]*sxp.Cond{}
	}
	hash := hashCond(c)
	first := m.byHash[hash]
	if !sameCond(first, c) {
		first, m.byHash[hash] = c, c
	}
	m.firsts[c] = first
	return first
}

// filter pushes the nodes of a set that meet a condition on the stack of sets, and
// returns them.
func (m *matcher) filter(set codec.Selection, c *sxp.Cond) codec.Selection {
	if c.Op == sxp.Has && m.goesBackwards(set, c.Step) {
		set = m.parentsIn(set, c.Step)
	}
	start := len(m.sets)
	for _, entry := range set {
		if kept := m.meeting(entry.Runs, entry.Path, c); len(kept) > 0 {
			m.sets = append(m.sets, codec.PathRuns{Path: entry.Path, Runs: kept})
		}
	}
	return m.sets[start:]
}

// parentsIn is like filter, and keeps the paths from which a child step leads anywhere.
func (m *matcher) parentsIn(set codec.Selection, s *sxp.Step) codec.Selection {
	start, found := len(m.sets), len(m.found)
	for _, child := range m.childrenOf(set, s) {
		m.places[m.paths[child].Parent] = -1
	}
	for _, entry := range set {
		if m.places[entry.Path] < 0 {
			m.sets = append(m.sets, entry)
		}
	}
	m.release(set)
	m.found = m.found[:found]
	return m.sets[start:]
}

// meeting keeps those of some nodes of a path that meet all the conditions.
func (m *matcher) meeting(rs runs, path codec.PathID, conds ...*sxp.Cond) runs {
	for _, c := range conds {
		if len(rs) == 0 || !m.spend(len(rs)) {
			return nil
		}
		rs = intersect(rs, m.truth(c, path))
	}
	return rs
}

// fewNodes is the count up to which deciding a shallow condition again is quicker
// than remembering it.
const fewNodes = 8

func isShallow(c *sxp.Cond) bool {
	switch c.Op {
	case sxp.And, sxp.Or, sxp.Not, sxp.First, sxp.Contains, sxp.Matches, sxp.ContainsPoint:
		return false
	case sxp.Has: // with no conditions of its own, a descendant step is only a scan of labels
		return !c.Step.Descendant || len(c.Step.Conds) == 0
	}
	return true
}

// truth returns all the nodes of a path that meet a condition. Since a condition
// looks only down from its node, the answer serves every query that has it.
func (m *matcher) truth(c *sxp.Cond, path codec.PathID) runs {
	if m.paths[path].Count <= fewNodes && isShallow(c) {
		return m.decide(c, path)
	}
	key := truthKey{m.identify(c), path}
	rs, ok := m.truths[key]
	if !ok {
		rs = m.decide(c, path)
		if m.spend(memoCost + len(rs)) { // else it may have been cut short
			m.truths[key] = rs
		}
	}
	return rs
}

func (m *matcher) decide(c *sxp.Cond, path codec.PathID) (rs runs) {
	switch c.Op {
	case sxp.And:
		return m.meeting(m.all(path), path, c.Args...)
	case sxp.Or:
		for _, arg := range c.Args {
			rs = union(rs, m.truth(arg, path))
		}
		return rs
	case sxp.Not:
		return complement(m.truth(c.Args[0], path), m.paths[path].Count)
	case sxp.Has:
		return m.having(c.Step, path)
	case sxp.First:
		return m.firstPassing(c, path)
	}
	if !m.spend(1) {
		return nil
	}
	return m.passing(c, path)
}

// having returns the nodes of a path from which a step reaches something.
func (m *matcher) having(s *sxp.Step, path codec.PathID) (rs runs) {
	depth := len(m.found)
	for _, to := range m.targets(path, s) {
		found := m.meeting(m.all(to), to, s.Conds...)
		if len(found) == 0 {
			continue
		}
		if m.paths[path].Count == 1 {
			rs = m.all(path)
			break
		}
		var owners runBuilder
		eachOwner(found, m.doc.Nodes(path), m.doc.Nodes(to), func(owner, _ int) {
			owners.addOrdinal(owner)
			m.spend(1)
		})
		rs = union(rs, owners.runs())
		if !m.spend(len(rs)) || m.isAll(rs, path) {
			break
		}
	}
	m.found = m.found[:depth]
	return rs
}

// firstPassing decides a test on the first node of a relative path, which is how
// contains() and its like read a node-set. Of the nodes that the path reaches from
// all of this path's nodes, each belongs to the one that it lies in.
func (m *matcher) firstPassing(c *sxp.Cond, path codec.PathID) runs {
	test, upper, depth := c.Args[0], m.doc.Nodes(path), len(m.sets)
	defer func() { m.sets = m.sets[:depth] }()
	reached := codec.Selection{{Path: path, Runs: m.all(path)}}
	for i := range c.Path {
		reached = m.step(reached, &c.Path[i])
		for _, inner := range c.Path[i].Conds {
			reached = m.filter(reached, inner)
		}
	}
	if len(c.Path) == 0 {
		return m.truth(test, path)
	}
	// For each of this path's nodes, verdicts has the earliest node reached so far:
	// negated if that fails the test, and 0 while there is none.
	if !m.spend(len(upper)) {
		return nil
	}
	verdicts := append(make([]codec.Node, 0, fewNodes), make([]codec.Node, len(upper))...)
	for _, entry := range reached {
		lower, passed := m.doc.Nodes(entry.Path), m.truth(test, entry.Path)
		eachOwner(entry.Runs, upper, lower, func(owner, first int) {
			m.spend(1)
			if v := verdicts[owner]; v != 0 && max(v, -v) < lower[first] {
				return
			}
			for len(passed) > 0 && int(passed[0].To) <= first {
				passed = passed[1:]
			}
			verdicts[owner] = lower[first]
			if len(passed) == 0 || int(passed[0].From) > first {
				verdicts[owner] = -lower[first]
			}
		})
	}
	var found runBuilder
	emptyPasses := test.Accepts(nil)
	for owner, v := range verdicts {
		if v > 0 || v == 0 && emptyPasses {
			found.addOrdinal(owner)
		}
	}
	return found.runs()
}
