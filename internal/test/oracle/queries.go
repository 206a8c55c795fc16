package oracle

import (
	"fmt"
	"strings"
)

// Pattern returns a query of the kind that becomes an exact SXP: downward
// steps, and predicates on paths and values.
func (r *Random) Pattern() string {
	q := r.pick("/", "//", "//") + r.downPath(2, 3)
	if r.oneIn(10) {
		q += " | " + r.Pattern()
	}
	return q
}

func (r *Random) literal() string { return "'" + r.value() + "'" }

func (r *Random) numeral() string { return r.pick("0", "1", "1", "2", "2", "3", "1.5", "-1", "12") }

func (r *Random) comparison() string {
	return r.pick(" = ", " = ", " = ", " != ", " < ", " <= ", " > ", " >= ")
}

func (r *Random) elementTest() string {
	if r.rarely(15) {
		return r.pick("n:*", "node()")
	}
	if r.oneIn(4) {
		return "*"
	}
	return r.name()
}

func (r *Random) leafTest() string {
	if r.rarely(4) {
		return r.pick("@n:p", "@n:*", "@id", "@node()", "comment()", "processing-instruction()", "processing-instruction('a')")
	}
	return r.pick("@p", "@p", "@q", "@*", "text()", "node()")
}

func (r *Random) downPath(depth, maxSteps int) string {
	var b strings.Builder
	for left := r.rng.IntN(maxSteps); ; left-- {
		if left == 0 && r.oneIn(4) {
			b.WriteString(r.leafTest())
		} else {
			b.WriteString(r.elementTest())
		}
		for depth > 0 && r.oneIn(4) {
			b.WriteString("[" + r.Condition(depth-1) + "]")
		}
		if left == 0 {
			return b.String()
		}
		b.WriteString(r.pick("/", "/", "//"))
	}
}

// Condition returns a predicate of the kind in [Random.Pattern], with others
// nested in it up to depth.
func (r *Random) Condition(depth int) string {
	subject := r.pick("", "", "", ".//") + r.downPath(depth, 2)
	if r.oneIn(5) {
		subject = "."
	}
	switch r.rng.IntN(12) {
	case 0:
		return "not(" + r.Condition(depth) + ")"
	case 1:
		return "(" + r.Condition(depth) + r.pick(" and ", " or ", " or ") + r.Condition(depth) + ")"
	case 2, 3:
		return subject + r.pick(" = ", " = ", " != ") + r.literal()
	case 4, 5:
		return subject + r.comparison() + r.numeral()
	case 6:
		return r.pick("contains(", "starts-with(") + subject + ", " + r.literal() + ")"
	case 7:
		return r.pick(r.numeral(), r.literal()) + r.comparison() + fmt.Sprintf(r.pick("%s", "string(%s)", "number(%s)"), subject)
	}
	return subject
}

// Query returns a query from the whole grammar of XPath 1.0.
func (r *Random) Query() string {
	switch r.rng.IntN(10) {
	case 0:
		return r.Pattern()
	case 1:
		return r.number(3)
	case 2:
		return r.text(3)
	case 3:
		return r.boolean(3)
	}
	return r.Path()
}

// Path returns a query from the whole grammar that selects nodes.
func (r *Random) Path() string {
	if r.oneIn(5) {
		// The brackets keep libxml2 from a shortcut that gets .//. wrong.
		return "(" + r.nodes(3) + ")"
	}
	return r.pick("//", "//", "/*/") + r.steps(2)
}

func (r *Random) nodes(depth int) string {
	if depth > 0 {
		switch r.rng.IntN(14) {
		case 0:
			return "(" + r.nodes(depth-1) + " | " + r.nodes(depth-1) + ")"
		case 1:
			return "(" + r.nodes(depth-1) + ")[" + r.predicate(depth-1) + "]"
		case 2:
			return "(" + r.nodes(depth-1) + " | " + r.nodes(depth-1) + ")" + r.pick("/", "//") + r.steps(depth-1)
		case 3:
			return "id(" + r.pick("'k1'", "'k3  k2 k3'", "//@id", r.nodes(depth-1)) + ")"
		}
	}
	if r.oneIn(30) {
		return "(/)"
	}
	return r.pick("", "", "", "", ".//", "//", "//", "/") + r.steps(depth-1)
}

func (r *Random) steps(depth int) string {
	s := r.step(depth)
	for n := 0; n < 3 && r.oneIn(2); n++ {
		s += r.pick("/", "/", "/", "//") + r.step(depth)
	}
	return s
}

func (r *Random) step(depth int) string {
	var s string
	switch r.rng.IntN(12) {
	case 0:
		return r.pick(".", "..", "..")
	case 1:
		s = r.leafTest()
	case 2, 3, 4, 5, 6:
		s = r.pick("child", "descendant", "descendant-or-self", "self", "parent", "parent", "ancestor", "ancestor-or-self",
			"following", "following-sibling", "preceding", "preceding-sibling") +
			"::" + r.pick(r.elementTest(), r.elementTest(), "*", "node()", r.pick("text()", "comment()", "node()"))
		if strings.HasPrefix(s, "following::") { // libxml2 takes this axis wrongly from an attribute
			s = r.pick("self::*/", "node()/") + s
		} else if strings.HasPrefix(s, "preceding::") { // and this one from after the top element
			s = "self::node()[ancestor::*]/" + s
		}
	default:
		s = r.elementTest()
	}
	if r.rarely(60) {
		// The order of an element's namespace nodes is left to each
		// implementation, so at most one is taken.
		return "namespace::" + r.pick("n", "m", "k", "xml", "*[. = 'urn:m'][name() != 'k']") + r.pick("", "/..", "/ancestor::*[2]")
	}
	for depth > 0 && r.oneIn(3) {
		s += "[" + r.predicate(depth-1) + "]"
	}
	return s
}

func (r *Random) predicate(depth int) string {
	switch r.rng.IntN(10) {
	case 0, 1:
		return r.pick("1", "1", "2", "3", "last()", "last() - 1", "0", "1.5")
	case 2:
		return r.pick("position()", "last()", "position() mod 2") + r.comparison() + r.pick("1", "2", "last()")
	case 3:
		return r.Condition(depth)
	case 4:
		return r.pick("local-name() = 'a'", "local-name() = 'p'", "namespace-uri() = 'urn:n'", "self::a or self::b", "count(*) = 0", "count(b) > 0")
	case 5:
		return r.operand(depth)
	case 6:
		return r.steps(depth)
	}
	return r.boolean(depth + 1)
}

func (r *Random) operand(depth int) string {
	switch r.rng.IntN(7) {
	case 0:
		return r.number(depth)
	case 1, 2:
		return r.text(depth)
	case 3:
		return r.boolean(depth)
	}
	return r.nodes(depth)
}

func (r *Random) boolean(depth int) string {
	if depth <= 0 {
		return r.pick("true()", "false()", "lang('en')", "not(*)")
	}
	depth--
	switch r.rng.IntN(9) {
	case 0:
		return r.pick("not(", "not(", "boolean(") + r.operand(depth) + ")"
	case 1:
		return "(" + r.operand(depth) + r.pick(" and ", " or ") + r.operand(depth) + r.pick("", "", " or @p", " and *") + ")"
	case 2:
		return r.pick("contains(", "starts-with(") + r.stringArgument(depth) + ", " + r.stringArgument(depth) + ")"
	case 3:
		return "(" + r.nodes(depth) + r.comparison() + r.nodes(depth) + ")"
	}
	return "(" + r.operand(depth) + r.comparison() + r.operand(depth) + r.pick("", "", "", "", " = 1", " < 1") + ")"
}

func (r *Random) number(depth int) string {
	if depth <= 0 {
		return r.pick(r.numeral(), r.numeral(), "string-length()", "number()")
	}
	depth--
	switch r.rng.IntN(8) {
	case 0, 1:
		return r.pick("count(", "count(", "sum(") + r.nodes(depth) + ")"
	case 2:
		return r.pick("number(", "floor(", "ceiling(", "round(", "-(") + r.pick(r.operand(depth), r.number(depth)) + ")"
	case 3:
		return "string-length(" + r.stringArgument(depth) + ")"
	}
	op := func() string { return r.pick(" + ", " - ", " * ", " div ", " mod ") }
	return "(" + r.pick(r.operand(depth), r.number(depth)) + op() + r.number(depth) + r.pick("", op()+r.numeral()) + ")"
}

// stringArgument gives numbers only as small integers, since libxml2 writes
// others with fewer digits than the standard asks for.
func (r *Random) stringArgument(depth int) string {
	switch r.rng.IntN(10) {
	case 0:
		return r.pick(r.boolean(depth), "count("+r.nodes(depth)+")", r.numeral(), "1 div 0", "0 div 0")
	case 1, 2, 3, 4:
		return r.text(depth)
	}
	return r.nodes(depth)
}

func (r *Random) text(depth int) string {
	if depth <= 0 {
		return r.pick(r.literal(), r.literal(), r.pick("string()", "name()", "local-name()", "normalize-space()"))
	}
	arg := func() string { return r.stringArgument(depth - 1) }
	switch r.rng.IntN(8) {
	case 0:
		return r.pick("name(", "local-name(", "namespace-uri(") + r.nodes(depth-1) + ")"
	case 1:
		return "concat(" + arg() + ", " + arg() + r.pick("", ", ' '") + ")"
	case 2:
		return r.pick("substring-before(", "substring-after(") + arg() + ", " + arg() + ")"
	case 3:
		return "substring(" + arg() + ", " + r.number(depth-1) + r.pick("", ", "+r.number(depth-1)) + ")"
	case 4:
		return "translate(" + arg() + ", " + r.pick("'xyx1'", "'é2 '", arg()) + ", " + r.pick("''", "'1'", "'éy'", "'X 23'") + ")"
	case 5:
		return r.literal()
	}
	return r.pick("string(", "normalize-space(") + arg() + ")"
}
