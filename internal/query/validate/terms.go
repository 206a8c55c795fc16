package validate

import (
	"encoding/binary"
	"slices"

	"github.com/twigcast/twigcast/internal/syntax/schema"
)

// A term is a regular expression over element names: what may still follow in an
// element's content. Reading a child turns a term into its derivative (Brzozowski),
// which is what may follow that child: after a, the term (a, b*) becomes b*.
//
// Equal terms are one value, and derivatives are remembered. So the terms become the
// states of an automaton, of which only the part that the document visits is built.
// An automaton compiled in advance would need a state for each count of a maxOccurs
// and each order of an xs:all.
type term struct {
	op       op
	id       uint32
	complete bool // the content may end here
	leaf     *schema.Particle
	parts    []*term
	min, max int
}

type op uint8

const (
	single op = iota
	pair      // two parts in sequence
	either
	anyOrder // the parts in any order
	repeat
)

// A name is an element's name as the schema tells names apart.
type name struct{ space, local, writtenName string }

type transitionKey struct {
	from *term
	name *name
}

// A transition is the outcome of reading a child: the term that follows, which is
// nil if the child is not allowed, and the element or wildcard that matched it.
type transition struct {
	to      *term
	matched *schema.Particle
}

// maxEntries bounds the terms and moves that are kept for one document.
const maxEntries = 1 << 20

type automaton struct {
	done        *term // nothing more may follow
	terms       map[string]*term
	starts      map[*schema.Particle]*term
	transitions map[transitionKey]transition
	nodes       int // in the document; a greater maxOccurs is as good as unbounded
	work        int // the remaining budget
	entries     int
}

func newAutomaton(nodes int) *automaton {
	return &automaton{
		done: &term{op: anyOrder, complete: true}, nodes: nodes, work: 1<<24 + 64*nodes,
		terms: map[string]*term{}, starts: map[*schema.Particle]*term{}, transitions: map[transitionKey]transition{},
	}
}

func (a *automaton) exhausted() bool { return a.work < 0 || a.entries > maxEntries }

func (a *automaton) intern(t term) *term {
	key := binary.AppendUvarint(binary.AppendUvarint([]byte{byte(t.op)}, uint64(t.min)), uint64(t.max))
	for _, part := range t.parts {
		key = binary.AppendUvarint(key, uint64(part.id))
	}
	if a.work -= len(t.parts); a.terms[string(key)] == nil {
		a.entries += 1 + len(t.parts)/16
		t.id, a.terms[string(key)] = uint32(a.entries), &t
	}
	return a.terms[string(key)]
}

func (a *automaton) pair(first, second *term) *term {
	switch {
	case first == nil || second == nil:
		return nil
	case first == a.done:
		return second
	case second == a.done:
		return first
	}
	return a.intern(term{op: pair, parts: []*term{first, second}, complete: first.complete && second.complete})
}

func (a *automaton) either(options []*term) *term {
	t := term{op: either}
	for _, o := range options {
		if o != nil && o.op == either {
			t.parts = append(t.parts, o.parts...)
		} else if o != nil {
			t.parts = append(t.parts, o)
		}
		t.complete = t.complete || o != nil && o.complete
	}
	a.work -= len(t.parts)
	slices.SortFunc(t.parts, func(x, y *term) int { return int(x.id) - int(y.id) })
	switch t.parts = slices.Compact(t.parts); len(t.parts) {
	case 0:
		return nil
	case 1:
		return t.parts[0]
	}
	return a.intern(t)
}

func (a *automaton) anyOrder(parts []*term) *term {
	if slices.Contains(parts, nil) {
		return nil
	} else if parts = slices.DeleteFunc(parts, func(t *term) bool { return t == a.done }); len(parts) == 0 {
		return a.done
	}
	return a.intern(term{op: anyOrder, parts: parts, complete: !slices.ContainsFunc(parts, func(t *term) bool { return !t.complete })})
}

func (a *automaton) repeat(t *term, least, most int) *term {
	switch {
	case most == 0 || t == a.done || t == nil && least == 0:
		return a.done
	case t == nil || least == 1 && most == 1:
		return t
	case t.complete:
		least = 0
	}
	return a.intern(term{op: repeat, parts: []*term{t}, min: least, max: most, complete: least == 0})
}

// start returns the term of a content model, or nil if nothing can satisfy it.
func (a *automaton) start(p *schema.Particle) *term {
	if p == nil {
		return a.done
	} else if t, ok := a.starts[p]; ok {
		return t
	}
	parts := make([]*term, len(p.Parts))
	for i, part := range p.Parts {
		parts[i] = a.start(part)
	}
	t := a.done
	switch {
	case p.Element != nil || p.Wildcard != nil:
		a.entries++
		t = &term{id: uint32(a.entries), leaf: p}
	case p.Choice:
		t = a.either(parts)
	case p.All:
		t = a.anyOrder(parts)
	default:
		for _, part := range slices.Backward(parts) {
			t = a.pair(part, t)
		}
	}
	most := p.Max
	if most > a.nodes {
		most = schema.Unbounded
	}
	a.starts[p] = a.repeat(t, p.Min, most)
	return a.starts[p]
}

func matchesName(leaf *schema.Particle, n *name) bool {
	if e := leaf.Element; e != nil {
		return e.Written == n.writtenName && e.Local == n.local && (e.AnySpace || e.Space == n.space)
	}
	return leaf.Wildcard.Admits(n.space)
}

// step returns what may follow a child.
func (a *automaton) step(t *term, n *name) transition {
	if a.work--; t == nil || a.exhausted() {
		return transition{}
	} else if t.op == single && matchesName(t.leaf, n) {
		return transition{a.done, t.leaf}
	} else if t.op == single {
		return transition{}
	} else if known, ok := a.transitions[transitionKey{t, n}]; ok {
		return known
	}
	var options []*term
	var matched *schema.Particle
	for i, part := range t.parts {
		next := a.step(part, n)
		switch {
		case next.to == nil:
		case t.op == pair && i == 0:
			next.to = a.pair(next.to, t.parts[1])
		case t.op == anyOrder:
			rest := slices.Clone(t.parts)
			rest[i] = next.to
			next.to = a.anyOrder(rest)
		case t.op == repeat && t.max == schema.Unbounded:
			next.to = a.pair(next.to, a.repeat(part, max(0, t.min-1), t.max))
		case t.op == repeat:
			next.to = a.pair(next.to, a.repeat(part, max(0, t.min-1), t.max-1))
		}
		if next.to != nil {
			if options = append(options, next.to); matched == nil || matched.Element == nil && next.matched.Element != nil {
				matched = next.matched
			}
		}
		if t.op == pair && !part.complete {
			break
		}
	}
	a.entries++
	a.transitions[transitionKey{t, n}] = transition{a.either(options), matched}
	return a.transitions[transitionKey{t, n}]
}

// expected lists the elements and wildcards that may come next.
func expected(t *term, seen map[*term]bool, leaves []*schema.Particle) []*schema.Particle {
	if t == nil || seen[t] {
		return leaves
	} else if seen[t] = true; t.op == single {
		return append(leaves, t.leaf)
	}
	for _, part := range t.parts {
		if leaves = expected(part, seen, leaves); t.op == pair && !part.complete {
			break
		}
	}
	return leaves
}
