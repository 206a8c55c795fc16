package sxp

import (
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

const (
	// proofWork bounds one call of Covers or Answerable.
	proofWork = 200_000
	// memoAfter is the work after which answers are remembered. That keeps a
	// proof polynomial, and spares ordinary ones the map.
	memoAfter = 500
)

// prover proves that conditions follow from what is known of a node. Every
// rule is positive, so running out of work can only lose a proof.
type prover struct {
	work int
	memo map[goal]bool
}

type goal struct {
	step *Step
	want *Cond
}

// node is a node known to match step and to have the path rest below it, whose
// last node passes the value test end, if there is one.
type node struct {
	step *Step
	rest []Step
	end  *Cond
}

func (p *prover) spend(work int) bool {
	p.work -= work
	return p.work >= 0
}

func (p *prover) satisfies(n node, s *Step) bool {
	if !s.Test.includes(n.step.Test) {
		return false
	}
	for _, want := range s.Conds {
		if !p.holds(n, want) {
			return false
		}
	}
	return true
}

func (p *prover) holds(n node, want *Cond) bool {
	if p.work > proofWork-memoAfter {
		return p.follows(n.step.Conds, n.rest, n.end, want)
	}
	g := goal{n.step, want}
	proved, known := p.memo[g]
	if !known {
		proved = p.follows(n.step.Conds, n.rest, n.end, want)
		if p.memo == nil {
			p.memo = map[goal]bool{}
		}
		p.memo[g] = proved
	}
	return proved
}

// follows reports whether want holds of a node that meets facts, with rest and
// end as in node.
func (p *prover) follows(facts []*Cond, rest []Step, end, want *Cond) bool {
	if !p.spend(1 + len(facts)) {
		return false
	}
	switch want.Op {
	case And:
		return !slices.ContainsFunc(want.Args, func(arg *Cond) bool { return !p.follows(facts, rest, end, arg) })
	case Or:
		// A fact that is itself an Or is tried case by case, since each case may prove
		// a different alternative. Failing that, one alternative must follow by itself.
		for _, fact := range facts {
			if fact.Op == Or && p.implies(fact, want) {
				return true
			}
		}
		return slices.ContainsFunc(want.Args, func(arg *Cond) bool { return p.follows(facts, rest, end, arg) })
	}
	if len(rest) > 0 && p.leadsTo(node{&rest[0], rest[1:], end}, want) || len(rest) == 0 && end != nil && p.implies(end, want) {
		return true
	}
	return slices.ContainsFunc(facts, func(fact *Cond) bool { return p.implies(fact, want) })
}

// leadsTo reports whether having the node below proves want.
func (p *prover) leadsTo(below node, want *Cond) bool {
	if want.Op != Has {
		return false
	}
	if want.Step.Descendant {
		return p.satisfies(below, want.Step) || p.holds(below, want)
	}
	return !below.step.Descendant && p.satisfies(below, want.Step)
}

func (p *prover) provesFrom(fact, want *Cond) bool {
	if fact.Op == And {
		return p.follows(fact.Args, nil, nil, want)
	}
	return p.follows([]*Cond{fact}, nil, nil, want)
}

func (p *prover) implies(fact, want *Cond) bool {
	switch fact.Op {
	case Has:
		return p.leadsTo(node{step: fact.Step}, want)
	case Or:
		return !slices.ContainsFunc(fact.Args, func(arg *Cond) bool { return !p.provesFrom(arg, want) })
	case Not:
		return want.Op == Not && p.provesFrom(want.Args[0], fact.Args[0])
	case First:
		test := fact.Args[0]
		if want.Op == First {
			return p.implies(test, want.Args[0]) && p.spend(int(fact.size+want.size)/8) &&
				Pattern(fact.Path).String() == Pattern(want.Path).String()
		}
		return !test.Accepts(nil) && p.leadsTo(node{&fact.Path[0], fact.Path[1:], test}, want)
	case ContainsPoint:
		return want.Op == ContainsPoint && *fact.operand() == *want.operand()
	case Lower, Upper, Epoch:
		if want.Op == fact.Op {
			return p.implies(fact.Args[0], want.Args[0])
		}
	}
	if !p.spend(testWork(want, fact.Text) + testWork(fact, want.Text)) {
		return false
	}
	if want.Op == Not && fact.Op == Equal && want.Args[0].Op.testsValue() {
		return !want.Args[0].Accepts([]byte(fact.Text))
	}
	return want.Op.testsValue() && valueImplies(fact, want)
}

// testWork is the work of trying a value test, or its negation, on a text.
func testWork(test *Cond, text string) int {
	switch test.Op {
	case Not, Lower, Upper:
		return len(text)/64 + testWork(test.Args[0], text)
	case Matches:
		return (1 + len(text)) * test.operand().Regexp.Size / 8
	}
	return len(text) / 64
}

// valueImplies reports whether every string that passes fact passes want.
func valueImplies(fact, want *Cond) bool {
	switch {
	case fact.Op == Equal:
		return want.Accepts([]byte(fact.Text))
	case want.Op == NotEqual:
		return !fact.Accepts([]byte(want.Text))
	case fact.Op >= Matches || want.Op >= Matches:
		return fact.Op == Matches && want.Op == Matches && fact.Text == want.Text
	case fact.Op >= Contains && want.Op == Contains:
		return strings.Contains(fact.Text, want.Text)
	case fact.Op >= Contains:
		return fact.Op == want.Op && want.Accepts([]byte(fact.Text))
	case !fact.Op.numeric() || !want.Op.numeric():
		return false
	case fact.Op == NumEqual:
		return xpath.CompareNumbers(want.Op.comparison(), fact.Number, want.Number)
	case want.Op == NumNotEqual:
		return !xpath.CompareNumbers(fact.Op.comparison(), want.Number, fact.Number)
	case fact.Op == NumNotEqual || want.Op == NumEqual || (fact.Op >= Greater) != (want.Op >= Greater):
		return false
	}
	// Both are bounds on the same side.
	return fact.Op == want.Op && fact.Number == want.Number || xpath.CompareNumbers(want.Op.comparison(), fact.Number, want.Number)
}
