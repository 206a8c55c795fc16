package xquery

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Query is a parsed query. Body may be changed until the query is first evaluated.
type Query struct {
	Body *Expr
	// Namespaces has the prefixes that the caller and the prolog bound.
	Namespaces map[string]string

	slots, functions int
	once             sync.Once
	program          *program
}

func (q *Query) compiled() *program {
	q.once.Do(func() { q.program = compile(q) })
	return q.program
}

// Clone returns a query that can be changed without changing q.
func (q *Query) Clone() *Query {
	return &Query{Body: q.Body.Clone(), Namespaces: q.Namespaces, slots: q.slots, functions: q.functions}
}

// Options are what a query gets from outside.
type Options struct {
	// Namespaces binds prefixes. The empty one applies to elements in paths.
	Namespaces map[string]string
	// External names the variables whose values Evaluator.Write is given, in order.
	External []string
	// Strings gives variables their values now. The prolog may declare them external.
	Strings map[string]string
}

// The namespaces of the prefixes fn and xs.
const (
	functionSpace = "http://www.w3.org/2005/xpath-functions"
	typeSpace     = "http://www.w3.org/2001/XMLSchema"
)

type parser struct {
	*xpath.Reader
	// namespaces is the map that the Reader resolves prefixes with, so that a change
	// to it holds for the paths that follow.
	namespaces map[string]string
	// elementSpace is the default namespace of constructed elements. Unlike the
	// default for paths, only the query itself can set it.
	elementSpace  string
	declared      []xpath.Binding // by the start tags around this place
	shadowed      []xpath.Binding // what those prefixes stood for before
	preserveSpace bool
	rereadTags    int

	scope       []*Var
	slots       int
	constants   map[*Var]*Expr
	functions   map[string]*userFunction
	hasPosition bool // position() and last() are allowed here
}

// Parse parses a query.
func Parse(text string, o Options) (*Query, error) {
	p := &parser{constants: map[*Var]*Expr{}, functions: map[string]*userFunction{}, namespaces: map[string]string{
		"fn": functionSpace, "xs": typeSpace, "xsi": typeSpace + "-instance", "xml": xpath.XMLNamespace,
		"local": "http://www.w3.org/2005/xquery-local-functions",
	}}
	maps.Copy(p.namespaces, o.Namespaces)
	for _, name := range o.External {
		p.declare(name)
	}
	for name, value := range o.Strings {
		p.constants[p.declare(name)] = constant(String(value))
	}
	q := &Query{Namespaces: p.namespaces}
	err := xpath.Read(text, p.namespaces, func(r *xpath.Reader) {
		p.Reader = r
		q.Body = p.module()
	})
	if bad, ok := errors.AsType[*xpath.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s at position %d: %s", BadQuery, bad.Position, bad.Cause)
	}
	q.slots, q.functions = p.slots, len(p.functions)
	return q, err
}

// BadQuery starts every error of Parse, as it did in release 1.
const BadQuery = "bad XQuery"

func (p *parser) declare(name string) *Var {
	v := &Var{name, p.slots}
	p.scope, p.slots = append(p.scope, v), p.slots+1
	return v
}

// variable returns the variable in scope with a name, or nil.
func (p *parser) variable(name string) *Var {
	for _, v := range slices.Backward(p.scope) {
		if v.Name == name {
			return v
		}
	}
	return nil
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

// acceptOne passes over one of the tokens and returns it, or returns "".
func (p *parser) acceptOne(tokens ...string) string {
	if i := slices.IndexFunc(tokens, p.accept); i >= 0 {
		return tokens[i]
	}
	return ""
}

func (p *parser) expect(tokens ...string) {
	for _, token := range tokens {
		if !p.accept(token) {
			p.Unexpected(`"` + token + `"`)
		}
	}
}

// qualifiedName returns the name ahead with its prefix, if any, and stays before it.
func (p *parser) qualifiedName() string {
	defer p.Move(p.Pos())
	name := p.Name()
	if p.Move(p.Pos() + len(name)); name != "" && p.at(":") {
		if p.Move(p.Pos() + 1); p.Name() != "" {
			name += ":" + p.Name()
		}
	}
	return name
}

// expectName passes over a name, which may have a prefix.
func (p *parser) expectName(what string) string {
	name := p.qualifiedName()
	if name == "" {
		p.Unexpected(what)
	}
	p.skip(len(name))
	return name
}

// resolve splits a name that stands at an offset. Without a prefix it is in space.
func (p *parser) resolve(at int, name, space string) (prefix, uri, local string) {
	prefix, local, prefixed := strings.Cut(name, ":")
	if !prefixed {
		return "", space, name
	} else if p.namespaces[prefix] == "" {
		p.Fail(at, "the prefix %.40q is not bound: declare it, or bind it with -N %.40s=URI", prefix, prefix)
	}
	return prefix, p.namespaces[prefix], local
}

// after returns the text that follows the next n names, and the name that it starts with.
func (p *parser) after(n int) (rest, name string) {
	defer p.Move(p.Pos())
	for range n {
		p.skip(len(p.qualifiedName()))
	}
	return p.Rest(), p.Name()
}

func among(word, list string) bool { return slices.Contains(strings.Fields(list), word) }
