package sqit

import (
	"fmt"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// goals decides whether queries match, from fragments taken singly in any order.
//
// A condition on a whole node is decided within the node's fragment. One on a
// spine node is a goal: it holds if some fragment has a whole node that meets it,
// which is a task, or if a spine node below does, which is a further goal. An
// outcome moves up the goals, and drops the tasks that only served one that is now
// decided. Chan and Ni call those redundant when the goal holds, and unnecessary
// when it fails.
type goals struct {
	*projection
	directory *codec.Directory
	schedule  Schedule
	root      *spineNode
	queries   map[ID]*scheduled
	tasks     [][]*goal // by fragment
	ranks     []rank    // by fragment
}

// scheduled is a query that is decided by goals.
type scheduled struct {
	id   ID
	goal *goal
	left int64 // of its budget

	// While its goals are made:
	known    map[goalKey]*goal
	required map[goalKey][]pathSet
	tasks    []*goal
	refused  bool // it cannot be decided a fragment at a time
}

type goalKey struct {
	step *sxp.Step
	node *spineNode
	path codec.PathID
}

type state uint8

const (
	undecided state = iota
	holds
	fails
)

func (s state) negated() state { return holds + fails - s }

// A goal is decided by the first input whose outcome is decisive, or else by all
// of them. A task has no inputs.
type goal struct {
	state, decisive state
	negates         bool
	open            int // inputs that are undecided
	users           int // goals that still need it, or its query
	dropped         bool
	inputs, outputs []*goal

	// A task asks whether a fragment has a whole node that step reaches from node.
	query    *scheduled
	step     *sxp.Step
	node     *spineNode
	fragment int
	names    int // steps with a name, from the query's root to this one
}

func newGoals(d *codec.Directory, schedule Schedule) *goals {
	return &goals{directory: d, schedule: schedule, queries: map[ID]*scheduled{}, tasks: make([][]*goal, len(d.Headers))}
}

// add takes a query unless it tests the value of a spine node, which no one
// fragment has, or its goals would cost too much.
func (g *goals) add(q *query, budget int64) {
	if g.root == nil {
		g.projection, g.root = newProjection(g.directory), spineOf(g.directory)
	}
	s := &scheduled{id: q.id, left: budget, known: map[goalKey]*goal{}, required: map[goalKey][]pathSet{}}
	var branches []*goal
	for _, pattern := range q.Patterns() {
		var rest []*sxp.Cond
		for _, step := range slices.Backward(pattern) {
			step.Conds = slices.Concat(step.Conds, rest)
			rest = []*sxp.Cond{{Op: sxp.Has, Step: &step}}
		}
		branches = append(branches, g.combine(s, fails, rest, g.root, 0))
	}
	s.goal = join(holds, branches)
	if s.refused || g.left < 0 {
		return
	}
	s.goal.use()
	for _, task := range s.tasks {
		if task.users > 0 {
			g.tasks[task.fragment] = append(g.tasks[task.fragment], task)
		}
	}
	s.known, s.required, s.tasks = nil, nil, nil
	for _, h := range g.directory.Headers {
		s.left += budgetPerByte * int64(h.Size)
	}
	g.queries[q.id] = s
}

// join returns the goal that any input with the decisive outcome decides.
func join(decisive state, inputs []*goal) *goal {
	joined := &goal{decisive: decisive}
	for _, input := range inputs {
		switch input.state {
		case decisive:
			return input
		case undecided:
			joined.inputs = append(joined.inputs, input)
		}
	}
	joined.open = len(joined.inputs)
	switch joined.open {
	case 0:
		joined.state = decisive.negated()
	case 1:
		return joined.inputs[0]
	}
	return joined
}

func (g *goals) combine(q *scheduled, decisive state, conds []*sxp.Cond, node *spineNode, names int) *goal {
	inputs := make([]*goal, len(conds))
	for i, c := range conds {
		inputs[i] = g.of(q, c, node, names)
	}
	return join(decisive, inputs)
}

// goalCost is what a goal counts as, so that the budget bounds their memory.
const goalCost = 200

// of returns the goal that a condition holds of a spine node.
func (g *goals) of(q *scheduled, c *sxp.Cond, node *spineNode, names int) *goal {
	q.refused = q.refused || c.Op > sxp.Not || !g.spend(goalCost)
	if q.refused {
		return &goal{state: fails}
	}
	switch c.Op {
	case sxp.And:
		return g.combine(q, fails, c.Args, node, names)
	case sxp.Or:
		return g.combine(q, holds, c.Args, node, names)
	case sxp.Not:
		inner := g.of(q, c.Args[0], node, names)
		if inner.state != undecided {
			return &goal{state: inner.state.negated()}
		}
		return &goal{decisive: holds, negates: true, open: 1, inputs: []*goal{inner}}
	}
	if c.Step.Test.Local != "" {
		names++
	}
	return g.having(q, c.Step, node, names)
}

// having returns the goal that a step reaches something from a spine node.
func (g *goals) having(q *scheduled, step *sxp.Step, node *spineNode, names int) *goal {
	key := goalKey{step: step, node: node}
	if known := q.known[key]; known != nil {
		return known
	}
	byPath := goalKey{step: step, path: node.path}
	if q.required[byPath] == nil {
		q.required[byPath] = g.require(nil, pathSet{node.path}, step)
	}
	required, inputs := q.required[byPath], []*goal(nil)
	if len(required[0]) > 0 && g.spend(goalCost+len(node.direct)*len(required)+len(node.children)) {
		key := g.keyOf(required[0], step.Conds...)
		for _, fragment := range node.direct {
			lacks := func(paths pathSet) bool { return !g.directory.MayHold(fragment, paths) }
			if !slices.ContainsFunc(required, lacks) && key.mayBeIn(g.directory, fragment) && g.spend(goalCost) {
				task := &goal{query: q, step: step, node: node, fragment: fragment, names: names}
				inputs, q.tasks = append(inputs, task), append(q.tasks, task)
			}
		}
		for _, child := range node.children {
			if _, fits := slices.BinarySearch(required[0], child.path); fits {
				inputs = append(inputs, g.combine(q, fails, step.Conds, child, names))
			}
			if step.Descendant {
				inputs = append(inputs, g.having(q, step, child, names))
			}
		}
	}
	q.known[key] = join(holds, inputs)
	return q.known[key]
}

// require lists the paths at which a step can end, and then those of each step
// that it must go on to. A fragment is relevant if it may hold some of each.
func (g *goals) require(sets []pathSet, from pathSet, step *sxp.Step) []pathSet {
	to := g.reach(from, step)
	sets = append(sets, to)
	for _, c := range step.Conds {
		if isHas(c) {
			sets = g.require(sets, to, c.Step)
		}
	}
	return sets
}

// use counts one more user of a goal. The first links it to its inputs, so that goals
// which no query reaches cost nothing.
func (x *goal) use() {
	x.users++
	if x.users > 1 {
		return
	}
	for _, input := range x.inputs {
		input.outputs = append(input.outputs, x)
		input.use()
	}
}

// drop tells a goal's inputs that it no longer needs them.
func (x *goal) drop() {
	if x.dropped {
		return
	}
	x.dropped = true
	for _, input := range x.inputs {
		input.users--
		if input.users == 0 {
			input.drop()
		}
	}
}

// settle gives a goal its outcome, and passes that on to the goals that it decides.
func (g *goals) settle(x *goal, outcome state) {
	x.state = outcome
	if x.negates {
		x.state = outcome.negated()
	}
	if x.state == holds && !g.schedule.KeepRedundant || x.state == fails && !g.schedule.KeepUnnecessary {
		x.drop()
	}
	for _, output := range x.outputs {
		output.open--
		if output.state == undecided && (x.state == output.decisive || output.open == 0) {
			g.settle(output, x.state)
		}
	}
}

// pending reports whether a task is still to be done.
func (x *goal) pending() bool {
	return x.state == undecided && !x.dropped && x.query.goal.state == undecided && x.query.left >= 0
}

func (g *goals) wants(fragment int) bool {
	return slices.ContainsFunc(g.tasks[fragment], (*goal).pending)
}

// try opens a fragment and does its tasks.
func (g *goals) try(f *codec.Fragment) error {
	b, err := f.Open()
	if err != nil {
		return err
	}
	doc, err := codec.Assemble([]*codec.Block{b}, codec.Limits{Paths: len(g.directory.Paths)})
	if err != nil {
		return err
	}
	m, partial := newMatcher(newDocumentContext(doc)), doc.Partial()
	for _, task := range g.tasks[f.Number] {
		if !task.pending() {
			continue
		}
		from, ok := task.node.in(doc, f.Number, g.directory.Paths[task.node.path].Depth)
		if !ok {
			return fmt.Errorf("%w: fragment %d lacks a node that its header gives it", codec.ErrCorrupt, f.Number)
		}
		m.left, m.sets = task.query.left, m.sets[:0]
		outcome := fails
		for _, entry := range m.step(from, task.step) {
			for _, p := range partial {
				if p.Path == entry.Path {
					entry.Runs = intersect(entry.Runs, complement(p.Runs, m.paths[p.Path].Count))
				}
			}
			if len(m.meeting(entry.Runs, entry.Path, task.step.Conds...)) > 0 {
				outcome = holds
				break
			}
		}
		task.query.left = m.left
		if m.left >= 0 {
			g.settle(task, outcome)
		}
	}
	g.tasks[f.Number] = nil
	return doc.Err()
}
