package sqit

import (
	"context"
	"iter"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// subject is a document and what all who evaluate queries on it share.
type subject struct {
	doc     *codec.Document
	paths   []codec.Path
	ranking *codec.Ranking
	whole   []codec.Run // by path: all its nodes
	byLocal map[string][]codec.Tag
	columns columns

	// The paths depth first: those below a path follow it, up to its exit.
	order       []codec.PathID
	enter, exit []int32
}

// keptValues is how many times the document's size its opened columns may take.
const keptValues = 3

func newSubject(doc *codec.Document) *subject {
	s := unranked(doc)
	s.ranking, s.byLocal = doc.Ranking(), map[string][]codec.Tag{}
	for _, tag := range s.ranking.Tags() {
		s.byLocal[tag.Local] = append(s.byLocal[tag.Local], tag)
	}
	return s
}

// unranked is for a few steps on a few paths, which do not repay the intervals.
func unranked(doc *codec.Document) *subject {
	s := outlineOf(doc.Paths())
	s.doc, s.columns = doc, columns{byPath: map[codec.PathID]*column{}, room: keptValues * doc.Size()}
	return s
}

// outlineOf is a subject without nodes, on which steps go from paths to paths.
func outlineOf(paths []codec.Path) *subject {
	n := len(paths)
	s := &subject{paths: paths, whole: make([]codec.Run, n), order: make([]codec.PathID, 0, n), enter: make([]int32, n), exit: make([]int32, n)}
	s.number(0)
	return s
}

func (s *subject) number(path codec.PathID) {
	s.whole[path].To = uint32(s.paths[path].Count)
	s.enter[path], s.order = int32(len(s.order)), append(s.order, path)
	for _, child := range s.paths[path].Children {
		s.number(child)
	}
	s.exit[path] = int32(len(s.order))
}

// matcher follows steps and decides predicates for one goroutine, and remembers
// what other queries may need again.
type matcher struct {
	*subject
	reached []runs // by path, while a step is followed
	touched []codec.PathID
	condIDs map[*sxp.Cond]int32
	keyIDs  map[string]int32
	truths  map[truthKey]runs
	job     *job
	left    int64 // of the current query's budget

	ctx       context.Context // nil if the work cannot be stopped
	unchecked int             // work since ctx was last asked
	stopped   bool
}

func newMatcher(s *subject) *matcher {
	return &matcher{
		subject: s, reached: make([]runs, len(s.paths)),
		condIDs: map[*sxp.Cond]int32{}, keyIDs: map[string]int32{}, truths: map[truthKey]runs{},
	}
}

func (s *subject) all(path codec.PathID) runs { return s.whole[path : path+1 : path+1] }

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

func passes(t *sxp.Test, p *codec.Path) bool {
	test := xpath.Test{Space: t.Space, Local: t.Local, Kind: xpath.Kind(t.Kind), AnySpace: t.AnySpace}
	return eval.Accepts(&test, p) && p.Kind != codec.Namespace && p.Kind != codec.Prolog && (t.Kind != sxp.AnyChild || p.Kind != codec.Attribute)
}

// nodeKind is the kind that a name test selects.
func nodeKind(t *sxp.Test) codec.Kind {
	if t.Kind == sxp.Attribute {
		return codec.Attribute
	}
	return codec.Element
}

// targets yields the paths that a step reaches from a path. For an element name
// they are a range of ranks: the tag's interval, narrowed by the parent's when
// the step is to a child.
func (m *matcher) targets(from codec.PathID, s *sxp.Step) iter.Seq[codec.PathID] {
	return func(yield func(codec.PathID) bool) {
		near := m.paths[from].Children
		if s.Descendant {
			near = m.order[m.enter[from]+1 : m.exit[from]]
		}
		if len(near) == 0 {
			return
		}
		if s.Test.Kind != sxp.Element || s.Test.Local == "" || m.ranking == nil {
			m.scan(near, &s.Test, yield)
			return
		}
		for _, tag := range m.byLocal[s.Test.Local] {
			if !s.Test.AnySpace && tag.Space != s.Test.Space {
				continue
			}
			ranks := tag.Paths
			if !s.Descendant {
				rank := m.ranking.Rank(from)
				ranks = m.ranking.Narrow(ranks, codec.Range{From: rank, To: rank + 1})
			} else if int(ranks.To-ranks.From) > len(near) {
				if !m.scan(near, &sxp.Test{Kind: sxp.Element, Space: tag.Space, Local: tag.Local}, yield) {
					return
				}
				continue
			}
			m.spend(int(ranks.To - ranks.From))
			for rank := ranks.From; rank < ranks.To; rank++ {
				path := m.ranking.Path(rank)
				if at := m.enter[path]; at > m.enter[from] && at < m.exit[from] && !yield(path) {
					return
				}
			}
		}
	}
}

func (m *matcher) scan(paths []codec.PathID, t *sxp.Test, yield func(codec.PathID) bool) bool {
	m.spend(len(paths))
	for _, path := range paths {
		if passes(t, &m.paths[path]) && !yield(path) {
			return false
		}
	}
	return true
}

// step returns the nodes that a step reaches from a set, predicates aside.
func (m *matcher) step(set codec.Selection, s *sxp.Step) codec.Selection {
	m.touched = m.touched[:0]
	for i := 0; i < len(set) && m.left >= 0; i++ {
		from := &set[i]
		whole := spans(from.Runs, m.all(from.Path))
		for to := range m.targets(from.Path, s) {
			reached := m.all(to)
			if !whole {
				reached = descend(from.Runs, m.doc.Nodes(from.Path), m.doc.Nodes(to))
			}
			if m.reached[to] != nil {
				reached = union(m.reached[to], reached)
			} else if len(reached) > 0 {
				m.touched = append(m.touched, to)
			}
			if m.reached[to] = reached; !m.spend(len(from.Runs) + len(reached)) {
				break
			}
		}
	}
	slices.Sort(m.touched)
	out := make(codec.Selection, len(m.touched))
	for i, path := range m.touched {
		out[i], m.reached[path] = codec.PathRuns{Path: path, Runs: m.reached[path]}, nil
	}
	return out
}
