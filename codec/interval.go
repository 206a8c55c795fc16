package codec

import (
	"cmp"
	"slices"
	"sort"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/apd/v3"
)

// A Ranking is a document's element paths in the order of their intervals.
//
// Each tag owns a share of [0, 1), and a path narrows its last tag's share by
// its parent's interval (Equations 2 to 4 of Zhou et al.). So the paths that
// end in the same steps lie side by side, and those steps are a Range of ranks.
// Matching compares ranks only; Interval gives the exact decimals.
type Ranking struct {
	doc     *Document
	tags    []Tag
	shares  func() []share // by tag
	tagOf   []int32        // by path
	paths   []PathID       // by rank
	ranks   []int32        // by path; -1 for the root
	parents []int32        // by rank: the parent's, ascending within each tag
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
	r.shares = sync.OnceValue(func() []share { return shares(counts) })
	r.sortByInterval()
	r.ranks[0] = -1
	for rank, id := range r.paths {
		r.ranks[id] = int32(rank)
		tag := &r.tags[r.tagOf[id]].Paths
		if tag.To == 0 {
			tag.From = int32(rank)
		}
		tag.To = int32(rank + 1)
	}
	r.parents = make([]int32, len(r.paths))
	for rank, id := range r.paths {
		r.parents[rank] = r.ranks[d.paths[id].Parent]
	}
	return r
}

// sortByInterval sorts the paths by where their intervals start, wider ones first.
//
// An interval gains several digits with each step, so writing them all out would
// take memory in proportion to the paths times their depth. But an interval lies
// in its last tag's share, at the place of its parent's interval. Two intervals
// therefore compare as their tags do, read from the last step back to the root.
//
// That order is found by prefix doubling, as for a suffix array. If key orders
// the paths by their last n steps, then a path's key followed by that of its
// ancestor n steps up orders them by their last 2n.
func (r *Ranking) sortByInterval() {
	paths := r.doc.paths
	key, ancestor := make([]uint64, len(paths)), make([]PathID, len(paths)) // the root's stay 0
	depth := 0
	for _, id := range r.paths {
		key[id], ancestor[id] = uint64(r.tagOf[id])+1, paths[id].Parent
		depth = max(depth, paths[id].Depth)
	}
	for steps := 2; ; steps *= 2 {
		// A parent's ID is below its children's, so going backwards reads each
		// ancestor before it is overwritten.
		for id := len(paths) - 1; id > 0; id-- {
			key[id], ancestor[id] = key[id]<<32|key[ancestor[id]], ancestor[ancestor[id]]
		}
		slices.SortFunc(r.paths, func(a, b PathID) int { return cmp.Compare(key[a], key[b]) })
		var distinct, previous uint64
		for _, id := range r.paths {
			if key[id] != previous {
				distinct, previous = distinct+1, key[id]
			}
			key[id] = distinct
		}
		if distinct == uint64(len(r.paths)) {
			return
		}
		if steps >= depth {
			break
		}
	}
	// Paths that differ only in their prefixes have equal intervals. In preorder
	// they follow their parents' order, which Narrow relies on.
	place := preorder(paths)
	slices.SortFunc(r.paths, func(a, b PathID) int { return cmp.Or(cmp.Compare(key[a], key[b]), cmp.Compare(place[a], place[b])) })
}

// preorder returns each path's place in a depth-first walk of the path tree.
func preorder(paths []Path) []int32 {
	place, descendants := make([]int32, len(paths)), make([]int32, len(paths))
	for id := len(paths) - 1; id > 0; id-- {
		parent := paths[id].Parent
		place[id] = descendants[parent] + 1 // relative to the parent, for now
		descendants[parent] += descendants[id] + 1
	}
	for id := 1; id < len(paths); id++ {
		place[id] += place[paths[id].Parent]
	}
	return place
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
		r.shares()[r.tagOf[id]].narrow(from, from)
		r.shares()[r.tagOf[id]].narrow(to, to)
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
