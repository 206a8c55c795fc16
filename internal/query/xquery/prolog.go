package xquery

import (
	"fmt"
	"math"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A userFunction is a function that the prolog declares. Calls may come before the
// declaration, so the parser makes it at the first mention.
type userFunction struct {
	number             int
	firstSlot, endSlot int // its parameters and local variables
	declared           bool
	name               string // with its number of arguments
	mentionedAt        int
}

// maxPrefixes bounds the namespaces that a query may have in scope.
const maxPrefixes = 256

// module parses a whole query. The prolog's variables and functions become the
// clauses of a FLWOR around the body, so that all of a query is in one tree.
func (p *parser) module() *Expr {
	p.skip(0)
	if _, next := p.after(1); p.Name() == "xquery" && (next == "version" || next == "encoding") {
		p.expect("xquery")
		for p.acceptOne("version", "encoding") != "" {
			p.expectLiteral()
		}
		p.expect(";")
	}
	e := &Expr{Kind: FLWOR}
	for p.Name() == "declare" {
		if rest, next := p.after(1); strings.HasPrefix(rest, "%") {
			p.refuse("an annotation")
		} else if next == "" || next != "default" && among(next, continuations) {
			break
		}
		p.declaration(e)
		p.expect(";")
	}
	body := p.sequence()
	if p.Rest() != "" {
		p.Unexpected("an operator or the end of the query")
	}
	var missing *userFunction
	for _, f := range p.functions {
		if !f.declared && (missing == nil || f.number < missing.number) {
			missing = f
		}
	}
	if missing != nil {
		p.Fail(missing.mentionedAt, "the function %s is not declared", missing.name)
	} else if len(e.Args) == 0 {
		return body
	}
	e.Args = append(e.Args, body)
	return e
}

func (p *parser) declaration(prolog *Expr) {
	at := p.Pos()
	p.expect("declare")
	switch word := p.Name(); {
	case p.accept("namespace"):
		prefix := p.expectName("a prefix")
		p.expect("=")
		p.bindPrefix(at, prefix, p.expectLiteral())
	case p.accept("default"):
		if !p.accept("element") {
			p.Fail(at, `"declare default %s" is not supported`, p.Name())
		}
		p.expect("namespace")
		p.bindPrefix(at, "", p.expectLiteral())
	case p.accept("boundary-space"):
		if p.preserveSpace = !p.accept("strip"); p.preserveSpace {
			p.expect("preserve")
		}
	case p.accept("variable"):
		p.variableDeclaration(prolog)
	case p.accept("function"):
		p.addClause(prolog, p.functionDeclaration())
	default:
		p.Fail(at, `"declare %.40s" is not supported`, word)
	}
}

func (p *parser) bindPrefix(at int, prefix, uri string) {
	switch {
	case prefix == "xmlns" || strings.Contains(prefix, ":") || (prefix == "xml") != (uri == xpath.XMLNamespace):
		p.Fail(at, "the prefix %.40q cannot be bound to %.80q", prefix, uri)
	case prefix == "":
		p.elementSpace = uri
	}
	p.namespaces[prefix] = uri
	p.checkPrefixes(at)
}

func (p *parser) checkPrefixes(at int) {
	if len(p.namespaces) > maxPrefixes {
		p.Fail(at, "the query binds more than %d prefixes", maxPrefixes)
	}
}

func (p *parser) variableDeclaration(prolog *Expr) {
	at, name := p.Pos(), p.variableName()
	t := p.declaredType()
	var value *Expr
	if p.accept("external") {
		if p.accept(":=") {
			value = p.single()
		}
		// A string from outside takes the declared type, as a node's value would.
		if given := p.constants[p.variable(name)]; given != nil && t != nil {
			value = constant(Item{typ: untyped, text: given.Items[0].text})
		} else if given != nil {
			value = given
		} else if value == nil {
			p.Fail(at, "$%.40s has no value: give it with --var %.40s=VALUE", name, name)
		}
	} else {
		p.expect(":=")
		value = p.single()
	}
	if value.Kind == Constant && t == nil { // a planner can do more with a constant than with a variable
		p.constants[p.declare(name)] = value
		return
	}
	p.addClause(prolog, &Expr{Kind: Let, Var: p.declare(name), Args: []*Expr{converted(value, t, "$"+name)}})
}

func (p *parser) userFunction(at int, written string, arity int) *userFunction {
	_, space, local := p.resolve(at, written, functionSpace)
	key := fmt.Sprintf("%s#%d %s", local, arity, space)
	if p.functions[key] == nil {
		p.functions[key] = &userFunction{number: len(p.functions), mentionedAt: at, name: fmt.Sprintf("%.60s() with %d arguments", written, arity)}
	}
	return p.functions[key]
}

func (p *parser) functionDeclaration() *Expr {
	at, name := p.Pos(), p.expectName("a function's name")
	if _, space, _ := p.resolve(at, name, functionSpace); space == functionSpace || space == typeSpace {
		p.Fail(at, "a declared function needs a prefix of your own, such as local:")
	}
	e, outer, firstSlot := &Expr{Kind: Declare}, len(p.scope), p.slots
	conversions := &Expr{Kind: FLWOR} // for each typed parameter, a variable that hides it
	p.expect("(")
	if !p.at(")") {
		p.commaList(func() {
			v := p.declare(p.variableName())
			e.Args = append(e.Args, &Expr{Kind: Param, Var: v})
			if t := p.declaredType(); t != nil {
				value := converted(&Expr{Kind: Variable, Var: v}, t, fmt.Sprintf("$%s of %s()", v.Name, name))
				p.addClause(conversions, &Expr{Kind: Let, Var: p.declare(v.Name), Args: []*Expr{value}})
			}
		})
	}
	p.expect(")")
	if e.function = p.userFunction(at, name, len(e.Args)); e.function.declared {
		p.Fail(at, "the function %s is declared twice", e.function.name)
	}
	t := p.declaredType()
	if p.Name() == "external" {
		p.refuse("an external function")
	}
	body := converted(p.enclosed(), t, "the result of "+name+"()")
	if len(conversions.Args) > 0 {
		conversions.Args = append(conversions.Args, body)
		body = conversions
	}
	e.Args, p.scope = append(e.Args, body), p.scope[:outer]
	e.function.declared, e.function.firstSlot, e.function.endSlot = true, firstSlot, p.slots
	return e
}

// enclosed parses an expression in braces, which may be empty.
func (p *parser) enclosed() *Expr {
	p.expect("{")
	if p.accept("}") {
		return constant()
	}
	e := p.sequence()
	p.expect("}")
	return e
}

const manyItems = math.MaxInt

func (p *parser) sequenceType() *sequenceType {
	rest := p.Rest()
	t := p.itemType()
	if t.max > 0 {
		switch p.acceptOne("?", "*", "+") {
		case "?":
			t.min = 0
		case "*":
			t.min, t.max = 0, manyItems
		case "+":
			t.max = manyItems
		}
	}
	t.written = strings.TrimSpace(rest[:len(rest)-len(p.Rest())])
	return t
}

// castTarget parses "as xs:type", perhaps with "?".
func (p *parser) castTarget() *sequenceType {
	p.expect("as")
	at, t := p.Pos(), p.itemType()
	if t.class != oneAtomicType {
		p.Fail(at, "a cast needs an atomic type, such as xs:integer")
	} else if p.accept("?") {
		t.min = 0
	}
	return t
}

func (p *parser) itemType() *sequenceType {
	at, name := p.Pos(), p.expectName("a type")
	t := &sequenceType{min: 1, max: 1}
	if !p.accept("(") {
		_, space, local := p.resolve(at, name, "")
		var known bool
		if t.atomic, known = atomicType(local); space == typeSpace && known {
			t.class = oneAtomicType
		} else if t.class = map[string]typeClass{"anyAtomicType": anyAtomicType, "numeric": anyNumber}[local]; space != typeSpace || t.class == anyItem {
			p.Fail(at, "the type %.60s is not supported", name)
		}
		return t
	}
	kind, isKind := map[string]codec.Kind{"element": codec.Element, "attribute": codec.Attribute, "text": codec.Text,
		"comment": codec.Comment, "processing-instruction": codec.Instruction, "document-node": codec.Root}[name]
	switch {
	case name == "empty-sequence":
		t.min, t.max = 0, 0
	case name == "node":
		t.class = anyNodeKind
	case isKind:
		t.class, t.kind = oneNodeKind, kind
		if kind != codec.Root && !p.accept("*") && p.Name() != "" {
			space := map[codec.Kind]string{codec.Element: p.namespaces[""]}[kind]
			_, t.space, t.local = p.resolve(at, p.expectName("a name"), space)
		}
	case name != "item":
		p.Fail(at, "the type %.60s() is not supported", name)
	}
	p.expect(")")
	return t
}
