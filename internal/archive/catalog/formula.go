package catalog

import (
	"fmt"
	"strings"

	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// formula is a statement about one part: an atom, or else a conjunction, and
// perhaps the opposite of that. The zero value is true.
type formula struct {
	negated bool
	atom    *atom
	all     []formula
}

func not(f formula) formula {
	f.negated = !f.negated
	return f
}

// atom says that some node at a path exists or, with a value, that some node's
// value compares so with it. Both a = "x" and a != "x" can thus be true, or
// neither. An atom without a path is a condition that is known only by its text.
type atom struct {
	path  *pathFacts
	op    xpath.Op
	value *xquery.Item
	truth truthValue
}

// pathFacts is what is known of the nodes at a path, within one part.
type pathFacts struct {
	required, single bool
	atoms            []*atom
}

// Condition is something that must be true of a node for a query to use it.
type Condition struct {
	At   []xpath.Test // the node's path, in named steps
	Var  *xquery.Var  // what Expr calls the node; nil for the context item
	Expr *xquery.Expr // nil if the node only has to exist
}

// prover holds the atoms of one proof about a layer's parts.
type prover struct {
	layer *Layer
	atoms map[string]*atom
	paths map[string]*pathFacts
	steps int
}

func newProver(l *Layer) *prover {
	return &prover{layer: l, atoms: map[string]*atom{}, paths: map[string]*pathFacts{}}
}

// condition returns what follows for a part from c being true of a node in it.
func (p *prover) condition(c Condition) formula {
	if !HasPrefix(c.At, p.layer.Steps) {
		return formula{}
	} else if c.Expr == nil {
		return p.onPath(c.At, xpath.Or, nil)
	}
	_, single := p.layer.collection.bounds(c.At, len(p.layer.Steps))
	return p.translate(c, c.Expr, single)
}

// translate is exact when the part has only one such node. Otherwise it keeps
// only what is true of the part if it is true of any of them.
func (p *prover) translate(c Condition, e *xquery.Expr, exact bool) formula {
	if path, ok := p.path(c, e); ok {
		return p.onPath(path, xpath.Or, nil)
	}
	switch {
	case e.Kind == xquery.And, e.Kind == xquery.Or:
		f := formula{negated: e.Kind == xquery.Or}
		for _, arg := range e.Args {
			member := p.translate(c, arg, exact)
			member.negated = member.negated != f.negated
			f.all = append(f.all, member)
		}
		return f
	case e.Kind == xquery.Compare:
		if f, ok := p.comparison(c, e.Args[0], e.Op, e.Args[1]); ok {
			return f
		} else if f, ok := p.comparison(c, e.Args[1], e.Op.Flip(), e.Args[0]); ok {
			return f
		}
	case e.Calls("exists"), e.Calls("empty") && exact:
		if path, ok := p.path(c, e.Args[0]); ok {
			f := p.onPath(path, xpath.Or, nil)
			f.negated = e.Calls("empty")
			return f
		}
	case e.Calls("not") && exact:
		return not(p.translate(c, e.Args[0], exact))
	}
	if !exact {
		return formula{}
	}
	key, ok := p.key(c, e)
	if !ok {
		return formula{atom: &atom{}}
	} else if p.atoms[key] == nil {
		p.atoms[key] = &atom{}
	}
	return formula{atom: p.atoms[key]}
}

// comparison takes a path against a constant or a list of them.
func (p *prover) comparison(c Condition, left *xquery.Expr, op xpath.Op, right *xquery.Expr) (formula, bool) {
	path, ok := p.path(c, left)
	values := []*xquery.Expr{right}
	if right.Kind == xquery.Sequence {
		values = right.Args
	}
	var none formula
	for _, v := range values {
		if !ok || len(v.Items) != 1 || v.Items[0].IsString() && op != xpath.Equal && op != xpath.NotEqual {
			return formula{}, false
		}
		none.all = append(none.all, not(p.onPath(path, op, &v.Items[0])))
	}
	return not(none), true
}

// path returns the nodes that e stands for, if those are all at one path.
func (p *prover) path(c Condition, e *xquery.Expr) ([]xpath.Test, bool) {
	switch {
	case e.Kind == xquery.Variable && e.Var == c.Var, e.Kind == xquery.Context && c.Var == nil:
		return c.At, true
	case e.Kind == xquery.Step && c.Var == nil:
		return plainSteps(c.At, []*xquery.Expr{e})
	case e.Kind == xquery.Path:
		if start, ok := p.path(c, e.Args[0]); ok {
			return plainSteps(start, e.Args[1:])
		}
	}
	return nil, e.Kind == xquery.Root && c.Var == nil && p.layer.Index == 0
}

// key spells a condition so that equal spellings have equal values on a part.
func (p *prover) key(c Condition, e *xquery.Expr) (string, bool) {
	if path, ok := p.path(c, e); ok {
		return fmt.Sprintf("%#v", path), true
	} else if len(e.Items) == 1 {
		return e.Items[0].Literal(), true
	} else if e.Kind != xquery.Compare && e.Kind != xquery.ValueCompare && e.Kind != xquery.Arithmetic && e.Kind != xquery.Call || e.Calls("position", "last") {
		return "", false
	}
	keys := []string{e.Name, e.Op.String()}
	for _, arg := range e.Args {
		key, ok := p.key(c, arg)
		if !ok {
			return "", false
		}
		keys = append(keys, key)
	}
	return "(" + strings.Join(keys, " ") + ")", true
}

func (p *prover) onPath(path []xpath.Test, op xpath.Op, value *xquery.Item) formula {
	key := fmt.Sprintf("%#v", path)
	facts := p.paths[key]
	if facts == nil {
		facts = &pathFacts{}
		facts.required, facts.single = p.layer.collection.bounds(path, len(p.layer.Steps))
		facts.required = facts.required && (len(path) == 0 || path[0] == p.layer.collection.Root)
		p.paths[key] = facts
	}
	if value != nil {
		key += fmt.Sprintf("%s%t%q", op, value.IsString(), value)
	}
	if p.atoms[key] == nil {
		p.atoms[key] = &atom{path: facts, op: op, value: value}
		facts.atoms = append(facts.atoms, p.atoms[key])
	}
	return formula{atom: p.atoms[key]}
}
