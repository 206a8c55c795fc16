package xquery

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Query is a parsed query.
type Query struct {
	Body  *Expr
	slots int
}

// maxClauses bounds the clauses of one expression, which are evaluated by recursion.
const maxClauses = 256

type parser struct {
	*xpath.Reader
	scope       []*Var
	slots       int
	inPredicate bool // the context item is a predicate's
}

// Parse parses a query. The caller gives values to the external variables, in
// this order, when it evaluates the query.
func Parse(text string, namespaces map[string]string, external ...string) (*Query, error) {
	q := &Query{}
	err := xpath.Read(text, namespaces, func(r *xpath.Reader) {
		p := &parser{Reader: r}
		for _, name := range external {
			p.declare(name)
		}
		p.skip(0)
		if q.Body = p.sequence(); p.Rest() != "" {
			p.Unexpected("an operator or the end of the query")
		}
		q.slots = p.slots
	})
	if bad, ok := errors.AsType[*xpath.SyntaxError](err); ok {
		return nil, fmt.Errorf("bad XQuery at position %d: %s", bad.Position, bad.Cause)
	}
	return q, err
}

func (p *parser) declare(name string) *Var {
	v := &Var{name, p.slots}
	p.scope, p.slots = append(p.scope, v), p.slots+1
	return v
}

func (p *parser) refuse(what string) { p.Fail(p.Pos(), "%s is not supported", what) }

func (p *parser) at(token string) bool { return strings.HasPrefix(p.Rest(), token) }

// skip passes over n bytes, and the white space and comments after them.
func (p *parser) skip(n int) {
	for p.Advance(n); p.at("(:"); p.Advance(0) {
		start := p.Pos()
		for depth := 0; depth > 0 || p.Pos() == start; {
			switch {
			case p.Rest() == "":
				p.Fail(start, "the comment has no closing :)")
			case p.at("(:"):
				depth++
				p.Move(p.Pos() + 2)
			case p.at(":)"):
				depth--
				p.Move(p.Pos() + 2)
			default:
				p.Move(p.Pos() + 1)
			}
		}
	}
}

// accept passes over a sign, or over a whole word.
func (p *parser) accept(token string) bool {
	if !p.at(token) || p.Name() != "" && p.Name() != token {
		return false
	}
	p.skip(len(token))
	return true
}

func (p *parser) expect(token string) {
	if !p.accept(token) {
		p.Unexpected(`"` + token + `"`)
	}
}

// after returns what follows the name ahead.
func (p *parser) after() (rest, name string) {
	defer p.Move(p.Pos())
	p.skip(len(p.Name()))
	return p.Rest(), p.Name()
}

func (p *parser) sequence() *Expr { return p.list(Sequence, ",", p.single) }

func (p *parser) list(kind Kind, separator string, member func() *Expr) *Expr {
	args := []*Expr{member()}
	for p.accept(separator) {
		args = append(args, member())
	}
	if len(args) == 1 {
		return args[0]
	}
	return &Expr{Kind: kind, Args: args}
}

func (p *parser) single() *Expr {
	defer p.Nest()()
	word := p.Name()
	rest, next := p.after()
	binds := strings.HasPrefix(rest, "$")
	switch word {
	case "for", "let":
		if binds {
			return p.flwor()
		} else if next == "tumbling" || next == "sliding" {
			p.refuse("a window clause")
		}
	case "some", "every":
		if binds {
			p.skip(len(word))
			return p.quantified(map[string]Kind{"some": Some, "every": Every}[word])
		}
	case "if", "switch", "typeswitch":
		if strings.HasPrefix(rest, "(") {
			p.refuse(`"` + word + `"`)
		}
	case "declare", "import", "module", "xquery", "insert", "delete", "replace", "rename", "copy", "try", "validate",
		"ordered", "unordered", "map", "array", "element", "attribute", "text", "comment", "document", "namespace", "processing-instruction":
		if binds || strings.HasPrefix(rest, "{") || next != "" && !slices.Contains(strings.Fields("and or return where order for let satisfies is stable ascending descending"), next) {
			p.refuse(`"` + strings.TrimSpace(word+" "+next) + `"`)
		}
	}
	return p.list(Or, "or", func() *Expr { return p.list(And, "and", p.comparison) })
}

// binding parses "$name in sequence" or "$name := value".
func (p *parser) binding(kind Kind, sign string) *Expr {
	p.expect("$")
	name := p.Name()
	if name == "" {
		p.Unexpected("a variable's name")
	}
	if p.skip(len(name)); slices.Contains([]string{"at", "as", "allowing"}, p.Name()) {
		p.refuse(`"` + p.Name() + `" after a variable`)
	}
	p.expect(sign)
	value := p.single()
	return &Expr{Kind: kind, Var: p.declare(name), Args: []*Expr{value}}
}

func (p *parser) quantified(kind Kind) *Expr {
	defer p.Nest()()
	e := p.binding(kind, "in")
	if p.accept(",") {
		e.Args = append(e.Args, p.quantified(kind))
	} else {
		p.expect("satisfies")
		e.Args = append(e.Args, p.single())
	}
	p.scope = p.scope[:len(p.scope)-1]
	return e
}

func (p *parser) flwor() *Expr {
	e, outer := &Expr{Kind: FLWOR}, len(p.scope)
	each := func(clause func() *Expr) {
		for more := true; more; more = p.accept(",") {
			if e.Args = append(e.Args, clause()); len(e.Args) > maxClauses {
				p.Fail(p.Pos(), "the expression has more than %d clauses", maxClauses)
			}
		}
	}
	for !p.accept("return") {
		switch {
		case len(e.Args) > 0 && e.Last().Kind == OrderBy:
			p.Unexpected(`"return" after "order by"`)
		case p.accept("for"):
			each(func() *Expr { return p.binding(For, "in") })
		case p.accept("let"):
			each(func() *Expr { return p.binding(Let, ":=") })
		case p.accept("where"):
			e.Args = append(e.Args, &Expr{Kind: Where, Args: []*Expr{p.single()}})
		case p.accept("stable"), p.Name() == "order":
			p.expect("order")
			p.expect("by")
			each(p.orderKey)
		case p.Name() == "group":
			p.refuse(`"group by"`)
		case p.Name() == "count":
			p.refuse(`a "count" clause`)
		default:
			p.Unexpected(`"return" or another clause`)
		}
	}
	e.Args = append(e.Args, p.single())
	p.scope = p.scope[:outer]
	return e
}

func (p *parser) orderKey() *Expr {
	key := &Expr{Kind: OrderBy, Args: []*Expr{p.single()}}
	key.Descending = !p.accept("ascending") && p.accept("descending")
	if word := p.Name(); word == "empty" || word == "collation" {
		p.refuse(`"` + word + `" in "order by"`)
	}
	return key
}

func (p *parser) comparison() *Expr {
	left := p.operand()
	for _, sign := range []string{"<<", ">>", "is"} {
		if p.accept(sign) {
			return &Expr{Kind: NodeOrder, Name: sign, Args: []*Expr{left, p.operand()}}
		}
	}
	if op, n := p.Operator(); n > 0 && op.Compares() {
		p.skip(n)
		return &Expr{Kind: Compare, Op: op, Args: []*Expr{left, p.operand()}}
	}
	return left
}

// operand parses a path, and names the operator after it if that is not ours.
func (p *parser) operand() *Expr {
	e := p.path()
	if op, n := p.Operator(); n > 0 && op >= xpath.Add {
		p.refuse(`the arithmetic operator "` + op.String() + `"`)
	}
	for _, sign := range []string{"||", "|", "=>", "!", "?"} {
		if p.at(sign) && !p.at("!=") {
			p.refuse(`the operator "` + sign + `"`)
		}
	}
	switch word := p.Name(); word {
	case "eq", "ne", "lt", "le", "gt", "ge", "to", "idiv", "union", "intersect", "except", "instance", "treat", "cast", "castable":
		p.refuse(`the operator "` + word + `"`)
	}
	return e
}

func anyNode(axis xpath.Axis) *Expr {
	return &Expr{Kind: Step, Axis: axis, Test: xpath.Test{Kind: xpath.AnyNode, AnySpace: true}}
}

func (p *parser) path() *Expr {
	e := &Expr{Kind: Path, Args: []*Expr{{Kind: Root}}}
	if !p.at("/") {
		if e.Args[0] = p.step(); !p.at("/") {
			return e.Args[0]
		}
	}
	defer func(was bool) { p.inPredicate = was }(p.inPredicate)
	for p.inPredicate = false; p.at("/"); {
		skips := p.accept("//")
		if !skips {
			p.skip(1)
		}
		step := p.step()
		if skips && step.Kind == Step && step.Axis == xpath.Child && !slices.ContainsFunc(step.Args, (*Expr).Positional) {
			step.Axis = xpath.Descendant
		} else if skips {
			e.Args = append(e.Args, anyNode(xpath.DescendantOrSelf))
		}
		e.Args = append(e.Args, step)
	}
	return e
}

func (p *parser) step() *Expr {
	if p.accept("..") {
		return p.predicates(anyNode(xpath.Parent))
	}
	if e := p.primary(); e != nil && p.at("[") {
		return p.predicates(&Expr{Kind: Filter, Args: []*Expr{e}})
	} else if e != nil {
		return e
	}
	if !p.AtStep() {
		p.Unexpected("a path, a value or a function call")
	}
	e, at := &Expr{Kind: Step}, p.Pos()
	if e.Axis, e.Test = p.Step(); e.Axis == xpath.NamespaceAxis {
		p.Fail(at, "XQuery has no namespace axis")
	}
	if e.Test.Kind == xpath.Instruction && e.Test.Local != "" && !xpath.IsName(e.Test.Local) {
		p.Fail(at, "the target of an instruction must be a name")
	}
	p.skip(0)
	return p.predicates(e)
}

func (p *parser) predicates(e *Expr) *Expr {
	defer func(was bool) { p.inPredicate = was }(p.inPredicate)
	for p.inPredicate = true; p.accept("["); p.expect("]") {
		e.Args = append(e.Args, p.sequence())
	}
	return e
}
