package sqit

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// parallelSize is the size of document that repays more goroutines.
const parallelSize = 256 << 10

// An evaluation is one document's pass through an index.
type evaluation struct {
	*Index
	documentContext
	request
	first *matcher

	mu      sync.Mutex
	matches matchList
}

// A request is the part of an evaluation that the next one does not reuse.
type request struct {
	ctx    context.Context
	now    time.Time
	budget int64 // for each query
	shared sharedBudget

	streamed bool          // the streamIndex is to be used
	idle     chan *matcher // for further goroutines; nil stands for one not made yet

	chunked  bool // whatever the document's size
	noChunks bool
	finished func(chunk *prefixNode)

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
	// TotalBudget bounds the work of all queries together to a few times this, plus
	// 2,000 units for each. A query that needs less than an equal share of it is always
	// answered. Costlier ones get [ErrBudget] once it runs out; which of them do may
	// differ from call to call.
	TotalBudget int64
	// NoChunks evaluates as if the index were made without [WithChunks].
	NoChunks bool
}

// EvaluateContext is [Index.Evaluate] with options. Once the context ends, it
// returns the context's error within milliseconds, and the index stays usable.
func (ix *Index) EvaluateContext(ctx context.Context, doc *codec.Document, o EvaluateOptions) ([]Match, error) {
	e := ix.begin(doc)
	defer e.end()
	e.adjust(ctx, o)
	e.streamed = doc.Size() < maxStreamSize && e.hasFewerNodes(nodesPerQuery*len(ix.queries))
	matches := e.run()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return matches, nil
}

func (e *evaluation) adjust(ctx context.Context, o EvaluateOptions) {
	e.ctx, e.now, e.noChunks = ctx, o.Now, o.NoChunks
	if o.Budget > 0 {
		e.budget += o.Budget - e.options.budget
	}
	e.shared.total, e.shared.share = o.TotalBudget, max(minShare, o.TotalBudget/int64(1+len(e.queries)))
}

func (d *documentContext) hasFewerNodes(than int) bool {
	for i := 0; i < len(d.paths) && than > 0; i++ {
		than -= d.paths[i].Count
	}
	return than > 0
}

// begin starts an evaluation, which end must follow.
func (ix *Index) begin(doc *codec.Document) *evaluation {
	e := ix.spare
	ix.spare = nil
	if e == nil {
		e = &evaluation{Index: ix}
		e.literals = &ix.literals
		e.first = newMatcher(&e.documentContext)
	}
	e.open(doc)
	e.first.open()
	e.ctx, e.budget = context.Background(), ix.budget+budgetPerByte*int64(doc.Size())
	return e
}

// end keeps the memory of a small document's evaluation for the next.
func (e *evaluation) end() {
	const mostKept = 1 << 12 // a map is cleared in time that follows the most that it has held
	if !e.small || len(e.first.truths) > mostKept || len(e.paths) > mostKept {
		return
	}
	e.close()
	e.matches.reset()
	clear(e.first.truths)
	e.request, e.first.ctx = request{}, nil
	e.spare = e
}

func (e *evaluation) run() []Match {
	large := e.doc.Size() > parallelSize
	e.small, e.first.ctx = e.streamed || !large && !e.chunked, e.ctx
	switch {
	case e.streamed && e.visitCandidates():
	case e.small:
		e.first.left = e.budget
		e.visit(e.first, e.root, rootSet, nil)
	case e.chunked || e.chunks > 0 && !e.noChunks:
		e.visitChunks()
	default:
		e.visitInParallel()
	}
	for _, q := range e.uncovered {
		e.matches.placeOf(q)
	}

	var alone []int
	for i := range e.matches.list {
		if m := &e.matches.list[i]; !m.exact {
			alone = append(alone, i)
			if e.partial != nil && !e.staysInRecords(m.query.Syntax()) {
				e.needsWhole.Store(true)
			}
		}
	}
	if e.needsWhole.Load() {
		return nil
	}
	if len(alone) > 0 {
		if e.now.IsZero() {
			e.now = time.Now()
		}
		e.evaluateEach(alone)
	}
	return e.matches.sorted()
}

func (e *evaluation) newMatcher() *matcher {
	m := newMatcher(&e.documentContext)
	m.ctx = e.ctx
	return m
}

func (e *evaluation) visitInParallel() {
	e.share()
	e.idle = make(chan *matcher, runtime.GOMAXPROCS(0))
	for range cap(e.idle) - 1 {
		e.idle <- nil
	}
	all := new(job)
	e.first.job, e.first.left = all, e.budget
	e.visit(e.first, e.root, rootSet, nil)
	e.idle <- e.first
	all.helpers.Wait()
}

// visit hands a node's set to its queries, and tries its children within it. The
// node's place among the chunks is nil unless some of that belongs to other chunks.
func (e *evaluation) visit(m *matcher, n *node, set codec.Selection, at *prefixNode) {
	if n.ends != nil && e.touchesPartial(set) {
		return
	}
	if n.ends != nil && (at == nil || at.owner == m.job.chunk) {
		e.record(m, n, set)
	}
	e.tryAll(m, m.left, n.children, set, at)
}

// visitMarked is visit for the marked nodes alone.
func (e *evaluation) visitMarked(m *matcher, i int32, set codec.Selection) {
	marks, left := e.stream.marks, m.left
	if marks[i].candidate {
		e.record(m, marks[i].node, set)
	}
	for child := marks[i].firstChild; child != 0 && !m.stopped; child = marks[child].nextSibling {
		depth := len(m.sets)
		if within := e.narrow(m, left, marks[child].node, set); len(within) > 0 || m.left < 0 {
			e.visitMarked(m, child, within)
		}
		m.sets = m.sets[:depth]
	}
}

// tryAll gives half of what remains to another goroutine whenever one is idle.
func (e *evaluation) tryAll(m *matcher, left int64, children []*node, set codec.Selection, at *prefixNode) {
	const worthSharing = 4
	for ; len(children) > 0 && !m.stopped; children = children[1:] {
		if len(children) >= worthSharing && len(e.idle) > 0 && e.handOver(m, left, children[len(children)/2:], set, at) {
			children = children[:len(children)/2]
		}
		if at, ok := m.job.enter(children[0], at); ok {
			depth := len(m.sets)
			if within := e.narrow(m, left, children[0], set); len(within) > 0 || m.left < 0 {
				e.visit(m, children[0], within, at)
			}
			m.sets = m.sets[:depth]
		}
	}
}

// handOver has an idle goroutine try some children, and reports whether there was one.
func (e *evaluation) handOver(m *matcher, left int64, children []*node, set codec.Selection, at *prefixNode) bool {
	select {
	case other := <-e.idle:
		shared, own := m.job, append(codec.Selection(nil), set...) // set is on m's stack
		shared.helpers.Go(func() {
			if other == nil {
				other = e.newMatcher()
			}
			other.job = shared
			e.tryAll(other, left, children, own, at)
			e.idle <- other
		})
		return true
	default:
		return false
	}
}

// narrow evaluates a node within its parent's set, on the budget that its own
// ancestors have left. Once that is spent, all below it get the error.
func (e *evaluation) narrow(m *matcher, left int64, n *node, set codec.Selection) (within codec.Selection) {
	left = e.shared.allow(left)
	m.left = left
	switch {
	case left < 0:
	case n.cond == nil:
		within = m.step(set, &n.link.Step)
	case !e.touchesPartial(set):
		within = m.filter(set, n.cond)
	}
	e.shared.charge(left - m.left)
	return within
}

// record notes the result of the patterns that end at a node.
func (e *evaluation) record(m *matcher, n *node, set codec.Selection) {
	var kept codec.Selection
	err := ErrBudget
	if m.left >= 0 {
		kept, err = m.newSet(len(set)), nil
		copy(kept, set)
	}
	if !e.small {
		e.mu.Lock()
		defer e.mu.Unlock()
	}
	for b := n.ends; b != nil; b = b.next {
		e.matches.add(b.query, kept, err)
	}
}
