package catalog

import (
	"fmt"
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// maxSteps bounds one proof. What is not settled by then is not proved.
const maxSteps = 2_000_000

type truthValue int8

const (
	no      truthValue = -1
	unknown truthValue = 0
	yes     truthValue = 1
)

// value evaluates f under the atoms' truths so far. If that does not settle it,
// it also returns an atom that may.
func (p *prover) value(f formula) (v truthValue, open *atom) {
	p.steps++
	if v = yes; f.atom != nil {
		v, open = f.atom.truth, f.atom
	}
	for _, member := range f.all {
		if w, a := p.value(member); w < v {
			v, open = w, a
		}
	}
	if f.negated {
		v = -v
	}
	return v, open
}

// possible is false only if no part can satisfy f.
func (p *prover) possible(f formula) bool {
	v, a := p.value(f)
	if v != unknown || p.steps > maxSteps {
		return v != no
	}
	defer func() { a.truth = unknown }()
	for _, a.truth = range []truthValue{yes, no} {
		if (a.path == nil || p.consistent(a.path)) && p.possible(f) {
			return true
		}
	}
	return false
}

// consistent reports whether some set of nodes at a path gives its atoms their
// truths. A value's string and its number are taken to be unrelated, which can
// only lose a proof.
func (p *prover) consistent(facts *pathFacts) bool {
	var texts, numbers []*atom
	exists, absent := facts.required, false
	for _, a := range facts.atoms {
		exists = exists || a.truth == yes
		switch {
		case a.truth == unknown:
		case a.value == nil:
			absent = a.truth == no
		case a.value.IsString():
			texts = append(texts, a)
		default:
			numbers = append(numbers, a)
		}
	}
	if !exists || absent {
		return !exists
	}
	p.steps += len(texts)*len(texts) + len(numbers)*len(numbers)
	// Each constant, and a value on either side of it, stand for all values.
	someTexts, someNumbers := []string{"\x00"}, []float64{math.NaN()}
	for _, a := range texts {
		someTexts = append(someTexts, a.value.String())
	}
	for _, a := range numbers {
		n, _ := a.value.Number()
		someNumbers = append(someNumbers, n, math.Nextafter(n, math.Inf(-1)), math.Nextafter(n, math.Inf(1)))
	}
	return satisfiable(texts, someTexts, facts.single, func(a *atom, s string) bool {
		return (s == a.value.String()) == (a.op == xpath.Equal)
	}) && satisfiable(numbers, someNumbers, facts.single, func(a *atom, n float64) bool {
		constant, _ := a.value.Number()
		return xpath.CompareNumbers(a.op, n, constant)
	})
}

// satisfiable reports whether one or more of the values, or exactly one, make the
// true atoms true and no false atom true.
func satisfiable[T any](atoms []*atom, values []T, single bool, holds func(*atom, T) bool) bool {
	for _, a := range atoms {
		if a.truth == no || single {
			values = slices.DeleteFunc(values, func(v T) bool { return holds(a, v) != (a.truth == yes) })
		}
	}
	return len(values) > 0 && !slices.ContainsFunc(atoms, func(a *atom) bool {
		return a.truth == yes && !slices.ContainsFunc(values, func(v T) bool { return holds(a, v) })
	})
}

func (p *prover) where(f *Fragment) formula {
	return p.condition(Condition{At: f.context, Expr: f.Where.Body})
}

// MayHold is false only on proof that no part of the fragment meets all the
// conditions. Loading makes sure that such a part meets the fragment's own
// condition and none of the others', and the proof uses both.
func (f *Fragment) MayHold(conditions []Condition) bool {
	p := newProver(f.Layer)
	var claim formula
	for _, c := range conditions {
		claim.all = append(claim.all, p.condition(c))
	}
	for _, other := range f.Layer.Fragments {
		if other.Where != nil {
			where := p.where(other)
			where.negated = where.negated != (other != f)
			claim.all = append(claim.all, where)
		}
	}
	return p.possible(claim)
}

// check refuses a layer that is wrong whatever the documents.
func (l *Layer) check() error {
	var rest *Fragment
	for _, f := range l.Fragments {
		if f.Where == nil && rest != nil {
			return fmt.Errorf("the fragments %q and %q are not disjoint: both take all of %s", rest.Name, f.Name, l.Path())
		} else if f.Where == nil {
			rest = f
		} else if !f.MayHold(nil) {
			return fmt.Errorf("nothing can go to the fragment %q: its condition is never true, or only where another's is", f.Name)
		}
	}
	return nil
}

// Complete reports whether it is proved that every part fits a fragment.
func (l *Layer) Complete() bool {
	if l.Bare {
		return l.collection.Schema != nil && l.collection.allContentIsInLayers([]xpath.Test{l.collection.Root})
	}
	return slices.ContainsFunc(l.Fragments, func(f *Fragment) bool { return f.Where == nil }) || !(&Fragment{Layer: l}).MayHold(nil)
}

// allContentIsInLayers reports whether all that the schema allows at a path goes to a layer.
func (c *Collection) allContentIsInLayers(path []xpath.Test) bool {
	if slices.ContainsFunc(c.Layers, func(l *Layer) bool { return slices.Equal(l.Steps, path) }) {
		return true
	} else if !slices.ContainsFunc(c.Layers, func(l *Layer) bool { return HasPrefix(l.Steps, path) }) {
		return false
	}
	children, more := c.Schema.content(path)
	return !more && !slices.ContainsFunc(children, func(child xpath.Test) bool { return !c.allContentIsInLayers(append(slices.Clip(path), child)) })
}

// Overlap returns two fragments that are not proved disjoint, or nil.
func (l *Layer) Overlap() (a, b *Fragment) {
	for i, a := range l.Fragments {
		for _, b := range l.Fragments[i+1:] {
			if p := newProver(l); a.Where != nil && b.Where != nil && p.possible(formula{all: []formula{p.where(a), p.where(b)}}) {
				return a, b
			}
		}
	}
	return nil, nil
}
