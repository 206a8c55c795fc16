package sqit

import (
	"cmp"

	"github.com/twigcast/twigcast/sxp"
)

// A Schedule is how a [Sieve] goes about deciding matches. The answers are the
// same under all of them, and the zero value measures best.
type Schedule struct {
	Policy Policy
	// Window is how many relevant fragments are waited for before the best of
	// them is tried: 4,096 if zero, and no more than fill 32 MiB.
	Window int
	// These keep trying fragments for a part of a query that is already known
	// to hold, or to fail.
	KeepRedundant, KeepUnnecessary bool
}

const (
	defaultWindow = 4096
	windowBytes   = 32 << 20
)

// A Policy orders the fragments in a window.
type Policy uint8

// The policies of Chan and Ni, "Content-based Dissemination of Fragmented XML
// Data". Each breaks ties in document order.
const (
	MostCritical       Policy = iota // first those of the step that the fewest fragments can match
	MostSpecific                     // first those whose steps have the most names above them
	MaximalMatching                  // first those with the most subtrees for their steps
	Topological                      // in document order, which has ancestors first
	ReverseTopological               // against it
)

// rank is a fragment's place under a policy. The lower goes first.
type rank struct {
	uncritical int
	value      float64
}

func (g *goals) compare(a, b int) int {
	return cmp.Or(cmp.Compare(g.ranks[a].uncritical, g.ranks[b].uncritical), cmp.Compare(g.ranks[a].value, g.ranks[b].value), cmp.Compare(a, b))
}

// queryStep is a node of a query's tree.
type queryStep struct {
	query *scheduled
	step  *sxp.Step
}

// eachStep visits one task for each step that a fragment is relevant to.
func (g *goals) eachStep(fragment int, seen map[queryStep]int, visit func(queryStep, *goal)) {
	for _, task := range g.tasks[fragment] {
		if key := (queryStep{task.query, task.step}); seen[key] != fragment+1 {
			seen[key] = fragment + 1
			visit(key, task)
		}
	}
}

func (g *goals) rank() {
	g.ranks = make([]rank, len(g.tasks))
	fragments, seen := map[queryStep]int{}, map[queryStep]int{}
	for fragment := range g.tasks {
		g.eachStep(fragment, seen, func(s queryStep, _ *goal) { fragments[s]++ })
	}
	fewest := map[*scheduled]int{}
	for s, n := range fragments {
		fewest[s.query] = min(cmp.Or(fewest[s.query], n), n)
	}
	clear(seen)
	names := map[*scheduled]int{}
	for fragment := range g.tasks {
		r, steps, choices, uncritical := &g.ranks[fragment], 0, 0, 1
		clear(names)
		g.eachStep(fragment, seen, func(s queryStep, task *goal) {
			steps, choices, names[s.query] = steps+1, choices+fragments[s], max(names[s.query], task.names)
			if fragments[s] == fewest[s.query] {
				uncritical = 0
			}
		})
		switch g.schedule.Policy {
		case MostCritical:
			*r = rank{uncritical, float64(choices) / float64(max(1, steps))}
		case MostSpecific:
			for _, n := range names {
				r.value -= float64(n)
			}
		case MaximalMatching:
			r.value = -float64(steps * g.directory.Headers[fragment].Subtrees)
		case ReverseTopological:
			r.value = -float64(fragment)
		}
	}
}
