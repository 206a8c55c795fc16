package xpath

import "slices"

func (p *parser) path() Expr {
	at := p.pos
	start := p.primary()
	if start == nil {
		path := p.scratch.newPath()
		if path.Absolute = p.peek(0) == '/'; !path.Absolute {
			path.uses = UsesNode
			if !p.atStep() {
				p.unexpected("a path, a value or a function call")
			}
		}
		if path.Absolute && p.peek(1) != '/' {
			if p.advance(1); !p.atStep() {
				return path
			}
		}
		path.Steps = p.steps()
		return path
	}
	if p.peek(0) == '[' {
		p.requireNodeSet(at, start, "a predicate")
		start = &Filter{staticInfo{NodeSet, start.Uses()}, start, p.predicates()}
	}
	if p.peek(0) != '/' {
		return start
	}
	p.requireNodeSet(at, start, `"/"`)
	return &Path{staticInfo: staticInfo{NodeSet, start.Uses()}, Start: start, Steps: p.steps()}
}

func (p *parser) atStep() bool {
	c := p.peek(0)
	return c == '.' || c == '@' || c == '*' || p.peekName() != ""
}

func anyNode(axis Axis) Step { return Step{Axis: axis, Test: Test{Kind: AnyNode, AnySpace: true}} }

// steps parses one or more steps, each with the slashes before it.
func (p *parser) steps() []Step {
	var buffer [10]Step
	steps := buffer[:0]
	for len(steps) == 0 || p.peek(0) == '/' {
		if p.peek(0) == '/' && p.peek(1) == '/' {
			steps = append(steps, anyNode(DescendantOrSelf))
			p.pos++
		}
		p.accept('/')
		steps = append(steps, p.step())
	}
	return append(p.scratch.makeSteps(len(steps)), steps...)
}

func (p *parser) step() Step {
	if p.peek(0) == '.' {
		axis, text := Self, "."
		if p.peek(1) == '.' {
			axis, text = Parent, ".."
		}
		if p.advance(len(text)); p.peek(0) == '[' {
			p.fail(p.pos, "%q cannot take a predicate: write %s::node()[...]", text, axis)
		}
		return anyNode(axis)
	}
	axis, test := p.axisAndTest()
	return Step{Axis: axis, Test: test, Predicates: p.predicates()}
}

func (p *parser) axisAndTest() (Axis, Test) {
	axis, at := Child, p.pos
	name := p.peekName()
	if name != "" {
		if p.advance(len(name)); p.peek(0) == ':' && p.peek(1) == ':' {
			i := slices.Index(axisNames[:], name)
			if i < 0 {
				p.fail(at, "unknown axis %.40s::", name)
			}
			p.advance(2)
			axis, name = Axis(i), p.peekName()
		} else {
			p.pos = at
		}
	} else if p.accept('@') {
		axis, name = AttributeAxis, p.peekName()
	}
	return axis, p.test(axis, name)
}

func kindTest(name string) (Kind, bool) {
	switch name {
	case "node":
		return AnyNode, true
	case "text":
		return Text, true
	case "comment":
		return Comment, true
	case "processing-instruction":
		return Instruction, true
	}
	return 0, false
}

// test parses a node test, which starts with the given name, if any.
func (p *parser) test(axis Axis, name string) Test {
	at, t := p.pos, Test{Kind: Element}
	switch axis {
	case AttributeAxis:
		t.Kind = Attribute
	case NamespaceAxis:
		t.Kind = Namespace
	}
	first := p.nameOrStar(name)
	prefixed := p.peek(0) == ':' && p.peek(1) != ':'
	t.Local, t.AnySpace = first, first == ""
	if prefixed {
		p.pos++
		t.Local = p.nameOrStar(p.peekName())
	}
	written := p.text[at:p.pos]
	if p.advance(0); p.accept('(') {
		return p.kindTestRest(at, written)
	}
	switch {
	case prefixed && first != "":
		t.Space = p.resolve(at, first)
	case !t.AnySpace && t.Kind == Element && p.namespaces[""] != "":
		if t.Space = p.resolve(at, ""); t.Space == "*" {
			t.Space, t.AnySpace = "", true
		}
	}
	return t
}

// nameOrStar passes over the name ahead or, if that is empty, over a star.
func (p *parser) nameOrStar(name string) string {
	if name == "" && p.peek(0) != '*' {
		p.unexpected(`a name, "*" or a node test`)
	}
	p.pos += max(len(name), 1)
	return name
}

func (p *parser) kindTestRest(at int, name string) Test {
	kind, ok := kindTest(name)
	if !ok {
		if _, known := lookupFunc(name); known {
			p.fail(at, "a function cannot be a step in XPath 1.0: select the nodes, and compute a value from each with --field 'NAME=%s(...)'", name)
		}
		p.fail(at, "unknown function or node test %.40s()", name)
	}
	t := Test{Kind: kind, AnySpace: true}
	if kind == Instruction && p.atQuote() {
		if t.Local = p.literal(); t.Local == "" {
			t.Local = " " // no target is empty, and an empty Local would accept all
		}
	}
	p.expect(')')
	return t
}

func (p *parser) resolve(at int, prefix string) string {
	if prefix == "xml" {
		return XMLNamespace
	}
	uri := p.namespaces[prefix]
	if uri == "" {
		p.fail(at, "the prefix %.40q is not bound: bind it with -N %.40s=URI", prefix, prefix)
	}
	p.addSize(at, len(uri))
	if !p.isUsed[prefix] {
		if p.isUsed == nil {
			p.isUsed = map[string]bool{}
		}
		p.isUsed[prefix] = true
		p.used = append(p.used, Binding{prefix, uri})
	}
	return uri
}

func (p *parser) predicates() []Expr {
	if p.peek(0) != '[' {
		return nil
	}
	predicates := p.scratch.makeExprs(1)
	for p.accept('[') {
		predicates = append(predicates, p.expr())
		p.expect(']')
	}
	return predicates
}
