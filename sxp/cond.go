package sxp

import (
	"math"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

const reasonConstant = "a predicate does not depend on the node"

// cond returns a condition that holds wherever e is true. Nil always holds.
func (r *rewriter) cond(e xpath.Expr) *Cond {
	if !r.spend(1) {
		return nil
	}
	if e.Type() == xpath.NodeSet {
		return r.anyNodePasses(e, nil)
	}
	switch e := e.(type) {
	case *xpath.List:
		args := make([]*Cond, len(e.Args))
		for i, arg := range e.Args {
			args[i] = r.cond(arg)
		}
		if e.Op == xpath.And {
			return r.join(And, args)
		}
		return r.join(Or, args)
	case *xpath.Call:
		return r.call(e)
	case *xpath.Binary:
		if nodes, op, seconds := timeComparison(e); nodes != nil {
			return r.compareTime(nodes, op, seconds)
		}
		if subject, op, constant := comparison(e); subject != nil {
			return r.compare(subject, op, constant)
		}
	}
	return r.unsupported(e)
}

// unsupported records why e cannot be a condition.
func (r *rewriter) unsupported(e xpath.Expr) *Cond {
	reason := "a predicate does arithmetic"
	switch e := e.(type) {
	case *xpath.Call:
		reason = "a predicate calls " + e.Func.String() + "()"
	case *xpath.List:
		reason = "a predicate compares the outcome of a test"
	case *xpath.Binary:
		if e.Op.Compares() {
			reason = "a predicate compares two values, neither of them a constant"
		}
	}
	if e.Uses()&(xpath.UsesPosition|xpath.UsesSize) != 0 {
		reason = reasonPosition
	} else if e.Uses() == 0 {
		reason = reasonConstant
	}
	r.markInexact(reason)
	return nil
}

// comparison reads e as "subject op constant", flipping it if need be. The
// subject is nil if e has another form.
func comparison(e xpath.Expr) (subject xpath.Expr, op xpath.Op, constant xpath.Expr) {
	if b, ok := e.(*xpath.Binary); ok && b.Op.Compares() {
		if isConstant(b.Right) {
			return b.Left, b.Op, b.Right
		}
		if isConstant(b.Left) {
			return b.Right, b.Op.Flip(), b.Left
		}
	}
	return nil, 0, nil
}

func isConstant(e xpath.Expr) bool {
	switch e.(type) {
	case *xpath.Literal, *xpath.Numeral:
		return true
	}
	return false
}

func isContext(e xpath.Expr) bool {
	p, ok := e.(*xpath.Path)
	if !ok || p.Absolute || p.Start != nil || len(p.Steps) != 1 {
		return false
	}
	s := p.Steps[0]
	return s.Axis == xpath.Self && s.Test.Kind == xpath.AnyNode && len(s.Predicates) == 0
}

// valueTest returns the test that "subject op constant" makes of a string
// value, or nil if it cannot be expressed.
func (r *rewriter) valueTest(subject xpath.Expr, op xpath.Op, constant xpath.Expr) *Cond {
	var n float64
	switch c := constant.(type) {
	case *xpath.Numeral:
		n = c.Value
	case *xpath.Literal:
		if op <= xpath.NotEqual && subject.Type() != xpath.Number {
			return r.finish(&Cond{Op: Equal + Op(op-xpath.Equal), Text: c.Text})
		}
		n = xpath.ParseNumber([]byte(c.Text))
	}
	if math.IsNaN(n) {
		r.markInexact("a predicate compares numerically with a string that is not a number")
		return nil
	}
	return r.numberTest(op, n)
}

func (r *rewriter) numberTest(op xpath.Op, n float64) *Cond {
	if n == 0 {
		n = 0 // not -0
	}
	return r.finish(&Cond{Op: NumEqual + Op(op-xpath.Equal), Number: n})
}

func (r *rewriter) compare(subject xpath.Expr, op xpath.Op, constant xpath.Expr) *Cond {
	call, isCall := subject.(*xpath.Call)
	if _, isText := constant.(*xpath.Literal); isCall && changesCase(call) && isText && op <= xpath.NotEqual {
		return r.testString(subject, r.valueTest(subject, op, constant))
	}
	if subject.Type() != xpath.NodeSet && (!isCall || len(call.Args) != 1 || call.Args[0].Type() != xpath.NodeSet) {
		return r.unsupported(subject)
	}
	test := r.valueTest(subject, op, constant)
	switch {
	case test == nil:
		return nil
	case subject.Type() == xpath.NodeSet:
		return r.anyNodePasses(subject, test)
	case call.Func == xpath.FnString || call.Func == xpath.FnNumber:
		return r.firstNodePasses(call.Args[0], test)
	case call.Func != xpath.FnCount:
	case test.Number == 0 && (op == xpath.Greater || op == xpath.NotEqual), test.Number == 1 && op == xpath.GreaterEqual:
		return r.cond(call.Args[0])
	case test.Number == 0 && (op == xpath.Equal || op == xpath.LessEqual), test.Number == 1 && op == xpath.Less:
		return r.not(call.Args[0])
	}
	return r.unsupported(subject)
}

func (r *rewriter) call(e *xpath.Call) *Cond {
	switch e.Func {
	case xpath.FnTrue:
		return nil
	case xpath.FnBoolean:
		return r.cond(e.Args[0])
	case xpath.FnNot, xpath.FnEmpty:
		return r.not(e.Args[0])
	case xpath.FnContains, xpath.FnStartsWith, xpath.FnEndsWith, xpath.FnMatches:
		return r.search(e)
	case xpath.FnContainsPoint:
		return r.containsPoint(e)
	}
	return r.unsupported(e)
}

// not negates e. The negation of a widened condition would be too narrow, so
// if e is not exact, the result is nil, which always holds.
func (r *rewriter) not(e xpath.Expr) *Cond {
	widenedBefore := r.widenings
	c := r.cond(e)
	switch {
	case r.widenings > widenedBefore:
		return nil
	case c == nil:
		r.markInexact(reasonConstant)
		return nil
	case c.Op == Not:
		return c.Args[0]
	}
	return r.finish(&Cond{Op: Not, Args: []*Cond{c}})
}

// anyNodePasses is the condition that a node of e passes test, which may be nil.
func (r *rewriter) anyNodePasses(e xpath.Expr, test *Cond) *Cond {
	if branches, ok := r.nodes(e, true); ok {
		return r.exists(branches, test)
	}
	return nil
}

func (r *rewriter) exists(branches []branch, test *Cond) *Cond {
	if len(branches) == 0 {
		r.markInexact("a predicate holds a path that can select nothing")
		return nil
	}
	options := make([]*Cond, 0, 4)
	for i := range branches {
		b := &branches[i]
		r.require(b, test)
		option := r.nestSteps(b.steps)
		if len(b.start) > 0 {
			option = r.join(And, append(b.start, option))
		}
		options = append(options, option)
	}
	return r.join(Or, options)
}

// firstNodePasses is the condition that the string value of e, which is that of its
// first node, passes test.
func (r *rewriter) firstNodePasses(e xpath.Expr, test *Cond) *Cond {
	widenedBefore := r.widenings
	branches, ok := r.nodes(e, true)
	if !ok {
		return nil
	}
	if len(branches) != 1 || len(branches[0].start) > 0 {
		r.markInexact("a predicate takes the first node of something other than one plain path")
	}
	needsNode := !test.Accepts(nil)
	if r.widenings > widenedBefore {
		if needsNode {
			return r.exists(branches, test)
		}
		return nil
	}
	path := branches[0].steps
	if len(path) == 0 || needsNode && atMostOne(path) {
		return r.exists(branches, test)
	}
	return r.finish(&Cond{Op: First, Path: cloneSteps(path), Args: []*Cond{test}})
}

func atMostOne(path []Step) bool {
	t := path[0].Test
	return t.Kind == Attribute && !path[0].Descendant && !t.AnySpace && t.Local != ""
}

// nestSteps is the condition that steps lead to some node.
func (r *rewriter) nestSteps(steps []Step) *Cond {
	if len(steps) > maxChain || !r.spend(stepWork*len(steps)) {
		r.markInexact(reasonTooLarge)
		return nil
	}
	var below *Cond
	for i := len(steps) - 1; i >= 0; i-- {
		link := &struct { // one allocation for both
			cond Cond
			step Step
		}{step: steps[i]}
		if conds := link.step.Conds; below != nil && r.spend(condWork*len(conds)) {
			link.step.Conds = append(conds[:len(conds):len(conds)], below)
		}
		link.cond = Cond{Op: Has, Step: &link.step}
		below = r.finish(&link.cond)
	}
	return below
}

// join returns the flattened And or Or of args, in which nil always holds.
func (r *rewriter) join(op Op, args []*Cond) *Cond {
	if len(args) == 1 {
		return args[0]
	}
	var flat []*Cond
	for _, c := range args {
		switch {
		case c == nil && op == Or:
			return nil
		case c == nil:
		case c.Op == op && r.spend(condWork*len(c.Args)):
			flat = append(flat, c.Args...)
		default:
			flat = append(flat, c)
		}
	}
	switch flat, _ = r.sortConds(flat); len(flat) {
	case 0:
		return nil
	case 1:
		return flat[0]
	}
	return r.finish(&Cond{Op: op, Args: flat})
}

// finish sorts the conditions in a new condition's steps, and records its size.
func (r *rewriter) finish(c *Cond) *Cond {
	size := 4 + len(c.Text) + r.sortSteps(c.Path)
	if c.Step != nil {
		size += r.sortStep(c.Step)
	}
	for _, arg := range c.Args {
		size += int(arg.size)
	}
	if size > r.maxSize {
		r.work = -1
	}
	c.size = int32(min(size, r.maxSize))
	return c
}

// sortConds returns conds in canonical order, and their size.
func (r *rewriter) sortConds(conds []*Cond) ([]*Cond, int) {
	size := 0
	for _, c := range conds {
		size += int(c.size)
	}
	if len(conds) > 1 && r.spend(size) {
		conds = sortedByKey(conds, (*Cond).Key)
	}
	return conds, size
}

func (r *rewriter) sortStep(s *Step) (size int) {
	s.Conds, size = r.sortConds(s.Conds)
	return size + 1 + len(s.Test.Space) + len(s.Test.Local)
}

func (r *rewriter) sortSteps(steps []Step) (size int) {
	for i := range steps {
		size += r.sortStep(&steps[i])
	}
	return size
}
