package codec

import (
	"cmp"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/cockroachdb/apd/v3"
)

// A Ranking is a document's element paths in the order of their intervals.
//
// Each tag owns a share of [0, 1), and a path narrows its last tag's share by
// its parent's interval (Equations 2 to 4 of Zhou et al.). So the paths that
// end in the same steps lie side by side, and those steps are a Range of ranks.
// The decimals are exact and are worked out once a path; matching then compares
// integers only.
type Ranking struct {
	doc     *Document
	tags    []Tag
	shares  []share  // by tag
	tagOf   []int32  // by path
	paths   []PathID // by rank
	ranks   []int32  // by path; -1 for the root
	parents []int32  // by rank: the parent's, ascending within each tag
}

// A Range is the ranks From to To-1.
type Range struct{ From, To int32 }

// A Tag is an element name, with the paths that end in it.
type Tag struct {
	Space, Local string
	Paths        Range
}

// share is a tag's interval by Equation 2.
type share struct{ min, probability apd.Decimal }

// Ranking returns the document's ranking, which is built on first use.
func (d *Document) Ranking() *Ranking { return d.ranking() }

func (d *Document) rank() *Ranking {
	r := &Ranking{doc: d, tagOf: make([]int32, len(d.paths)), ranks: make([]int32, len(d.paths))}
	var counts []int64
	known := map[[2]string]int32{}
	for id := range d.paths {
		p := &d.paths[id]
		if p.Kind != Element {
			continue
		}
		tag, ok := known[[2]string{p.Space, p.Local}]
		if !ok {
			tag = int32(len(r.tags))
			known[[2]string{p.Space, p.Local}] = tag
			r.tags, counts = append(r.tags, Tag{Space: p.Space, Local: p.Local}), append(counts, 0)
		}
		r.tagOf[id] = tag
		counts[tag] += int64(p.Count)
		r.paths = append(r.paths, PathID(id))
	}
	r.shares = shares(counts)

	// Written out, decimals below 1 sort as text. Intervals nest or are apart,
	// so of two that start together the shorter path's is the wider.
	mins, digits := make([]apd.Decimal, len(d.paths)), make([]string, len(d.paths))
	for _, id := range r.paths {
		r.shares[r.tagOf[id]].narrow(&mins[id], &mins[d.paths[id].Parent])
		digits[id] = decimalText(&mins[id])
	}
	slices.SortFunc(r.paths, func(a, b PathID) int {
		return cmp.Or(strings.Compare(digits[a], digits[b]), d.paths[a].Depth-d.paths[b].Depth)
	})
	r.ranks[0] = -1
	for rank, id := range r.paths {
		r.ranks[id] = int32(rank)
		tag := &r.tags[r.tagOf[id]].Paths
		if tag.To == 0 {
			tag.From = int32(rank)
		}
		tag.To = int32(rank + 1)
	}
	r.orderTies(digits)
	return r
}

// orderTies handles paths that differ only in their prefixes and so have equal
// intervals. It sorts each such group by parent, shallow groups first, which
// keeps the parents of a tag's paths ascending.
func (r *Ranking) orderTies(digits []string) {
	paths := r.doc.paths
	var ties []Range
	for from, to := 0, 1; from < len(r.paths); from, to = to, to+1 {
		first := r.paths[from]
		for to < len(r.paths) && paths[r.paths[to]].Depth == paths[first].Depth && digits[r.paths[to]] == digits[first] {
			to++
		}
		if to > from+1 {
			ties = append(ties, Range{int32(from), int32(to)})
		}
	}
	slices.SortFunc(ties, func(a, b Range) int { return paths[r.paths[a.From]].Depth - paths[r.paths[b.From]].Depth })
	for _, tie := range ties {
		group := r.paths[tie.From:tie.To]
		slices.SortFunc(group, func(a, b PathID) int { return cmp.Compare(r.ranks[paths[a].Parent], r.ranks[paths[b].Parent]) })
		for i, id := range group {
			r.ranks[id] = tie.From + int32(i)
		}
	}
	r.parents = make([]int32, len(r.paths))
	for rank, id := range r.paths {
		r.parents[rank] = r.ranks[paths[id].Parent]
	}
}

// shares divides [0, 1) among tags by frequency. Probabilities are rounded to
// a number of decimals that leaves each above 0 and below 1.
func shares(counts []int64) []share {
	decimals := len(strconv.Itoa(len(counts))) + 1
	whole, total := int64(1), int64(0)
	for range decimals {
		whole *= 10
	}
	for _, count := range counts {
		total += count
	}
	units, used := make([]int64, len(counts)), int64(0)
	for i, count := range counts {
		units[i] = min(max(1, count*whole/total), whole-1)
		used += units[i]
	}
	// The rare tags were rounded up at the cost of the common ones.
	for i := 0; used > whole; i++ {
		cut := min(used-whole, units[i]-1)
		units[i], used = units[i]-cut, used-cut
	}
	all, start := make([]share, len(counts)), int64(0)
	for i := range all {
		all[i].min.SetFinite(start, -int32(decimals))
		all[i].probability.SetFinite(units[i], -int32(decimals))
		start += units[i]
	}
	return all
}

// narrow is Equations 3 and 4: it maps a bound of the parent into the share.
func (s *share) narrow(bound, parent *apd.Decimal) {
	// BaseContext never rounds, and the depth limit keeps exponents in range,
	// so neither operation can fail.
	_, _ = apd.BaseContext.Mul(bound, &s.probability, parent)
	_, _ = apd.BaseContext.Add(bound, bound, &s.min)
}

func decimalText(d *apd.Decimal) string {
	return strings.TrimSuffix(strings.TrimRight(d.Text('f'), "0"), ".") // the text always has a point
}

// Interval returns an element path's interval [low, high) as exact decimals.
func (r *Ranking) Interval(path PathID) (low, high string) {
	var steps []PathID
	for ; path != 0; path = r.doc.paths[path].Parent {
		steps = append(steps, path)
	}
	from, to := apd.New(0, -1), apd.New(10, -1)
	for _, id := range slices.Backward(steps) {
		r.shares[r.tagOf[id]].narrow(from, from)
		r.shares[r.tagOf[id]].narrow(to, to)
	}
	return decimalText(from), decimalText(to)
}

// Tags returns the element names in order of first use. Callers must not
// change them.
func (r *Ranking) Tags() []Tag { return r.tags }

// Tag returns the index in Tags of an element path's last step.
func (r *Ranking) Tag(path PathID) int { return int(r.tagOf[path]) }

// Path returns the path of a rank.
func (r *Ranking) Path(rank int32) PathID { return r.paths[rank] }

// Rank returns an element path's rank. The root's is -1, which lets Narrow
// anchor an absolute path.
func (r *Ranking) Rank(path PathID) int32 { return r.ranks[path] }

// Narrow returns those of a tag's paths whose parents lie in a range. It is
// Equations 3 and 4 on ranks.
func (r *Ranking) Narrow(tag, parents Range) Range {
	own := r.parents[tag.From:tag.To]
	from := sort.Search(len(own), func(i int) bool { return own[i] >= parents.From })
	to := sort.Search(len(own), func(i int) bool { return own[i] >= parents.To })
	return Range{tag.From + int32(from), tag.From + int32(to)}
}
