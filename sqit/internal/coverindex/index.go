// Package coverindex finds, among very many queries, those that cover a given
// one or that it covers, without comparing it with each.
//
// A query needs some features of whatever it covers (names, runs of names,
// values, bounds), and offers some to whatever covers it. It is listed under
// one feature that it needs, its anchor, and under those that it offers. Its
// coverers are then anchored at features it offers, and what it covers is in
// the shortest list among its needs. Bloom signatures rule out most candidates, and
// sxp.Covers proves each one that is left.
package coverindex

import (
	"iter"
	"math"
	"slices"

	"github.com/twigcast/twigcast/sxp"
)

// ID names a query. The caller chooses them, small and not negative.
type ID int32

const maxID = ID(math.MaxInt32)

type entry struct {
	query       *sxp.Query // nil for an ID not in use
	need, offer signature
}

// Index is a set of queries. The zero value is empty.
type Index struct {
	entries []entry
	// An anchor's bound is complemented, so that a scan upwards from an
	// offered bound meets the tightest bounds that it satisfies first.
	anchors  postings[uint64] // with the folded signature of their needs
	offers   postings[struct{}]
	anchored [classes]bool // a class that never held an anchor is not searched
}

// Query returns the query with an ID, or nil.
func (ix *Index) Query(id ID) *sxp.Query {
	if id < 0 || int(id) >= len(ix.entries) {
		return nil
	}
	return ix.entries[id].query
}

// Add files a query under an ID that is not in use.
func (ix *Index) Add(id ID, p *Profile) {
	for int(id) >= len(ix.entries) {
		ix.entries = append(ix.entries, entry{})
	}
	ix.entries[id] = p.entry
	for _, needs := range p.needs {
		f := ix.chooseAnchor(needs)
		ix.anchored[f.class] = true
		ix.anchors.add(posting[uint64]{p.need.folded(), key{f.hash, ^f.bound, id}})
	}
	for _, f := range p.offered {
		if f.class.posted() {
			ix.offers.add(posting[struct{}]{key: key{f.hash, f.bound, id}})
		}
	}
}

// chooseAnchor returns the feature with the fewest anchors, preferring any
// value to any name, since far fewer queries offer it.
func (ix *Index) chooseAnchor(needs []feature) feature {
	best, fewest := needs[0], math.MaxInt
	for _, f := range needs {
		if fewest == 0 || f.class == classAny || needs[0].class <= classRange && f.class > classRange {
			break
		}
		if n := ix.anchors.estimate(f.hash, 0); n < fewest {
			best, fewest = f, n
		}
	}
	return best
}

// Remove takes out a query that is in the index.
func (ix *Index) Remove(id ID) {
	p := Describe(ix.entries[id].query)
	ix.entries[id] = entry{}
	for _, needs := range p.needs {
		for _, f := range needs {
			ix.anchors.remove(key{f.hash, ^f.bound, id})
		}
	}
	for _, f := range p.offered {
		if f.class.posted() {
			ix.offers.remove(key{f.hash, f.bound, id})
		}
	}
}

// Search describes one look-up.
type Search struct {
	*Profile
	// Effort is how many proofs in a row may fail in one list. The whole
	// search allows wholeEffort times that, and a candidate passed over without
	// a proof counts as 1/skipsPerProof. So the cost follows the number of
	// hits, at the price of missing some among very many that look alike.
	Effort int
	// Only, if not nil, picks the queries that are of interest.
	Only func(ID) bool
	// Among, if not nil, gives the candidates, in place of the index's lists.
	Among iter.Seq[ID]
	// CutShort, if not nil, is set when a list is left for lack of effort.
	CutShort *bool
}

const (
	wholeEffort   = 4
	skipsPerProof = 32
)

// Covering yields queries that cover the one searched for, those that share a
// value with it first.
func (ix *Index) Covering(s Search) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		r := run{ix: ix, Search: s, covering: true, yield: yield}
		if s.Among != nil {
			r.scan(s.Among)
			return
		}
		for _, f := range s.offered {
			if ix.anchored[f.class] && !r.scanAnchors(f) {
				return
			}
		}
	}
}

// Covered yields queries that the one searched for covers.
func (ix *Index) Covered(s Search) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		r := run{ix: ix, Search: s, yield: yield}
		if s.Among != nil {
			r.scan(s.Among)
			return
		}
		for _, needs := range s.needs {
			if !r.scan(ix.shortestList(needs)) {
				return
			}
		}
	}
}

func (ix *Index) shortestList(needs []feature) iter.Seq[ID] {
	const shortEnough = 8
	var best feature
	fewest := math.MaxInt
	for _, f := range needs {
		if f.class.posted() && fewest > shortEnough {
			if n := ix.offers.estimate(f.hash, f.bound); n < fewest {
				best, fewest = f, n
			}
		}
	}
	if fewest < math.MaxInt {
		return func(yield func(ID) bool) {
			for some := range ix.offers.from(best.hash, best.bound) {
				for _, p := range some {
					if !yield(p.id) {
						return
					}
				}
			}
		}
	}
	return func(yield func(ID) bool) {
		for id := range ix.entries {
			if ix.entries[id].query != nil && !yield(ID(id)) {
				return
			}
		}
	}
}

// run is the state of a search.
type run struct {
	Search
	ix       *Index
	covering bool
	yield    func(ID) bool
	wasted   int  // since the last hit, in candidates passed over
	limit    int  // on wasted, in the present list
	ended    bool // by the caller

	// The candidates that have had their proof. Most searches have only a few.
	tried     []ID
	triedMore map[ID]bool
}

// scan tries the candidates of one list, and reports whether to go on.
func (r *run) scan(list iter.Seq[ID]) bool {
	r.beginList()
	for id := range list {
		if !r.try(id) {
			break
		}
	}
	return r.goesOn()
}

// scanAnchors is scan for the queries that are anchored at a feature.
func (r *run) scanAnchors(f feature) bool {
	r.beginList()
	lacking := ^r.offer.folded()
	for some := range r.ix.anchors.from(f.hash, ^f.bound) {
		for i := range some {
			if p := &some[i]; p.summary&lacking != 0 {
				r.wasted++
			} else if !r.hasEffort() || !r.try(p.id) {
				return r.goesOn()
			}
		}
		if !r.hasEffort() {
			break
		}
	}
	return r.goesOn()
}

func (r *run) beginList() {
	allowed := r.Effort * skipsPerProof
	r.limit = min(r.wasted+allowed, wholeEffort*allowed)
}

func (r *run) goesOn() bool { return !r.ended && r.wasted < wholeEffort*r.Effort*skipsPerProof }

func (r *run) hasEffort() bool {
	if r.wasted >= r.limit && r.CutShort != nil {
		*r.CutShort = true
	}
	return r.wasted < r.limit
}

// try yields a candidate if it can be proved, and reports whether to go on with its list.
func (r *run) try(id ID) bool {
	r.wasted++
	if (r.Only == nil || r.Only(id)) && r.plausible(&r.ix.entries[id]) && r.isNew(id) {
		if r.prove(r.ix.entries[id].query) {
			r.wasted, r.limit, r.ended = 0, r.Effort*skipsPerProof, !r.yield(id)
		} else {
			r.wasted += skipsPerProof
		}
	}
	return !r.ended && r.hasEffort()
}

// isNew reports true once for each candidate.
func (r *run) isNew(id ID) bool {
	const few = 32
	if slices.Contains(r.tried, id) || r.triedMore[id] {
		return false
	}
	switch {
	case r.tried == nil:
		r.tried = append(make([]ID, 0, few), id)
	case len(r.tried) < few:
		r.tried = append(r.tried, id)
	case r.triedMore == nil:
		r.triedMore = map[ID]bool{id: true}
	default:
		r.triedMore[id] = true
	}
	return true
}

func (r *run) plausible(e *entry) bool {
	if r.covering {
		return e.need.within(&r.offer)
	}
	return r.need.within(&e.offer)
}

func (r *run) prove(q *sxp.Query) bool {
	if r.covering {
		return sxp.Covers(q, r.query)
	}
	return sxp.Covers(r.query, q)
}
