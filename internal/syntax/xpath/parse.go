package xpath

import (
	"cmp"
	"strings"
	"unicode/utf8"
)

// XMLNamespace is what the prefix xml always stands for.
const XMLNamespace = "http://www.w3.org/XML/1998/namespace"

// Limits bounds a query. A zero field means its default.
type Limits struct {
	Bytes int // the length of the text
	Depth int // brackets, calls and chained comparisons or arithmetic inside one another
}

// The default limits.
const (
	DefaultBytes = 128 << 10
	DefaultDepth = 256
)

// maxExpansion is how many times Limits.Bytes the namespace URIs and compiled
// regular expressions of a query may add to it.
const maxExpansion = 8

// Binding is a prefix and its namespace. The empty prefix stands for the
// default element namespace, and its URI "*" for any namespace.
type Binding struct{ Prefix, URI string }

// Parsed is a query's tree and what the parser learnt on the way.
type Parsed struct {
	Expr     Expr
	Bindings []Binding // those that the query uses
	Size     int       // the bytes of the query with its namespaces written out
}

type parser struct {
	lexer
	namespaces map[string]string
	limits     Limits
	scratch    *Scratch
	depth      int
	size       int
	used       []Binding
	isUsed     map[string]bool
}

// Parse parses and type-checks a query. Its error is a *SyntaxError. The tree
// lasts until scratch is reset, or for ever if that is nil.
func Parse(text string, namespaces map[string]string, limits Limits, scratch *Scratch) (parsed Parsed, err error) {
	defer recoverSyntaxError(&err)
	limits = Limits{Bytes: cmp.Or(limits.Bytes, DefaultBytes), Depth: cmp.Or(limits.Depth, DefaultDepth)}
	p := parser{lexer: lexer{text: text}, namespaces: namespaces, limits: limits, scratch: scratch, size: len(text)}
	p.begin()
	e := p.expr()
	if p.pos < len(text) {
		p.unexpected("an operator or the end of the query")
	}
	return Parsed{Expr: e, Bindings: p.used, Size: p.size}, nil
}

// recoverSyntaxError, when deferred, turns the panic of lexer.fail into an error.
func recoverSyntaxError(err *error) {
	if r := recover(); r != nil {
		bad, ok := r.(*SyntaxError)
		if !ok {
			panic(r)
		}
		*err = bad
	}
}

// begin checks the text as a whole, and moves to its first token.
func (p *parser) begin() {
	text, limits := p.text, p.limits
	if len(text) > limits.Bytes {
		p.fail(max(limits.Bytes, 0), "the query has %d bytes, over the limit of %d", len(text), limits.Bytes)
	}
	if !utf8.ValidString(text) {
		for i, r := range text {
			if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD") {
				p.fail(i, "byte 0x%02X is not UTF-8", text[i])
			}
		}
	}
	if p.advance(0); p.pos == len(text) {
		p.fail(0, "the query is empty")
	}
}

func (p *parser) enterNesting() {
	if p.depth++; p.depth > p.limits.Depth {
		p.fail(p.pos, "the query is nested deeper than the limit of %d", p.limits.Depth)
	}
}

func (p *parser) addSize(at, bytes int) {
	if p.size += bytes; p.size/maxExpansion > p.limits.Bytes {
		p.fail(at, "with its namespaces and regular expressions written out, the query is over %d times the limit of %d bytes", maxExpansion, p.limits.Bytes)
	}
}

var precedence = [...]int{
	Or: 1, And: 2, Equal: 3, NotEqual: 3, Less: 4, LessEqual: 4, Greater: 4, GreaterEqual: 4,
	Add: 5, Subtract: 5, Multiply: 6, Divide: 6, Modulo: 6,
}

func (p *parser) expr() Expr {
	p.enterNesting()
	e := p.binary(1)
	p.depth--
	return e
}

// binary parses operators of the given precedence or higher.
func (p *parser) binary(lowest int) Expr {
	left, depth := p.unary(), p.depth
	for {
		op, n := p.peekOperator()
		if n == 0 || precedence[op] < lowest {
			p.depth = depth
			return left
		}
		p.advance(n)
		right := p.binary(precedence[op] + 1)
		if op == Or || op == And {
			left = join(op, Boolean, left, right)
			continue
		}
		p.enterNesting()
		t := staticInfo{Number, left.Uses() | right.Uses()}
		if op.Compares() {
			t.typ = Boolean
		}
		left = &Binary{t, op, left, right}
	}
}

func join(op Op, t Type, left, right Expr) Expr {
	list, ok := left.(*List)
	if !ok || list.Op != op {
		list = &List{staticInfo{t, left.Uses()}, op, append(make([]Expr, 0, 2), left)}
	}
	list.Args = append(list.Args, right)
	list.uses |= right.Uses()
	return list
}

func (p *parser) unary() Expr {
	if !p.accept('-') {
		return p.union()
	}
	p.enterNesting()
	e := p.unary()
	p.depth--
	if n, ok := e.(*Numeral); ok {
		n.Value = -n.Value
		return n
	}
	return &Negation{staticInfo{Number, e.Uses()}, e}
}

func (p *parser) union() Expr {
	at := p.pos
	left := p.path()
	for p.accept('|') {
		p.requireNodeSet(at, left, `"|"`)
		at = p.pos
		right := p.path()
		p.requireNodeSet(at, right, `"|"`)
		left = join(Union, NodeSet, left, right)
	}
	return left
}

func (p *parser) requireNodeSet(at int, e Expr, operation string) {
	if e.Type() != NodeSet {
		p.fail(at, "%s needs a node-set, but this is a %s", operation, e.Type())
	}
}

// primary parses what is not a location path, or returns nil.
func (p *parser) primary() Expr {
	switch {
	case p.atQuote():
		return &Literal{staticInfo{typ: String}, p.literal()}
	case p.atNumber():
		return &Numeral{staticInfo{typ: Number}, p.number()}
	case p.peek(0) == '$':
		name := leadingName(p.text[p.pos+1:])
		p.fail(p.pos, "$%.40s has no value: variables are bound with --var %.40s=VALUE", name, name)
	case p.accept('('):
		e := p.expr()
		p.expect(')')
		return e
	}
	at := p.pos
	if name := p.peekName(); name != "" {
		p.advance(len(name))
		if _, isTest := kindTest(name); !isTest && p.accept('(') {
			return p.call(at, name)
		}
		p.pos = at
	}
	return nil
}

func (p *parser) call(at int, name string) Expr {
	f, ok := lookupFunc(name)
	if !ok {
		p.fail(at, "unknown function %.40s()", name)
	}
	sig := &signatures[f]
	c := &Call{staticInfo: staticInfo{sig.result, sig.uses}, Func: f}
	for !p.accept(')') {
		if len(c.Args) > 0 && !p.accept(',') {
			p.unexpected(`"," or ")"`)
		}
		argAt := p.pos
		arg := p.expr()
		if sig.nodes {
			p.requireNodeSet(argAt, arg, name+"()")
		}
		c.Args = append(c.Args, arg)
		c.uses |= arg.Uses()
	}
	if len(c.Args) < sig.min || len(c.Args) > sig.max {
		p.fail(at, "%s() takes %s, not %d", name, sig.arity(), len(c.Args))
	}
	if len(c.Args) == 0 && sig.max == 1 {
		c.Args = []Expr{&Path{staticInfo: staticInfo{NodeSet, UsesNode}, Steps: []Step{anyNode(Self)}}}
		c.uses |= UsesNode
	}
	if f == FnMatches {
		p.compileLiteralPattern(at, c)
	}
	return c
}

func (p *parser) compileLiteralPattern(at int, c *Call) {
	var texts [2]string
	for i, arg := range c.Args[1:] {
		l, ok := arg.(*Literal)
		if !ok {
			return
		}
		texts[i] = l.Text
	}
	var err error
	if c.Regexp, c.RegexpSize, err = CompileRegexp(texts[0], texts[1]); err != nil {
		p.fail(at, "%v", err)
	}
	p.addSize(at, 16*c.RegexpSize)
}
