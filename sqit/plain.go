package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
)

// A plainPattern is one without conditions. It selects all the nodes of a path or
// none, so its answer is worked out once and kept with the known path.
type plainPattern struct {
	tags     tagSet // all that it names
	branch   *branch
	steps    int32
	descends bool // it has a descendant step, so a path may have more steps than it
}

func isPlain(end *node) bool {
	for n := end; n != nil; n = n.parent {
		if n.cond != nil {
			return false
		}
	}
	return true
}

// lastRun returns the interval of the last run of child steps before a node.
func lastRun(n *node, steps int) interval {
	switch {
	case steps == 0:
		return 0
	case n.parent == nil:
		return rootInterval
	case n.link.Descendant:
		return interval(0).child(n.link.tag)
	}
	return lastRun(n.parent, steps-1).child(n.link.tag)
}

func (s *streamIndex) addPlain(b *branch) {
	pattern := plainPattern{branch: b}
	for n := b.end; n.parent != nil; n = n.parent {
		pattern.tags = pattern.tags.with(n.link.tag)
		pattern.steps++
		pattern.descends = pattern.descends || n.link.Descendant
	}
	c := s.components.use(lastRun(b.end, intervalSteps) & s.precision)
	s.components.version++
	b.slot, c.plain, c.lastAdded = int32(len(c.plain)), append(c.plain, pattern), s.components.version
}

func (s *streamIndex) removePlain(b *branch) {
	c := s.components.byInterval[lastRun(b.end, intervalSteps)&s.precision]
	last := len(c.plain) - 1
	c.plain[last].branch.slot = b.slot
	c.plain[b.slot], c.plain[last] = c.plain[last], plainPattern{}
	c.plain = c.plain[:last]
	s.components.version++
	s.components.release(c)
}

// selecting returns the queries with a plain pattern that selects a path, given the
// components that end there. It reports false if the work runs out.
func (s *streamIndex) selecting(m *matcher, p *knownPath, ending []*component) ([]*query, bool) {
	const patternsPerUnit = 8
	found := s.selected[:0]
	for _, c := range ending {
		m.spend(len(c.plain) / patternsPerUnit)
		for _, pattern := range c.plain {
			if pattern.tags&^p.tags != 0 || int(pattern.steps) > p.depth || int(pattern.steps) < p.depth && !pattern.descends {
				continue
			}
			selects, work := p.isSelectedBy(pattern.branch.end)
			if !m.spend(work) {
				return nil, false
			}
			if selects {
				found = append(found, pattern.branch.query)
			}
		}
	}
	s.selected = found
	return slices.Clone(found), true
}

// isSelectedBy reports whether the plain pattern that ends at a node selects the path.
// It goes up both. Each run of child steps takes the nearest place where it fits,
// which leaves the most room for the runs before it.
func (p *knownPath) isSelectedBy(end *node) (selects bool, work int) {
	pinned := true // the present run must end just where the path does
	for ; p != nil; p = p.parent {
		n, at, fits := end, p, true
		for fits && n.parent != nil {
			work++
			step := n.link
			fits = (step.tag == anyTag || step.tag == at.interval.last()) && passes(&step.Test, at.kind, at.space, at.local)
			if !fits {
				break
			}
			n, at = n.parent, at.parent
			if step.Descendant { // the run fits, and the one before it may end anywhere above
				if n.parent == nil {
					return true, work
				}
				end, p, pinned = n, at, false
			}
		}
		if fits && at.parent == nil {
			return true, work
		}
		if pinned {
			break
		}
	}
	return false, work
}

// recordPlain gives the plain patterns their results, before any others are recorded.
// It counts each query's paths first, so that all the sets fit one allocation.
func (s *streamIndex) recordPlain(e *evaluation, m *matcher) {
	places, sizes := s.places[:0], s.sizes[:0]
	for _, p := range s.present {
		for _, q := range p.queries {
			place, isNew := e.matches.placeOf(q)
			if isNew {
				sizes = append(sizes, 0)
			}
			sizes[place]++
			places = append(places, place)
		}
	}
	s.places, s.sizes = places, sizes
	all, start := m.newSet(len(places)), int32(0)
	for place, size := range sizes {
		sizes[place], start = start, start+size // now where its next entry goes
	}
	for id, p := range s.present {
		if len(p.queries) == 0 {
			continue
		}
		entry := codec.PathRuns{Path: codec.PathID(id), Runs: m.all(codec.PathID(id))}
		for _, place := range places[:len(p.queries)] {
			all[sizes[place]] = entry
			sizes[place]++
		}
		places = places[len(p.queries):]
	}
	start = 0
	for place, end := range sizes {
		set := all[start:end:end]
		if e.matches.list[place].isUnion { // two of them may select one path
			set = slices.Clip(slices.CompactFunc(set, func(a, b codec.PathRuns) bool { return a.Path == b.Path }))
		}
		e.matches.list[place].Nodes, start = set, end
	}
}
