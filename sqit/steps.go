package sqit

import (
	"context"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// A matcher follows steps and decides predicates for one goroutine, and remembers
// what other queries may need again.
type matcher struct {
	*documentContext
	job  *job
	left int64 // of the current query's budget

	ctx       context.Context // nil if the work cannot be stopped
	unchecked int             // work since ctx was last asked
	stopped   bool

	// Two stacks hold what step, filter and targets return. A caller that is done
	// with it cuts the stack back, and must copy whatever it keeps.
	sets  codec.Selection
	found []codec.PathID
	kept  codec.Selection // unused room for such copies

	// While a step is followed:
	reached []runs // by path
	touched []codec.PathID
	covered []bool // by path: all that lies below has been reached

	truths map[truthKey]runs
	firsts map[*sxp.Cond]*sxp.Cond // see identify
	byHash map[uint64]*sxp.Cond
}

func newMatcher(d *documentContext) *matcher {
	m := &matcher{documentContext: d, truths: map[truthKey]runs{}}
	m.open()
	return m
}

// open readies the matcher for its context's present document.
func (m *matcher) open() {
	m.reached, m.covered = resize(m.reached, len(m.paths)), resize(m.covered, len(m.paths))
	m.stopped = false
}

// spend reports whether the current query can afford some more work.
func (m *matcher) spend(units int) bool {
	m.left -= int64(units)
	m.unchecked += units
	if m.unchecked > workBetweenChecks {
		m.checkContext()
	}
	return m.left >= 0
}

// workBetweenChecks takes well under a millisecond.
const workBetweenChecks = 1 << 15

func (m *matcher) checkContext() {
	m.unchecked = 0
	if m.ctx != nil && m.ctx.Err() != nil {
		m.left, m.stopped = -1, true
	}
}

// newSet returns room for a set that outlives the evaluation. Small ones share
// their allocations.
func (m *matcher) newSet(size int) codec.Selection {
	const shared = 64
	if size > len(m.kept) {
		if size > shared/4 {
			return make(codec.Selection, size)
		}
		m.kept = make(codec.Selection, shared)
	}
	set := m.kept[:size:size]
	m.kept = m.kept[size:]
	return set
}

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

// targets pushes the paths that a step reaches from a path on the found stack, and
// returns them.
func (m *matcher) targets(from codec.PathID, s *sxp.Step) []codec.PathID {
	const fewPaths = 12
	near := m.paths[from].Children
	if s.Descendant && len(near) > 0 {
		near = m.below(from)
	}
	if len(near) > fewPaths && s.Test.Local != "" {
		near = m.narrowByName(near, from, s.Test.Local)
	}
	m.spend(len(near))
	start := len(m.found)
	for _, id := range near {
		if p := &m.paths[id]; passes(&s.Test, p.Kind, p.Space, p.Local) && (s.Descendant || p.Parent == from) {
			m.found = append(m.found, id)
		}
	}
	return m.found[start:]
}

// reach returns the nodes of a lower path that lie within some nodes.
func (m *matcher) reach(from *codec.PathRuns, to codec.PathID) runs {
	if m.isAll(from.Runs, from.Path) {
		return m.all(to)
	}
	return descend(from.Runs, m.doc.Nodes(from.Path), m.doc.Nodes(to))
}

// step pushes the nodes that a step reaches from a set, predicates aside, on the
// stack of sets, and returns them.
func (m *matcher) step(set codec.Selection, s *sxp.Step) codec.Selection {
	start, found := len(m.sets), len(m.found)
	if len(set) > 1 && s.Descendant {
		m.stepFromNested(set, s)
	} else { // no path is reached twice
		for i := 0; i < len(set) && m.left >= 0; i++ {
			for _, to := range m.targets(set[i].Path, s) {
				reached := m.reach(&set[i], to)
				if len(reached) > 0 {
					m.sets = append(m.sets, codec.PathRuns{Path: to, Runs: reached})
				}
				if !m.spend(len(set[i].Runs) + len(reached)) {
					break
				}
			}
			m.found = m.found[:found]
		}
	}
	out := m.sets[start:]
	for i := 1; i < len(out); i++ {
		if out[i].Path < out[i-1].Path {
			m.sortSet(out)
			break
		}
	}
	return out
}

// stepFromNested follows a descendant step from paths that may lie below one another.
func (m *matcher) stepFromNested(set codec.Selection, s *sxp.Step) {
	m.touched = m.touched[:0]
	found := len(m.found)
	for i := 0; i < len(set) && m.spend(1); i++ {
		from := &set[i]
		if m.covered[m.paths[from.Path].Parent] { // a parent comes before its children
			m.covered[from.Path] = true
			continue
		}
		m.covered[from.Path] = m.isAll(from.Runs, from.Path)
		for _, to := range m.targets(from.Path, s) {
			reached := m.reach(from, to)
			if m.reached[to] != nil {
				reached = union(m.reached[to], reached)
			} else if len(reached) > 0 {
				m.touched = append(m.touched, to)
			}
			m.reached[to] = reached
			if !m.spend(len(from.Runs) + len(reached)) {
				break
			}
		}
		m.found = m.found[:found]
	}
	for i := range set {
		m.covered[set[i].Path] = false
	}
	slices.Sort(m.touched)
	m.pushReached()
}

// sortSet sorts the set at the top of the stack by path.
func (m *matcher) sortSet(set codec.Selection) {
	m.touched = m.touched[:0]
	for _, entry := range set {
		m.reached[entry.Path], m.touched = entry.Runs, append(m.touched, entry.Path)
	}
	slices.Sort(m.touched)
	m.sets = m.sets[:len(m.sets)-len(set)]
	m.pushReached()
}

func (m *matcher) pushReached() {
	for _, path := range m.touched {
		m.sets = append(m.sets, codec.PathRuns{Path: path, Runs: m.reached[path]})
		m.reached[path] = nil
	}
}
