package sxp

import "github.com/twigcast/twigcast/internal/syntax/xpath"

// Keys are XPath with the same meaning as what they name, so equal keys cannot
// stand for different things. A name in a namespace is written {"uri"}name.

// String returns the pattern in canonical form.
func (p Pattern) String() string { return string(p.appendKey(nil)) }

// Key returns the condition in canonical form. Conditions with equal keys hold
// of the same nodes. It is built on each call.
func (c *Cond) Key() string { return string(c.appendKey(make([]byte, 0, c.size))) }

func appendUnion(b []byte, patterns []Pattern) []byte {
	for i, p := range patterns {
		if i > 0 {
			b = append(b, " | "...)
		}
		b = p.appendKey(b)
	}
	return b
}

func (p Pattern) appendKey(b []byte) []byte {
	if len(p) == 0 {
		return append(b, '/')
	}
	for i := range p {
		b = appendConds(p[i].appendHead(b, false), p[i].Conds)
	}
	return b
}

// appendHead writes a step without its conditions.
func (s *Step) appendHead(b []byte, opensRelativePath bool) []byte {
	switch {
	case opensRelativePath && s.Descendant:
		b = append(b, ".//"...)
	case s.Descendant:
		b = append(b, "//"...)
	case !opensRelativePath:
		b = append(b, '/')
	}
	if s.Test.Kind == Attribute {
		b = append(b, '@')
	}
	t := s.Test
	return xpath.AppendTest(b, xpath.Test{Space: t.Space, Local: t.Local, Kind: xpath.Kind(t.Kind), AnySpace: t.AnySpace})
}

func appendConds(b []byte, conds []*Cond) []byte {
	for _, c := range conds {
		b = append(c.appendKey(append(b, '[')), ']')
	}
	return b
}

func appendRelative(b []byte, path []Step) []byte {
	for i := range path {
		b = appendConds(path[i].appendHead(b, i == 0), path[i].Conds)
	}
	return b
}

func (c *Cond) appendKey(b []byte) []byte {
	switch c.Op {
	case Has:
		s := c.Step
		b = s.appendHead(b, true)
		for len(s.Conds) == 1 && s.Conds[0].Op == Has {
			s = s.Conds[0].Step
			b = s.appendHead(b, false)
		}
		if len(s.Conds) == 1 && s.Conds[0].compares() {
			return s.Conds[0].appendComparison(b)
		}
		return appendConds(b, s.Conds)
	case And, Or:
		for i, arg := range c.Args {
			if i > 0 && c.Op == And {
				b = append(b, " and "...)
			} else if i > 0 {
				b = append(b, " or "...)
			}
			if arg.Op == Or {
				b = append(arg.appendKey(append(b, '(')), ')')
			} else {
				b = arg.appendKey(b)
			}
		}
		return b
	case Not:
		return append(c.Args[0].appendKey(append(b, "not("...)), ')')
	case First:
		return c.Args[0].appendValueTest(b, c.Path)
	}
	return c.appendValueTest(b, nil)
}

func (c *Cond) compares() bool { return c.Op >= Equal && c.Op <= GreaterEqual }

func (c *Cond) appendComparison(b []byte) []byte {
	b = append(b, c.Op.comparison().String()...)
	if c.Op.numeric() {
		return xpath.AppendNumeral(b, c.Number)
	}
	return xpath.AppendLiteral(b, c.Text)
}

// appendValueTest writes the test as applied to the first node of path, or to
// the context node when path is empty.
func (c *Cond) appendValueTest(b []byte, path []Step) []byte {
	switch c.Op {
	case Lower:
		return c.Args[0].appendTestOf(b, "lower-case", path)
	case Upper:
		return c.Args[0].appendTestOf(b, "upper-case", path)
	case Epoch:
		return c.Args[0].appendTestOf(b, "epoch", path)
	case ContainsPoint:
		lat, lon := c.Point()
		b = xpath.AppendNumeral(append(b, "contains-point(.,"...), lat)
		return append(xpath.AppendNumeral(append(b, ','), lon), ')')
	}
	if c.compares() && len(path) > 0 {
		return c.appendTestOf(b, "string", path)
	}
	return c.appendTestOf(b, "", path)
}

var searchFunctions = [...]string{Contains: "contains(", StartsWith: "starts-with(", EndsWith: "ends-with(", Matches: "matches("}

// appendTestOf writes the test as applied to a function of a path, or with no
// function to the path itself.
func (c *Cond) appendTestOf(b []byte, function string, path []Step) []byte {
	if !c.compares() {
		b = append(b, searchFunctions[c.Op]...)
	}
	if function != "" {
		b = append(append(b, function...), '(')
	}
	if len(path) == 0 {
		b = append(b, '.')
	}
	b = appendRelative(b, path)
	if function != "" {
		b = append(b, ')')
	}
	if c.compares() {
		return c.appendComparison(b)
	}
	return append(xpath.AppendLiteral(append(b, ','), c.Text), ')')
}
