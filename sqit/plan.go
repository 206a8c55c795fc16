package sqit

import (
	"cmp"
	"io"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/sxp"
)

// A Demand is a query and how often it is asked.
type Demand struct {
	Query     *sxp.Query
	Frequency int
}

// maxDemands is how many of the most frequent queries a plan is made for.
const maxDemands = 256

// Cut is [codec.Compress] into fragments that suit some queries. The options'
// Cutting gives their size and headers. Unless there are no demands, it reads src
// twice, by way of a temporary file if it cannot seek.
//
// It follows Kim and Kang, "A Method of XML Document Fragmentation for Reducing
// Time of XML Fragment Stream Query Processing". Subtrees that are too large are
// taken apart first. Then the subtrees at the queries' filter and result steps
// are taken out, and siblings that no query needs are merged, each if the cost
// model says that it pays.
func Cut(dst io.Writer, src io.Reader, o codec.Options, demands []Demand) error {
	if len(demands) == 0 {
		return codec.Compress(dst, src, o)
	}
	var kept spool.Spool
	defer kept.Close()
	src, rewind := kept.Rewindable(src)
	survey, err := codec.Survey(src, o)
	if err == nil {
		src, err = rewind()
	}
	if err != nil {
		return err
	}
	if o.Recover != nil {
		o.Recover = func(codec.Mend) {} // they have been reported
	}
	o.Cutting.Paths, o.Cutting.Rules = survey.Paths, newPlanner(survey, demands, o.Cutting.MaxSize, measuredCosts).plan()
	return codec.Compress(dst, src, o)
}

// costs are the terms of the cost model, in the time to read one byte of a fragment.
type costs struct {
	check float64 // for each fragment, to tell from its header whether it is relevant
	open  float64 // for each relevant one, besides its content: the paper's K
}

// measuredCosts come from BenchmarkFragmentCosts.
var measuredCosts = costs{check: 100, open: 3000}

// planningBudget bounds the paths that trials may visit, in all.
const planningBudget = 20_000_000

// A planner assigns paths to groups. A group is the nodes that may share
// fragments, and is named by the first path that was taken out into it.
type planner struct {
	*codec.Directory
	costs
	limit   float64
	demands []plannedDemand
	steps   []bool         // by path: it is a filter or result step
	keys    []bool         // by path: a query looks for one value there
	wanted  []bool         // by path: a query needs something at or below it
	roots   []codec.PathID // by path: the group that it was taken out into, or 0
	left    int
}

type plannedDemand struct {
	frequency float64
	needs     pathSet
}

func newPlanner(d *codec.Directory, demands []Demand, maxSize int, c costs) *planner {
	n := len(d.Paths)
	p := &planner{d, c, float64(maxSize), nil, make([]bool, n), make([]bool, n), make([]bool, n), make([]codec.PathID, n), planningBudget}
	demands = slices.SortedStableFunc(slices.Values(demands), func(a, b Demand) int { return cmp.Compare(b.Frequency, a.Frequency) })
	projection := newProjection(d)
	for _, demand := range demands[:min(len(demands), maxDemands, planningBudget/n)] {
		ix := New()
		ix.Insert(demand.Query)
		clear(projection.needs)
		clear(projection.done)
		projection.left, projection.keyed = DefaultBudget/maxDemands, nil
		projection.index(ix, func(*query) use { return needSubtree })
		needs := projection.needed()
		for _, k := range projection.keyed {
			needs = append(needs, k.needed...)
			for _, id := range k.leaves {
				p.keys[id] = true
			}
		}
		p.demands = append(p.demands, plannedDemand{float64(demand.Frequency), needs})
		for id, n := range projection.needs {
			p.steps[id] = p.steps[id] || n&isStep != 0
		}
		for _, id := range needs {
			for ; !p.wanted[id]; id = d.Paths[id].Parent {
				p.wanted[id] = true
			}
		}
	}
	return p
}

// groups returns each path's group.
func (p *planner) groups() []codec.PathID {
	groups := make([]codec.PathID, len(p.Paths))
	for id := 1; id < len(groups); id++ {
		groups[id] = cmp.Or(p.roots[id], groups[p.Paths[id].Parent])
	}
	return groups
}

// cost is Equation 7: over the queries, the frequency times Equation 6. That is
// a check for every fragment, and for each relevant one its opening and content.
//
// The paper has a fragment for each instance of a path that is taken out. Here a
// fragment is a run of the document. So neighbouring instances share one as far
// as they fit, and each such run also divides the fragment around it.
func (p *planner) cost() (total float64) {
	type tally struct{ runs, size float64 }
	groups, tallies := p.groups(), make([]tally, len(p.Paths))
	tallies[0].runs = 1
	for id := range p.Paths {
		tallies[groups[id]].size += float64(p.Stats[id].Size)
		if root := p.roots[id]; root != 0 {
			// Siblings that are merged stand next to each other, by and large.
			more := max(0, float64(p.Stats[id].Runs)-tallies[root].runs)
			tallies[root].runs += more
			tallies[groups[p.Paths[id].Parent]].runs += more
		}
	}
	fragments := func(t tally) float64 { return max(t.runs, t.size/p.limit) }
	all := 0.0
	for _, t := range tallies {
		all += fragments(t)
	}
	counted := make([]int, len(tallies))
	for i, demand := range p.demands {
		cost := p.check * all
		for _, id := range demand.needs {
			if group := groups[id]; counted[group] != i+1 {
				counted[group], cost = i+1, cost+tallies[group].size+p.open*fragments(tallies[group])
			}
		}
		total, p.left = total+demand.frequency*cost, p.left-len(demand.needs)
	}
	p.left -= 4 * len(p.Paths)
	return total
}

// takeOut moves paths into a group of their own if that costs less than before,
// and returns the cost after.
func (p *planner) takeOut(before float64, paths ...codec.PathID) float64 {
	if p.left < 0 || len(paths) == 0 {
		return before
	}
	for _, id := range paths {
		p.roots[id] = paths[0]
	}
	if after := p.cost(); after < before {
		return after
	}
	for _, id := range paths {
		p.roots[id] = 0
	}
	return before
}

func (p *planner) plan() (rules []codec.Rule) {
	subtree := make([]float64, len(p.Paths))
	for id, path := range slices.Backward(p.Paths) {
		if subtree[id] += float64(p.Stats[id].Size); id > 0 {
			subtree[path.Parent] += subtree[id]
		}
	}
	free := func(id codec.PathID) bool { return p.roots[id] == 0 && p.Paths[id].Kind == codec.Element }
	// Algorithm 1. The cutter takes each large instance apart by itself, so this
	// only tells the cost model where it will.
	large := make([]bool, len(p.Paths))
	for id, path := range p.Paths {
		if large[id] = free(codec.PathID(id)) && subtree[id] > p.limit*float64(path.Count); large[id] {
			p.roots[id] = codec.PathID(id)
		}
	}
	cost := p.cost()
	for id := range p.Paths { // Algorithm 3
		if p.steps[id] && free(codec.PathID(id)) {
			cost = p.takeOut(cost, codec.PathID(id))
		}
	}
	for id, path := range p.Paths { // Algorithm 4
		if p.wanted[id] {
			cost = p.takeOut(cost, slices.DeleteFunc(slices.Clone(path.Children), func(child codec.PathID) bool { return p.wanted[child] || !free(child) })...)
		}
	}
	for id := range p.roots {
		if large[id] {
			p.roots[id] = 0
		}
	}
	for id, group := range p.groups() {
		rules = append(rules, codec.Rule{Group: int(group), Key: p.keys[id]})
	}
	return rules
}
