package sqit

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/query/eval"
)

// DefaultBudget is the work that a query may do on a document, in units of about
// one node visited, besides an allowance that grows with the document.
const DefaultBudget = 50_000_000

// budgetPerByte is that allowance, for each byte of the document.
const budgetPerByte = 8

// WithBudget sets the work that one query may do on one document. A query that
// needs more gets an error for that document, and the others go on.
func WithBudget(units int64) Option { return func(o *options) { o.budget = units } }

// ErrBudget is, or is wrapped by, the error of a query that ran out of work.
var ErrBudget = eval.ErrBudget

// minShare is the work that a query may do however many share the total budget.
const minShare = 2000

// A sharedBudget bounds the work of all the steps and predicates in one evaluation.
// Until the total is spent, each query has its own full budget. From then on each
// has an equal share of as much again, which is enough for the cheap ones.
type sharedBudget struct {
	total, share int64 // a total of 0 is no bound
	spent        atomic.Int64
}

// allow returns how much a query may spend of what it has left.
func (b *sharedBudget) allow(left int64) int64 {
	if b.total > 0 && b.spent.Load() > b.total {
		return min(left, b.share)
	}
	return left
}

func (b *sharedBudget) charge(units int64) {
	if b.total > 0 {
		b.spent.Add(units)
	}
}

// evaluateEach gives their results to the matches at some places, whose queries
// must be evaluated alone.
//
// Under a total budget, costly queries must not use up what cheap ones need,
// whichever come first. So all start with an equal share of the total. Those
// that run out start again with a share of what is left, while that is a good deal
// more than they had.
func (e *evaluation) evaluateEach(places []int) {
	left, last := e.shared.total, int64(0)
	for len(places) > 0 && last < e.budget && e.ctx.Err() == nil {
		share := e.budget
		if e.shared.total > 0 {
			share = min(share, max(minShare, left/int64(len(places))))
		}
		if share < min(2*last, e.budget) {
			return
		}
		var spent atomic.Int64
		parallel.For(len(places), func(i int) {
			if e.ctx.Err() != nil {
				return
			}
			ev := eval.New(e.doc, share)
			ev.Now = e.now
			ev.Interrupt(e.ctx.Err)
			m := &e.matches.list[places[i]]
			m.Result = resultOf(ev, m.query.Query, e.doc)
			spent.Add(ev.Spent())
		})
		places = slices.DeleteFunc(places, func(i int) bool { return !errors.Is(e.matches.list[i].Err, ErrBudget) })
		left, last = left-spent.Load(), share
	}
}
