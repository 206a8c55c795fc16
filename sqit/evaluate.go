package sqit

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// A Match is a query's result on a document.
type Match struct {
	ID ID
	Result
}

// nodesPerQuery decides whether guards are worth their pass over the document:
// they are when it has fewer than this many nodes for each query.
const nodesPerQuery = 1

// parallelSize is the size of document that repays more goroutines.
const parallelSize = 256 << 10

// evaluation is one document's pass through an index.
type evaluation struct {
	*Index
	*subject
	ctx     context.Context
	now     time.Time
	budget  int64 // for each query
	shared  sharedBudget
	guarded bool
	idle    chan *matcher // for further goroutines; nil stands for one not made yet

	chunked  bool // whatever the document's size
	finished func(chunk *stop)

	mu      sync.Mutex
	matches []Match
	owners  []*query // by match

	partial    codec.Selection // see EvaluatePart
	needsWhole atomic.Bool
}

// Evaluate returns the queries that have a result or an error, in order of ID.
// Results share memory, so callers must not change them. Check the document's
// Err afterwards if it came from a file or a peer.
func (ix *Index) Evaluate(doc *codec.Document) []Match {
	matches, _ := ix.EvaluateContext(context.Background(), doc, EvaluateOptions{}) // only the context can fail
	return matches
}

// EvaluateOptions adjust one evaluation. The zero value changes nothing.
type EvaluateOptions struct {
	// Now is what now() gives, in place of the present.
	Now time.Time
	// Budget takes the place of the one from [WithBudget].
	Budget int64
	// TotalBudget bounds the work of all queries together to about three times this,
	// plus 2,000 units for each. A query that needs less than an equal share of it
	// is always answered. Costlier ones get [ErrBudget] once it runs out; which
	// of them do may differ from call to call.
	TotalBudget int64
}

// EvaluateContext is [Index.Evaluate] with options. Once the context ends, it
// returns the context's error within milliseconds, and the index stays usable.
func (ix *Index) EvaluateContext(ctx context.Context, doc *codec.Document, o EvaluateOptions) ([]Match, error) {
	e, nodes := ix.begin(doc), 0
	e.ctx, e.now = ctx, o.Now
	if o.Budget > 0 {
		e.budget += o.Budget - ix.budget
	}
	e.shared.total, e.shared.share = o.TotalBudget, max(minShare, o.TotalBudget/int64(1+len(ix.queries)))
	for i := range e.paths {
		nodes += e.paths[i].Count
	}
	e.guarded = nodes < nodesPerQuery*len(ix.queries) && doc.Size() < maxGuardedSize
	matches := e.run()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return matches, nil
}

func (ix *Index) begin(doc *codec.Document) *evaluation {
	ix.round++
	return &evaluation{Index: ix, subject: newSubject(doc), ctx: context.Background(), budget: ix.budget + budgetPerByte*int64(doc.Size())}
}

func (e *evaluation) newMatcher() *matcher {
	m := newMatcher(e.subject)
	m.ctx = e.ctx
	return m
}

func (e *evaluation) run() []Match {
	doc := e.doc
	e.guarded = e.guarded && e.markCandidates(doc)
	if e.chunked || e.chunks > 0 && !e.guarded && doc.Size() > parallelSize {
		e.visitChunks()
	} else {
		e.visitWhole()
	}
	for _, q := range e.free {
		e.record(q, Result{})
	}

	var alone []int
	for i, q := range e.owners {
		if exact, _ := q.Exact(); !exact {
			alone = append(alone, i)
			if e.partial != nil && !e.staysInRecords(q.Syntax()) {
				e.needsWhole.Store(true)
			}
		}
	}
	if e.needsWhole.Load() {
		return nil
	}
	if len(alone) > 0 && e.now.IsZero() {
		e.now = time.Now()
	}
	e.evaluateEach(alone)
	matches := slices.DeleteFunc(e.matches, func(m Match) bool { return m.Err == nil && len(m.Nodes)+len(m.Atoms) == 0 })
	slices.SortFunc(matches, func(a, b Match) int { return cmp.Compare(a.ID, b.ID) })
	return matches
}

func (e *evaluation) visitWhole() {
	if e.doc.Size() > parallelSize {
		e.idle = make(chan *matcher, runtime.GOMAXPROCS(0))
		for range cap(e.idle) - 1 {
			e.idle <- nil
		}
	}
	first, all := e.newMatcher(), new(job)
	first.job, first.left = all, e.budget
	e.visit(first, e.root, e.top(), nil)
	if e.idle != nil {
		e.idle <- first
	}
	all.helpers.Wait()
}

// visit hands a node's set to its queries, and tries its children within it. The
// stop is nil unless some of that belongs to other chunks.
func (e *evaluation) visit(m *matcher, n *node, set codec.Selection, at *stop) {
	result := Result{Nodes: set}
	if m.left < 0 {
		result = Result{Err: ErrBudget}
	}
	if n.ends != nil && e.touchesPartial(set) {
		return
	}
	for b := n.ends; b != nil && (at == nil || at.owner == m.job.chunk); b = b.next {
		e.record(b.query, result)
	}
	if !e.guarded {
		e.tryAll(m, m.left, n.children, set, at)
	} else if n.marked == e.round {
		for child, left := n.first, m.left; child != nil; child = child.following {
			e.try(m, left, child, set, at)
		}
	}
}

// tryAll gives half of what remains to another goroutine whenever one is idle.
func (e *evaluation) tryAll(m *matcher, left int64, children []*node, set codec.Selection, at *stop) {
	const worthSharing = 4
	for ; len(children) > 0; children = children[1:] {
		if len(children) >= worthSharing && len(e.idle) > 0 {
			select {
			case other := <-e.idle:
				half := children[len(children)/2:]
				children = children[:len(children)/2]
				shared := m.job
				shared.helpers.Go(func() {
					if other == nil {
						other = e.newMatcher()
					}
					other.job = shared
					e.tryAll(other, left, half, set, at)
					e.idle <- other
				})
			default:
			}
		}
		e.try(m, left, children[0], set, at)
	}
}

// try evaluates a node within its parent's set, on the budget that its own
// ancestors have left. Once that is spent, all below it get the error.
func (e *evaluation) try(m *matcher, left int64, n *node, set codec.Selection, at *stop) {
	at, ok := m.job.enter(n, at)
	if !ok || m.stopped {
		return
	}
	left = e.shared.allow(left)
	var within codec.Selection
	switch m.left = left; {
	case left < 0:
	case n.cond == nil:
		step := n.step()
		within = m.step(set, &step)
	case !e.touchesPartial(set):
		within = m.filter(set, n.cond)
	}
	e.shared.charge(left - m.left)
	if len(within) > 0 || m.left < 0 {
		e.visit(m, n, within, at)
	}
}

// record notes the result of one of a query's branches.
func (e *evaluation) record(q *query, r Result) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if q.matched != e.round {
		q.matched, q.place = e.round, len(e.matches)
		e.matches, e.owners = append(e.matches, Match{q.id, r}), append(e.owners, q)
		return
	}
	switch m := &e.matches[q.place]; {
	case m.Err != nil:
	case r.Err != nil:
		m.Result = r
	default:
		m.Nodes = unionSets(m.Nodes, r.Nodes)
	}
}
