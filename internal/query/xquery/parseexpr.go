package xquery

import (
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// The functions here follow XQuery's grammar, from the loosest operator to the tightest.

func (p *parser) sequence() *Expr { return p.list(Sequence, ",", p.single) }

func (p *parser) list(kind Kind, separator string, member func() *Expr) *Expr {
	args := []*Expr{member()}
	for !p.at("!=") && p.accept(separator) {
		args = append(args, member())
	}
	if len(args) == 1 {
		return args[0]
	}
	return &Expr{Kind: kind, Args: args}
}

// continuations are the words that may follow a complete expression.
const continuations = "and or return where order group count for let satisfies is stable ascending descending empty else case default " +
	"eq ne lt le gt ge to div idiv mod union intersect except instance cast castable treat collation"

func (p *parser) single() *Expr {
	defer p.Nest()()
	word := p.qualifiedName()
	rest, next := p.after(1)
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
	case "if":
		if strings.HasPrefix(rest, "(") {
			return p.conditional()
		}
	case "switch":
		if strings.HasPrefix(rest, "(") {
			return p.switchCases()
		}
	case "typeswitch", "function":
		if strings.HasPrefix(rest, "(") {
			p.refuse(`"` + word + `"`)
		}
	case "declare", "import", "module", "xquery", "insert", "delete", "replace", "rename", "copy", "try", "validate":
		if binds || strings.HasPrefix(rest, "{") || next != "" && !among(next, continuations) {
			p.refuse(`"` + strings.TrimSpace(word+" "+next) + `"`)
		}
	}
	return p.list(Or, "or", func() *Expr { return p.list(And, "and", p.comparison) })
}

func (p *parser) conditional() *Expr {
	p.expect("if", "(")
	condition := p.sequence()
	p.expect(")", "then")
	then := p.single()
	p.expect("else")
	return &Expr{Kind: If, Args: []*Expr{condition, then, p.single()}}
}

// switchCases parses "switch" as a variable and a chain of conditions.
func (p *parser) switchCases() *Expr {
	atom := func(e *Expr) *Expr {
		return &Expr{Kind: Call, Name: "zero-or-one", Args: []*Expr{{Kind: Call, Name: "data", Args: []*Expr{e}}}}
	}
	p.expect("switch", "(")
	operand := &Expr{Kind: Let, Args: []*Expr{atom(p.sequence())}, Var: p.declare("")}
	p.scope = p.scope[:len(p.scope)-1]
	p.expect(")")
	first := &Expr{}
	last := first
	for p.Name() == "case" || last == first {
		defer p.Nest()()
		matches := &Expr{Kind: Or}
		for p.expect("case"); len(matches.Args) == 0 || p.accept("case"); {
			matches.Args = append(matches.Args, &Expr{Kind: Call, Name: "deep-equal", Args: []*Expr{{Kind: Variable, Var: operand.Var}, atom(p.single())}})
		}
		p.expect("return")
		*last = Expr{Kind: If, Args: []*Expr{matches, p.single(), {}}}
		last = last.Last()
	}
	p.expect("default", "return")
	*last = *p.single()
	return &Expr{Kind: FLWOR, Args: []*Expr{operand, first}}
}

// valueComparisons are in the order of xpath's comparisons.
var valueComparisons = []string{"eq", "ne", "lt", "le", "gt", "ge"}

func (p *parser) comparison() *Expr {
	e := &Expr{Args: []*Expr{p.concatenation()}}
	if e.Name = p.acceptOne("<<", ">>", "is"); e.Name != "" {
		e.Kind = NodeOrder
	} else if e.Name = p.acceptOne(valueComparisons...); e.Name != "" {
		e.Kind, e.Op = ValueCompare, xpath.Equal+xpath.Op(slices.Index(valueComparisons, e.Name))
	} else if op, n := p.Operator(); n > 0 && op.Compares() {
		p.skip(n)
		e.Kind, e.Op = Compare, op
	} else {
		return e.Args[0]
	}
	e.Args = append(e.Args, p.concatenation())
	return e
}

func (p *parser) concatenation() *Expr {
	args := []*Expr{p.integerRange()}
	for p.accept("||") {
		args = append(args, p.integerRange())
	}
	if len(args) == 1 {
		return args[0]
	}
	return &Expr{Kind: Call, Name: "concat", Args: args}
}

func (p *parser) integerRange() *Expr {
	first := p.additive()
	if !p.accept("to") {
		return first
	}
	return &Expr{Kind: Range, Args: []*Expr{first, p.additive()}}
}

// chain parses operators that group from the left. Each makes the tree deeper.
func (p *parser) chain(kind Kind, operand func() *Expr, operators ...string) *Expr {
	e := operand()
	for !p.at("||") {
		name := p.acceptOne(operators...)
		if name == "" {
			break
		}
		defer p.Nest()()
		e = &Expr{Kind: kind, Name: strings.Replace(name, "|", "union", 1), Args: []*Expr{e, operand()}}
	}
	return e
}

func (p *parser) additive() *Expr { return p.chain(Arithmetic, p.multiplicative, "+", "-") }

func (p *parser) multiplicative() *Expr {
	return p.chain(Arithmetic, p.union, "*", "div", "idiv", "mod")
}

func (p *parser) union() *Expr { return p.chain(Combine, p.intersection, "|", "union") }

func (p *parser) intersection() *Expr { return p.chain(Combine, p.typed, "intersect", "except") }

// typed parses the operators that take a type.
func (p *parser) typed() *Expr {
	e := p.arrow()
	if p.accept("cast") {
		t := p.castTarget()
		if t.min > 0 {
			e = &Expr{Kind: Call, Name: "exactly-one", Args: []*Expr{e}}
		}
		e = castTo(t.atomic, e)
	}
	if p.accept("castable") {
		e = &Expr{Kind: Castable, typ: p.castTarget(), Args: []*Expr{e}}
	}
	if p.accept("instance") {
		p.expect("of")
		e = &Expr{Kind: InstanceOf, typ: p.sequenceType(), Args: []*Expr{e}}
	}
	if word := p.Name(); word == "treat" {
		p.refuse(`the operator "treat as"`)
	} else if p.at("?") {
		p.refuse(`the operator "?"`)
	}
	return e
}

func (p *parser) arrow() *Expr {
	e := p.signed()
	for p.accept("=>") {
		defer p.Nest()()
		if e = p.call(e); e == nil {
			p.Unexpected("a function call")
		}
	}
	return e
}

func (p *parser) signed() *Expr {
	sign := p.acceptOne("-", "+")
	if sign == "" {
		return p.simpleMap()
	}
	defer p.Nest()()
	e := p.signed()
	if sign == "+" { // two negations leave a number as it is, and refuse anything else
		e = negated(e)
	}
	return negated(e)
}

func negated(e *Expr) *Expr {
	if len(e.Items) == 1 && e.Items[0].typ.isNumber() {
		return constant(negate(e.Items[0]))
	}
	return &Expr{Kind: Negate, Args: []*Expr{e}}
}

func (p *parser) simpleMap() *Expr {
	defer func(was bool) { p.hasPosition = was }(p.hasPosition)
	return p.list(Map, "!", func() *Expr {
		e := p.path()
		p.hasPosition = true
		return e
	})
}

func anyNode(axis xpath.Axis) *Expr {
	return &Expr{Kind: Step, Axis: axis, Test: xpath.Test{Kind: xpath.AnyNode, AnySpace: true}}
}

// atLoneSlash reports whether a "/" is ahead that no step follows.
func (p *parser) atLoneSlash() bool {
	if !p.at("/") || p.at("//") {
		return false
	}
	defer p.Move(p.Pos())
	p.skip(1)
	return !p.AtStep() && (p.Rest() == "" || !strings.Contains(`$("'<0123456789`, p.Rest()[:1]))
}

func (p *parser) path() *Expr {
	e := &Expr{Kind: Path, Args: []*Expr{{Kind: Root}}}
	if p.atLoneSlash() {
		p.skip(1)
		return e.Args[0]
	} else if !p.at("/") {
		if e.Args[0] = p.step(); !p.at("/") {
			return e.Args[0]
		}
	}
	defer func(was bool) { p.hasPosition = was }(p.hasPosition)
	for p.hasPosition = false; p.at("/"); {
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
	if p.at("[") {
		p.refuse("an array")
	} else if !p.AtStep() {
		p.Unexpected("a path, a value or a function call")
	}
	e, at := &Expr{Kind: Step}, p.Pos()
	if e.Axis, e.Test = p.Step(); e.Axis == xpath.NamespaceAxis {
		p.Fail(at, "XQuery has no namespace axis")
	}
	if e.Test.Kind == xpath.Instruction && e.Test.Local != "" && !xpath.IsName(e.Test.Local) {
		p.Fail(at, "the target of an instruction must be a name")
	}
	if p.skip(0); p.at("#") {
		p.refuse("a reference to a function")
	}
	return p.predicates(e)
}

func (p *parser) predicates(e *Expr) *Expr {
	defer func(was bool) { p.hasPosition = was }(p.hasPosition)
	for p.hasPosition = true; p.accept("["); p.expect("]") {
		e.Args = append(e.Args, p.sequence())
	}
	return e
}
