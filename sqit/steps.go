package sqit

import (
	"math/bits"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// kindsPassing has, for each kind of test, a bit for each kind of node that it accepts.
var kindsPassing = [...]uint8{
	sxp.Element:     1 << codec.Element,
	sxp.Attribute:   1 << codec.Attribute,
	sxp.Text:        1 << codec.Text,
	sxp.Comment:     1 << codec.Comment,
	sxp.Instruction: 1 << codec.Instruction,
	sxp.AnyChild:    1<<codec.Element | 1<<codec.Text | 1<<codec.Comment | 1<<codec.Instruction,
}

func passes(t *sxp.Test, kind codec.Kind, space, local string) bool {
	return kindsPassing[t.Kind]>>kind&1 != 0 && (t.Local == "" || t.Local == local) && (t.AnySpace || t.Space == space)
}

// A labelTest passes the labels of all the paths that a step's test does.
type labelTest struct {
	mask, want label
	decides    bool // it passes no others
}

func labelTestOf(t *sxp.Test) labelTest {
	if t.Kind == sxp.AnyChild {
		return labelTest{}
	}
	kind, last := codec.Kind(bits.TrailingZeros8(kindsPassing[t.Kind])), tagOfTest(t)
	test := labelTest{mask: ^label(0), want: labelOf(kind, last), decides: t.Local == "" && t.AnySpace}
	if last == anyTag {
		test.mask &^= tagMask
	}
	return test
}

func (m *matcher) passes(t *sxp.Test, path codec.PathID) bool {
	p := &m.paths[path]
	return passes(t, p.Kind, p.Space, p.Local)
}

// targets pushes the paths that a step reaches from a path on the found stack, and
// returns them.
func (m *matcher) targets(from codec.PathID, s *sxp.Step) []codec.PathID {
	start, children := len(m.found), m.paths[from].Children
	if s.Descendant && len(children) > 0 {
		return m.descendants(from, &s.Test)
	}
	if named, _, ok := m.named(from, &s.Test, len(children)); ok {
		children = named
	}
	m.spend(len(children))
	for _, id := range children {
		if m.passes(&s.Test, id) && m.paths[id].Parent == from {
			m.found = append(m.found, id)
		}
	}
	return m.found[start:]
}

// descendants is targets for a descendant step.
func (m *matcher) descendants(from codec.PathID, t *sxp.Test) []codec.PathID {
	const labelsPerUnit = 4
	start, below := len(m.found), m.below(from)
	if named, alike, ok := m.named(from, t, len(below)); ok {
		m.spend(1 + len(named))
		if alike && len(named) > 0 && m.passes(t, named[0]) {
			m.found = append(m.found, named...)
		}
		for i := 0; i < len(named) && !alike; i++ {
			if m.passes(t, named[i]) {
				m.found = append(m.found, named[i])
			}
		}
		return m.found[start:]
	}
	test, found := labelTestOf(t), m.found
	for i, l := range m.orderedLabels[m.enter[from]+1 : m.exit[from]] {
		if l&test.mask == test.want && (test.decides || m.passes(t, below[i])) {
			found = append(found, below[i])
		}
	}
	m.found = found
	m.spend(1 + len(below)/labelsPerUnit + len(found) - start)
	return found[start:]
}

// manyPaths is the size of set from which a step to a name is taken backwards: from
// the few paths with that name up to the set.
const manyPaths = 12

// goesBackwards reports whether that is the quicker way for a step from a set.
func (m *matcher) goesBackwards(set codec.Selection, s *sxp.Step) bool {
	const labelsPerPath = 32
	return len(set) >= manyPaths && !s.Descendant && s.Test.Local != "" && len(m.paths) < labelsPerPath*len(set)
}

// childrenOf is targets for a child step from all the paths of a set. Until release
// is called, places has each parent's place in the set.
func (m *matcher) childrenOf(set codec.Selection, s *sxp.Step) []codec.PathID {
	for i := range set {
		m.places[set[i].Path] = int32(i + 1)
	}
	m.spend(len(set))
	start := len(m.found)
	kept := slices.DeleteFunc(m.descendants(0, &s.Test), func(id codec.PathID) bool { return m.places[m.paths[id].Parent] == 0 })
	m.found = m.found[:start+len(kept)]
	return kept
}

func (m *matcher) release(set codec.Selection) {
	for i := range set {
		m.places[set[i].Path] = 0
	}
}

// step pushes the nodes that a step reaches from a set, predicates aside, on the
// stack of sets, and returns them.
func (m *matcher) step(set codec.Selection, s *sxp.Step) codec.Selection {
	found := len(m.found)
	m.touched = m.touched[:0]
	if m.goesBackwards(set, s) {
		targets := m.childrenOf(set, s)
		for i, to := range targets {
			m.addReached(&set[m.places[m.paths[to].Parent]-1], targets[i:i+1])
		}
		m.release(set)
	} else {
		m.stepForwards(set, s)
	}
	m.found = m.found[:found]
	m.sortTouched()
	start := len(m.sets)
	m.sets = slices.Grow(m.sets, len(m.touched))[:start+len(m.touched)]
	out := m.sets[start:]
	for i, path := range m.touched {
		out[i], m.reached[path] = codec.PathRuns{Path: path, Runs: m.reached[path]}, nil
	}
	return out
}

func (m *matcher) stepForwards(set codec.Selection, s *sxp.Step) {
	found, mayNest := len(m.found), s.Descendant && len(set) > 1
	for i := 0; i < len(set) && m.spend(1); i++ {
		from := &set[i]
		if mayNest { // a parent comes before its children
			done := m.covered[m.paths[from.Path].Parent]
			m.covered[from.Path] = done || m.isAll(from.Runs, from.Path)
			if done {
				continue
			}
		}
		m.addReached(from, m.targets(from.Path, s))
		m.found = m.found[:found]
	}
	for i := 0; i < len(set) && mayNest; i++ {
		m.covered[set[i].Path] = false
	}
}

// addReached adds the nodes of some lower paths that lie within some nodes.
func (m *matcher) addReached(from *codec.PathRuns, targets []codec.PathID) {
	if len(targets) == 0 {
		return
	}
	if m.isAll(from.Runs, from.Path) {
		for _, to := range targets {
			if m.reached[to] == nil {
				m.touched = append(m.touched, to)
			}
			m.reached[to] = m.all(to)
		}
		return
	}
	upper := m.doc.Nodes(from.Path)
	for _, to := range targets {
		reached := descend(from.Runs, upper, m.doc.Nodes(to))
		if m.reached[to] != nil {
			reached = union(m.reached[to], reached)
		} else if len(reached) > 0 {
			m.touched = append(m.touched, to)
		}
		m.reached[to] = reached
		if !m.spend(len(from.Runs) + len(reached)) {
			return
		}
	}
}

// sortTouched sorts many paths by way of a bitmap.
func (m *matcher) sortTouched() {
	if len(m.touched) < max(manyPaths, len(m.bitmap)/4) {
		slices.Sort(m.touched)
		return
	}
	for _, path := range m.touched {
		m.bitmap[path/64] |= 1 << (path % 64)
	}
	sorted := m.touched[:0]
	for i, word := range m.bitmap {
		for ; word != 0; word &= word - 1 {
			sorted = append(sorted, codec.PathID(64*i+bits.TrailingZeros64(word)))
		}
	}
	clear(m.bitmap)
}
