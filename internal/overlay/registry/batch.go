package registry

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
)

// A Batch is consecutive documents of a channel, evaluated for some queries: any
// number of small documents, or one large one. It never changes once it has been
// committed, and may then be read by any goroutine.
type Batch struct {
	Documents []Document
	// Matched has each query with a result, once.
	Matched []Matched
	// Results has those results ready to be sent to peers. It is nil if there are none.
	Results delivery.Results

	group   *Group // set when it holds the results of all of a group's queries
	added   time.Time
	sampled bool // placement is to be told the sizes of its results
}

// A Document is a stored document, and what was found in it.
type Document struct {
	Seq  uint64
	Time time.Time // when it was stored
	Doc  *codec.Document
	// Stored is its compressed size, less any fragments that were passed over.
	Stored int64
	// Partial is set when Doc lacks fragments that no query needed.
	Partial bool
	// Huge is set, along with Partial, when Doc is only the first block of a document that
	// is too large to hold. Its Matches then have no nodes: those have gone to Sealer.
	Huge   bool
	Sealer *delivery.Sealer
	// Matches is in an order that Result relies on: set it with SetMatches.
	Matches []Match
}

// SetMatches takes the matches in any order.
func (d *Document) SetMatches(matches []Match) {
	slices.SortFunc(matches, func(a, b Match) int { return cmp.Compare(a.Query.serial, b.Query.serial) })
	d.Matches = matches
}

// Result returns a query's result, and false if it has none.
func (d *Document) Result(q *Query) (sqit.Result, bool) {
	i, ok := slices.BinarySearchFunc(d.Matches, q.serial, func(m Match, serial uint64) int { return cmp.Compare(m.Query.serial, serial) })
	if !ok {
		return sqit.Result{}, false
	}
	return d.Matches[i].Result, true
}

// A Match is a query's result, or its error, on a document.
type Match struct {
	Query  *Query
	Result sqit.Result
}

// Matched sums up a query's results in a batch.
type Matched struct {
	Query       *Query
	First, Last uint64 // the documents of its first and last result
	Failed      bool   // one of them is an error
	// After is a position from which it has no result before First.
	After uint64
}

// First returns the number of the first document.
func (b *Batch) First() uint64 { return b.Documents[0].Seq }

// Last returns the number of the last document.
func (b *Batch) Last() uint64 { return b.Documents[len(b.Documents)-1].Seq }

// answers reports whether the batch has all of a query's results in its documents.
func (b *Batch) answers(q *Query) bool { return b != nil && b.group == q.group && q.since < b.First() }

// lastResult returns the last document with a result for a query, or 0.
func (b *Batch) lastResult(q *Query) uint64 {
	if b.Results == nil {
		return 0
	}
	span, _ := b.Results.Span(q.ID)
	return span.Last
}

// memory estimates the bytes that the batch takes.
func (b *Batch) memory() (size int64) {
	const perBatch, perMatch = 4 << 10, 300
	for _, d := range b.Documents {
		size += int64(perMatch * len(d.Matches))
		for _, block := range d.Doc.Blocks() {
			size += 2 * int64(block.Memory()) // and as much for the document's tables and the slices cut from it
		}
	}
	if b.Documents[0].Huge && b.Results != nil {
		size += int64(b.Results.Size())
	}
	if b.Results != nil {
		size *= b.Results.CacheWeight()
	}
	return perBatch + size
}

func (r *Registry) cache(g *Group, b *Batch) {
	b.group, b.added, g.cached = g, r.now, append(g.cached, b)
	r.batches.Put(b, struct{}{}, b.memory())
}

// Remember takes the document that a new group starts after. Newcomers start with
// it, and placement need not wait for the next one to know the channel's paths.
func (r *Registry) Remember(g *Group, head Document, now time.Time) {
	if r.now = now; g.running() && !r.IsDeleted(g.Channel, head.Seq) {
		r.cache(g, &Batch{Documents: []Document{head}})
		r.learn(g, head.Doc.Paths())
	}
}

// cachedFrom returns the index of the first cached batch that ends at or after a document.
func (g *Group) cachedFrom(seq uint64) int {
	return sort.Search(len(g.cached), func(i int) bool { return g.cached[i].Last() >= seq })
}

// cachedAt returns the cached batch that holds a document, or nil.
func (g *Group) cachedAt(seq uint64) *Batch {
	if i := g.cachedFrom(seq); i < len(g.cached) && g.cached[i].First() <= seq {
		return g.cached[i]
	}
	return nil
}

// CachedDocument returns a whole document if it is in the cache, and else nil.
func (r *Registry) CachedDocument(channel string, seq uint64) *Document {
	if ch := r.channels[channel]; ch != nil {
		for _, g := range ch.shared {
			if b := g.cachedAt(seq); b != nil && !b.Documents[seq-b.First()].Partial {
				return &b.Documents[seq-b.First()]
			}
		}
	}
	return nil
}

// mustKeep spares a group's newest batch for a while, whatever its size, since the
// links may not have picked it up yet.
func (r *Registry) mustKeep(b *Batch, _ struct{}) bool {
	return b.Last() == b.group.head && r.now.Sub(b.added) < r.config.Pace.Blocked()
}

// evicted is always given a group's oldest batch.
func evicted(b *Batch, _ struct{}) {
	g := b.group
	g.cached[0], g.cached = nil, g.cached[1:]
}
