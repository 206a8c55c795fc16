package delivery

// Results is what one holder has of some queries' results on consecutive
// documents, in a form that it can pass on. Its methods may be called concurrently.
type Results interface {
	// Span reports false for a query that has no result here.
	Span(QueryID) (Span, bool)
	// Queries returns those that have a result, in no order.
	Queries() []QueryID
	// Size returns about the bytes of memory that it takes.
	Size() int
	// CacheWeight is how many times its memory it counts for in a cache.
	CacheWeight() int64
	// HasTickets reports whether a ticket can stand in for a result.
	HasTickets() bool

	// The rest is for the server.

	// Share returns how much of the documents a query's results are, if that is known.
	Share(QueryID) float64
	// Supplies reports, for each of some queries, whether the holder of a parent
	// query's results can pass that query's on.
	Supplies(parent QueryID, queries []QueryID) []bool
}

// A Span says that all of a query's results after one document, up to Last, are at
// hand, and that Last has one.
type Span struct{ After, Last uint64 }

// A Target is a child's request, as a sender needs it.
type Target struct {
	Slot  uint64
	Query QueryID
	// Below has the queries whose results the child passes on. Repeats, and those
	// without a result, do no harm.
	Below []QueryID
	// Peers is about how many subscriptions wait for these results, the child's included.
	Peers int
	// Position is the last document of which the child needs nothing.
	Position uint64
	// Base is nil for a child that takes no deltas. The sender keeps it up to date.
	Base *Base
}

// Span implements Results.
func (d *Delivery) Span(q QueryID) (Span, bool) {
	after, ok := d.After(q)
	if !ok {
		return Span{}, false
	}
	return Span{after, d.seq}, true
}

// CacheWeight implements Results.
func (d *Delivery) CacheWeight() int64 { return 1 }

// HasTickets implements Results.
func (d *Delivery) HasTickets() bool { return true }
