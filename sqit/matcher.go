package sqit

import (
	"context"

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
	covered []bool   // by path: all that lies below has been reached
	places  []int32  // by path: one past its place in the set that the step is from
	bitmap  []uint64 // by path, for sorting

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
	m.places, m.bitmap = resize(m.places, len(m.paths)), resize(m.bitmap, len(m.paths)/64+1)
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
