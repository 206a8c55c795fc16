package sqit

import (
	"slices"
	"sort"

	"github.com/twigcast/twigcast/codec"
)

// runs is a set of one path's ordinals. It is shared freely and never changed.
type runs = []codec.Run

// shortRuns bounds the ordinals of the runs that are made once for all documents.
const shortRuns = 32

var sharedRuns = func() (all [shortRuns][shortRuns]codec.Run) {
	for from := range all {
		for to := range all[from] {
			all[from][to] = codec.Run{From: uint32(from), To: uint32(to)}
		}
	}
	return all
}()

// oneRun allocates only for a run that reaches beyond a path's first few nodes.
func oneRun(r codec.Run) runs {
	if r.To < shortRuns {
		return sharedRuns[r.From][r.To : r.To+1 : r.To+1]
	}
	return runs{r}
}

// A runBuilder makes a set from runs that come in order of their starts.
type runBuilder struct {
	earlier runs
	last    codec.Run
}

func (b *runBuilder) add(from, to uint32) {
	switch {
	case from >= to:
	case b.last.To == 0:
		b.last = codec.Run{From: from, To: to}
	case b.last.To >= from:
		b.last.To = max(b.last.To, to)
	default:
		if b.earlier == nil {
			b.earlier = make(runs, 0, 4)
		}
		b.earlier, b.last = append(b.earlier, b.last), codec.Run{From: from, To: to}
	}
}

func (b *runBuilder) addOrdinal(ordinal int) { b.add(uint32(ordinal), uint32(ordinal+1)) }

func (b *runBuilder) runs() runs {
	switch {
	case b.earlier != nil:
		return append(b.earlier, b.last)
	case b.last.To == 0:
		return nil
	}
	return oneRun(b.last)
}

// spans reports whether a is one run that holds all of b.
func spans(a, b runs) bool {
	return len(b) == 0 || len(a) == 1 && a[0].From <= b[0].From && a[0].To >= b[len(b)-1].To
}

// intersect searches the longer set, so a few nodes cost little against many.
func intersect(a, b runs) runs {
	if spans(a, b) {
		return b
	} else if spans(b, a) {
		return a
	}
	if len(a) > len(b) {
		a, b = b, a
	}
	var out runBuilder
	for _, r := range a {
		if len(b) > 0 && b[0].To <= r.From {
			b = b[sort.Search(len(b), func(i int) bool { return b[i].To > r.From }):]
		}
		for i := 0; i < len(b) && b[i].From < r.To; i++ {
			out.add(max(r.From, b[i].From), min(r.To, b[i].To))
		}
	}
	return out.runs()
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

func complement(rs runs, count int) runs {
	var out runBuilder
	at := uint32(0)
	for _, r := range rs {
		out.add(at, r.From)
		at = r.To
	}
	out.add(at, uint32(count))
	return out.runs()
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
func descend(rs runs, upper, lower []codec.Node) runs {
	var out runBuilder
	at := 0
	for _, r := range rs {
		from := seek(lower, at, upper[r.From])
		at = len(lower)
		if int(r.To) < len(upper) {
			at = seek(lower, from, upper[r.To])
		}
		out.add(uint32(from), uint32(at))
	}
	return out.runs()
}

// eachOwner calls visit for each node of an upper path that holds any of some
// nodes of a lower one, with the first of those. It may repeat an owner.
func eachOwner(rs runs, upper, lower []codec.Node, visit func(owner, first int)) {
	next := 0 // the upper node after the last owner
	for _, r := range rs {
		for at := int(r.From); at < int(r.To); at = seek(lower, at, upper[next]) {
			next = seek(upper, next, lower[at])
			visit(next-1, at)
			if next == len(upper) {
				return
			}
		}
	}
}
