package delivery

import (
	"cmp"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
)

// A Batch is what one holder has of some queries' results on consecutive small
// documents: all of them at the server, and at a peer one slice of each document with
// the results for itself and for those below it.
//
// Each query is one leaf of a Merkle tree, whose hash covers all of its results in the
// batch, in order. So one signature and one proof serve any number of documents, and a
// relay that drops, reorders or splices any of them is noticed.
//
// A batch may be used concurrently.
type Batch struct {
	trust       Trust
	first, last uint64
	documents   []*batchDocument // ascending; only those with a result
	leaves      []*batchLeaf
	byQuery     map[QueryID]*batchLeaf
	key         crypto.PrivKey // at the server
	size        int

	mu sync.Mutex // guards what follows, and what is worked out on first use in documents and leaves
	// trees is nil until the server has been asked for a proof, and at a peer that was
	// sent none. A peer has those with a leaf that it holds.
	trees map[int]*signedTree
	salt  []byte
	count int // of leaves in all trees
}

const (
	// smallDocument is the size up to which a document of one block goes in a batch.
	// A larger one is sent by itself, where it can be a delta.
	smallDocument = 16 << 10
	// A batch takes no further document once its load has reached MaxBatchLoad, and none
	// whose own is above MaxDocumentLoad. So its messages are within maxMessage, and a
	// small device is not sent much at once.
	MaxBatchLoad, MaxDocumentLoad = 1 << 20, 12 << 20
)

// Small reports whether a document's results can go in a batch.
func Small(doc *codec.Document) bool { return len(doc.Blocks()) == 1 && doc.Size() <= smallDocument }

// Load is at least the bytes that a small document adds to a message.
func Load(doc *codec.Document) int {
	const perPath = 8
	load, paths := 2*doc.Size(), doc.Paths()
	for i := 1; i < len(paths); i++ {
		p := &paths[i]
		if load += perPath + len(p.Local) + len(p.Prefix); p.Prefix != "" || p.Space != paths[p.Parent].Space {
			load += len(p.Space)
		}
	}
	return load
}

// ResultLoad is at least the bytes that a result adds to a message, besides its document.
func ResultLoad(r sqit.Result) int {
	const perLeaf, perItem = 48, 6
	load := perLeaf + perItem*r.Nodes.Count()
	for _, a := range r.Atoms {
		load += 4*perItem + len(a.Kind) + len(a.Name) + len(a.Text)
	}
	if r.Err != nil {
		load += len(r.Err.Error())
	}
	return load
}

type batchDocument struct {
	seq   uint64
	block *codec.Block    // nil if none of the results has nodes
	cuts  []*cut          // the first few that were made
	byKey map[string]*cut // the rest, until Batch.unlock
}

// A batchLeaf is all that the server says of one query.
type batchLeaf struct {
	index   int // among those of all trees
	query   QueryID
	after   uint64
	results []batchResult
	hash    hash
	share   float64 // the sum of its slices' shares of their documents, once it is hashed
	// verified is false for a query below the holder, until its results have been
	// found to have the leaf's hash.
	verified bool
}

type batchResult struct {
	doc   *batchDocument
	nodes codec.Selection // local to doc.block
	extra []byte
}

// NewBatch starts a batch at the server. Add its queries, and then its results, before
// any other use.
func NewBatch(key crypto.PrivKey, channel string, first, last uint64) *Batch {
	return &Batch{trust: Trust{Channel: channel}, first: first, last: last, key: key, byQuery: map[QueryID]*batchLeaf{}}
}

// AddQuery adds a query that will get at least one result, and has none between a
// position and the batch. Proofs are shortest when the queries below one relay are
// added one after the other.
func (b *Batch) AddQuery(query QueryID, after uint64) {
	l := &batchLeaf{index: len(b.leaves), query: query, after: after, verified: true}
	b.leaves, b.byQuery[query] = append(b.leaves, l), l
}

// AddResult adds a result on a document that is Small. Documents must come in order.
func (b *Batch) AddResult(query QueryID, seq uint64, doc *codec.Document, result sqit.Result) {
	if n := len(b.documents); n == 0 || b.documents[n-1].seq != seq {
		b.documents = append(b.documents, &batchDocument{seq: seq, block: doc.Blocks()[0]})
	}
	l := b.byQuery[query]
	// The paths of a document of one block have the block's numbers.
	l.results = append(l.results, batchResult{b.documents[len(b.documents)-1], result.Nodes, writeExtra(result)})
	b.size += perResult + len(l.results[len(l.results)-1].extra)
}

// perResult is about the memory of a result besides its document and its extra.
const perResult = 200

// Channel returns the channel that the documents are of.
func (b *Batch) Channel() string { return b.trust.Channel }

// First returns the number of the first document.
func (b *Batch) First() uint64 { return b.first }

// Last returns the number of the last document.
func (b *Batch) Last() uint64 { return b.last }

// Span implements Results.
func (b *Batch) Span(q QueryID) (Span, bool) {
	l := b.byQuery[q]
	if l == nil {
		return Span{}, false
	}
	return Span{l.after, l.results[len(l.results)-1].doc.seq}, true
}

// Queries implements Results.
func (b *Batch) Queries() []QueryID {
	queries := make([]QueryID, len(b.leaves))
	for i, l := range b.leaves {
		queries[i] = l.query
	}
	return queries
}

// Size implements Results. At the server it leaves out the documents.
func (b *Batch) Size() int { return b.size }

// CacheWeight implements Results. Small documents are quick to fetch again, and a fast
// feed would otherwise push everything else out.
func (b *Batch) CacheWeight() int64 { return 8 }

// HasTickets implements Results: a ticket would be longer than these results.
func (b *Batch) HasTickets() bool { return false }

// Relayable reports whether a peer that has received the results of some queries could
// serve a child from the batch.
func (b *Batch) Relayable(received int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trees != nil || len(b.leaves) > received
}

// Share implements Results. It is 0 until the batch is sealed.
func (b *Batch) Share(q QueryID) float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.byQuery[q].share / float64(b.last-b.first+1)
}

// Supplies implements Results.
func (b *Batch) Supplies(parent QueryID, queries []QueryID) []bool {
	b.mu.Lock()
	defer b.unlock()
	from, can := b.byQuery[parent], make([]bool, len(queries))
	for i, q := range queries {
		l := b.byQuery[q]
		can[i] = from != nil && l != nil && !slices.ContainsFunc(l.results, func(r batchResult) bool { return !from.holds(r) })
	}
	return can
}

// holds reports whether the leaf's result on the same document has all of another's nodes.
func (l *batchLeaf) holds(inner batchResult) bool {
	if len(inner.nodes) == 0 {
		return true
	}
	i, found := slices.BinarySearchFunc(l.results, inner.doc.seq, func(r batchResult, seq uint64) int { return cmp.Compare(r.doc.seq, seq) })
	if !found || len(l.results[i].nodes) == 0 {
		return false
	}
	_, ok := inner.doc.cut(l.results[i].nodes).rebase(inner.nodes)
	return ok
}

// A Result is a query's result on one document of a batch.
type Result struct {
	Seq   uint64
	Slice *codec.Document // nil when the result has no nodes
	Value sqit.Result
	Size  int // about its bytes in memory
}

// Results returns for each target its results, which must have been verified, in order.
func (b *Batch) Results(targets []Target) (all [][]Result, err error) {
	b.mu.Lock()
	defer b.unlock()
	all = make([][]Result, len(targets))
	for i := 0; i < len(targets) && err == nil; i++ {
		all[i], err = b.resultsOf(b.byQuery[targets[i].Query])
	}
	return all, err
}

func (b *Batch) resultsOf(l *batchLeaf) ([]Result, error) {
	if l == nil || !l.verified {
		return nil, ErrLacking
	}
	results := make([]Result, len(l.results))
	for i, r := range l.results {
		value, err := readExtra(r.extra)
		if err != nil {
			return nil, err
		}
		results[i] = Result{Seq: r.doc.seq, Value: value, Size: len(r.extra)}
		if len(r.nodes) == 0 {
			continue
		}
		block := r.doc.cut(r.nodes).block
		if _, err := checkSize(0, block, b.trust.Limits); err != nil {
			return nil, err
		}
		if results[i].Slice, err = codec.Assemble([]*codec.Block{block}, b.trust.Limits); err != nil {
			return nil, err
		}
		results[i].Value.Nodes, results[i].Size = block.Marked(), len(r.extra)+block.Memory()
	}
	return results, nil
}
