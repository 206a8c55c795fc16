package sxp

import "slices"

// Covers reports whether it can prove that, on every document, each result of
// inner is a result of outer or lies inside one. A query that is not exact
// covers only queries with its own key. The work is bounded: a pair too large
// to decide gets false. Of queries from [Schema.Rewrite] it speaks only for valid
// documents.
func Covers(outer, inner *Query) bool {
	// A schema can expand a query into a union on which the proof fails, though it
	// succeeds on the query as written.
	return covers(outer, inner) || outer.source != nil && covers(outer.original(), inner) ||
		inner.source != nil && covers(outer.original(), inner.original())
}

func covers(outer, inner *Query) bool {
	if outer.key == inner.key {
		return true
	}
	if outer.inexact != nil {
		return false
	}
	p := prover{work: proofWork}
	outers, inners := outer.Patterns(), inner.Patterns()
	for _, in := range inners {
		if !slices.ContainsFunc(outers, func(out Pattern) bool { return p.embeds(out, in, len(in)) }) {
			return false
		}
	}
	return len(inners) > 0
}

// Answerable reports whether it can prove that inner, evaluated on the slice
// of outer's results, gives what it gives on the whole document. A slice holds
// the results whole, but of their ancestors only the names, so /a/b covers
// /a[c]/b and cannot answer it.
func Answerable(outer, inner *Query) bool {
	outer, inner = outer.original(), inner.original() // a slice is not a valid document
	if outer.inexact != nil {
		return false
	}
	outers := outer.Patterns()
	if len(outers[0]) == 0 { // the root sorts first, and its slice is the document
		return true
	}
	if inner.inexact != nil {
		return false
	}
	p := prover{work: proofWork}
	for _, in := range inner.Patterns() {
		// The slice could go wrong in two ways. It could miss a result, but not if the
		// first step with a condition already lies inside one of outer's results.
		// Or it could add one, when an ancestor that was reduced to its name passes a
		// condition, such as not(c), that the real element fails. That cannot happen
		// if inner is monotone; nor if outer is, for then that element would be a
		// result and whole; nor if no ancestors of results lie that deep.
		depth := 1 + slices.IndexFunc(in, func(s Step) bool { return len(s.Conds) > 0 })
		if depth == 0 {
			depth = len(in)
		}
		safe := in.monotone() || p.spend(len(outers)) && !slices.ContainsFunc(outers, func(out Pattern) bool { return out.mayExceed(depth) })
		if !slices.ContainsFunc(outers, func(out Pattern) bool { return p.embeds(out, in, depth) && (safe || out.monotone()) }) {
			return false
		}
	}
	return true
}

// mayExceed reports whether a result can lie deeper than depth.
func (p Pattern) mayExceed(depth int) bool {
	return len(p) > depth || slices.ContainsFunc(p, func(s Step) bool { return s.Descendant })
}

// monotone reports whether adding nodes can never undo a match, so that a match in a
// slice is a match in the document.
func (p Pattern) monotone() bool {
	return !slices.ContainsFunc(p, func(s Step) bool { return !monotone(s.Conds, s.Test.Kind) })
}

func monotone(conds []*Cond, on Kind) bool {
	if on != Element && on != AnyChild {
		return true // a leaf is whole or absent
	}
	return !slices.ContainsFunc(conds, func(c *Cond) bool {
		switch c.Op {
		case Has:
			return !monotone(c.Step.Conds, c.Step.Test.Kind)
		case And, Or:
			return !monotone(c.Args, on)
		}
		return true
	})
}

// embeds looks for a homomorphism from out to in that takes out's result to
// one of the first depth steps of in.
func (p *prover) embeds(out, in Pattern, depth int) bool {
	// Bare stars at the end ask only for depth, which no homomorphism shows:
	// /a/* covers /a//b, although b need not be a child of a.
	stars, leaves := 0, false
	for n := len(out); n > 0 && len(out[n-1].Conds) == 0 && (out[n-1].Test == anyElement || out[n-1].Test == anyChild); n-- {
		leaves = leaves || out[n-1].Test == anyChild
		out = out[:n-1]
		stars++
	}
	if stars > 0 && depth > 0 {
		k := in[depth-1].Test.Kind
		onlyInsideTop := depth == 1 && len(out) == 0 && (k == Attribute || k == Text)
		if (k == Attribute || k != Element && !leaves) && !onlyInsideTop {
			depth-- // no star can stand for this step
		}
	}
	depth -= stars
	if len(out) > depth || !p.spend(1+stars) {
		return false
	}

	// at[j] says that the steps of out so far can end at the j-th step of in,
	// the root being the 0th.
	at := append(make([]bool, 0, 32), make([]bool, depth+1)...)
	at[0] = true
	for i := range out {
		s := &out[i]
		highest := slices.Index(at, true)
		if highest < 0 || !p.spend(depth) {
			return false
		}
		for j := depth; j > highest; j-- {
			linked := s.Descendant || at[j-1] && !in[j-1].Descendant
			at[j] = linked && p.satisfies(node{step: &in[j-1], rest: in[j:]}, s)
		}
		at[highest] = false
	}
	return slices.Contains(at, true)
}
