package sqit

import (
	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

type truthKey struct {
	cond int32
	path codec.PathID
}

// identify gives equal conditions, of whichever queries, one number.
func (m *matcher) identify(c *sxp.Cond) int32 {
	id, ok := m.condIDs[c]
	if !ok {
		key := c.Key()
		if id, ok = m.keyIDs[key]; !ok {
			id = int32(len(m.keyIDs))
			m.keyIDs[key] = id
		}
		m.condIDs[c] = id
	}
	return id
}

// filter keeps the nodes of a set that meet a condition.
func (m *matcher) filter(set codec.Selection, c *sxp.Cond) (out codec.Selection) {
	for _, entry := range set {
		if kept := m.meeting(entry.Runs, entry.Path, c); len(kept) > 0 {
			out = append(out, codec.PathRuns{Path: entry.Path, Runs: kept})
		}
	}
	return out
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
	case sxp.And, sxp.Or, sxp.Not, sxp.First, sxp.Contains:
		return false
	case sxp.Has:
		return !c.Step.Descendant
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
		const entryCost = 32
		if rs = m.decide(c, path); m.spend(entryCost + len(rs)) { // else it may have been cut short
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
	for to := range m.targets(path, s) {
		found := m.meeting(m.all(to), to, s.Conds...)
		if len(found) == 0 {
			continue
		}
		if m.paths[path].Count == 1 {
			return m.all(path)
		}
		var owners runs
		eachOwner(found, m.doc.Nodes(path), m.doc.Nodes(to), func(owner, _ int) {
			owners = addOrdinal(owners, owner)
			m.left--
		})
		if rs = union(rs, owners); !m.spend(len(rs)) || spans(rs, m.all(path)) {
			break
		}
	}
	return rs
}

// firstPassing decides a test on the first node of a relative path, which is how
// contains() and its like read a node-set. Of the nodes that the path reaches from
// all of this path's nodes, each belongs to the one that it lies in.
func (m *matcher) firstPassing(c *sxp.Cond, path codec.PathID) (rs runs) {
	test, upper := c.Args[0], m.doc.Nodes(path)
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
	// A node's verdict is that of its first node: as a negative number when the
	// test fails, and 0 while it has none.
	if !m.spend(len(upper)) {
		return nil
	}
	verdicts := make([]codec.Node, len(upper))
	for _, entry := range reached {
		lower, passed := m.doc.Nodes(entry.Path), m.truth(test, entry.Path)
		eachOwner(entry.Runs, upper, lower, func(owner, first int) {
			m.left--
			if v := verdicts[owner]; v != 0 && max(v, -v) < lower[first] {
				return
			}
			for len(passed) > 0 && int(passed[0].To) <= first {
				passed = passed[1:]
			}
			if verdicts[owner] = lower[first]; len(passed) == 0 || int(passed[0].From) > first {
				verdicts[owner] = -lower[first]
			}
		})
	}
	emptyPasses := test.Accepts(nil)
	for owner, v := range verdicts {
		if v > 0 || v == 0 && emptyPasses {
			rs = addOrdinal(rs, owner)
		}
	}
	return rs
}
