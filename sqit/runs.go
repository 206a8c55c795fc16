package sqit

import (
	"slices"
	"sort"

	"github.com/twigcast/twigcast/codec"
)

// runs is a set of one path's ordinals. It is shared freely and never changed.
type runs = []codec.Run

func addOrdinal(rs runs, ordinal int) runs {
	return codec.AppendRun(rs, codec.Run{From: uint32(ordinal), To: uint32(ordinal + 1)})
}

// spans reports whether a is one run that holds all of b.
func spans(a, b runs) bool {
	return len(b) == 0 || len(a) == 1 && a[0].From <= b[0].From && a[0].To >= b[len(b)-1].To
}

// intersect searches the longer set, so a few nodes cost little against many.
func intersect(a, b runs) (out runs) {
	if spans(a, b) {
		return b
	} else if spans(b, a) {
		return a
	}
	if len(a) > len(b) {
		a, b = b, a
	}
	for _, r := range a {
		if len(b) > 0 && b[0].To <= r.From {
			b = b[sort.Search(len(b), func(i int) bool { return b[i].To > r.From }):]
		}
		for i := 0; i < len(b) && b[i].From < r.To; i++ {
			out = codec.AppendRun(out, codec.Run{From: max(r.From, b[i].From), To: min(r.To, b[i].To)})
		}
	}
	return out
}

func union(a, b runs) runs {
	if spans(a, b) {
		return a
	} else if spans(b, a) {
		return b
	}
	out := make(runs, 0, len(a)+len(b))
	for len(a)+len(b) > 0 {
		if len(a) == 0 || len(b) > 0 && b[0].From < a[0].From {
			a, b = b, a
		}
		out, a = codec.AppendRun(out, a[0]), a[1:]
	}
	return out
}

func complement(rs runs, count int) (out runs) {
	at := uint32(0)
	for _, r := range rs {
		out, at = codec.AppendRun(out, codec.Run{From: at, To: r.From}), r.To
	}
	return codec.AppendRun(out, codec.Run{From: at, To: uint32(count)})
}

func unionSets(a, b codec.Selection) codec.Selection {
	out := make(codec.Selection, 0, len(a)+len(b))
	for len(a)+len(b) > 0 {
		if len(a) == 0 || len(b) > 0 && b[0].Path < a[0].Path {
			a, b = b, a
		}
		if last := len(out) - 1; last >= 0 && out[last].Path == a[0].Path {
			out[last].Runs = union(out[last].Runs, a[0].Runs)
		} else {
			out = append(out, a[0])
		}
		a = a[1:]
	}
	return out
}

// seek returns the first index at or after from whose node is not before target.
// It gallops, so a short move is cheap and a long one logarithmic.
func seek(nodes []codec.Node, from int, target codec.Node) int {
	stride := 1
	for from+stride <= len(nodes) && nodes[from+stride-1] < target {
		from, stride = from+stride, 2*stride
	}
	i, _ := slices.BinarySearch(nodes[from:min(len(nodes), from+stride-1)], target)
	return from + i
}

// descend returns the nodes of a lower path that lie in some nodes of an upper
// one. Each lies in the last upper node before it, so no parent links are needed.
func descend(rs runs, upper, lower []codec.Node) (out runs) {
	at := 0
	for _, r := range rs {
		from := seek(lower, at, upper[r.From])
		if at = len(lower); int(r.To) < len(upper) {
			at = seek(lower, from, upper[r.To])
		}
		out = codec.AppendRun(out, codec.Run{From: uint32(from), To: uint32(at)})
	}
	return out
}

// eachOwner calls visit for each node of an upper path that holds any of some
// nodes of a lower one, with the first of those. It may repeat an owner.
func eachOwner(rs runs, upper, lower []codec.Node, visit func(owner, first int)) {
	next := 0 // the upper node after the last owner
	for _, r := range rs {
		for at := int(r.From); at < int(r.To); at = seek(lower, at, upper[next]) {
			next = seek(upper, next, lower[at])
			if visit(next-1, at); next == len(upper) {
				return
			}
		}
	}
}
