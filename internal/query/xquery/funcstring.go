package xquery

import (
	"bytes"
	"regexp"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func (l library) addStringFunctions() {
	l.add("string", 1, 1, basic|notNumeric|defaultsToContext, func(c call) {
		it, _ := c.atom(0)
		c.result(textItem(c.keep(it).bytes()))
	})
	l.add("string-length", 1, 1, portable|defaultsToContext, func(c call) { c.result(intItem(utf8.RuneCount(c.textOrContext()))) })
	l.add("normalize-space", 1, 1, portable|notNumeric|defaultsToContext, func(c call) { c.newText(eval.NormalizeSpace(c.textOrContext())) })
	l.add("upper-case", 1, 1, notNumeric, func(c call) { c.newText(eval.UpperCase(c.text(0))) })
	l.add("lower-case", 1, 1, notNumeric, func(c call) { c.newText(eval.LowerCase(c.text(0))) })
	l.add("translate", 3, 3, portable|notNumeric, func(c call) {
		s, from := c.text(0), c.text(1)
		c.spend(int64(32 + len(s) + 8*len(from)))
		c.newText(eval.Translate(s, from, c.text(2)))
	})
	l.add("contains", 2, 2, basic|notNumeric, func(c call) { c.result(Boolean(bytes.Contains(c.text(0), c.text(1)))) })
	l.add("starts-with", 2, 2, basic|notNumeric, func(c call) { c.result(Boolean(bytes.HasPrefix(c.text(0), c.text(1)))) })
	l.add("ends-with", 2, 2, portable|notNumeric, func(c call) { c.result(Boolean(bytes.HasSuffix(c.text(0), c.text(1)))) })
	l.add("substring", 2, 3, portable|notNumeric, func(c call) {
		s := c.text(0)
		from, to := c.span()
		c.newText(bytes.Clone(eval.Substring(s, from, to)))
	})
	l.add("substring-before", 2, 2, portable|notNumeric, func(c call) {
		before, _, found := bytes.Cut(c.text(0), c.text(1))
		if !found {
			before = nil
		}
		c.newText(bytes.Clone(before))
	})
	l.add("substring-after", 2, 2, portable|notNumeric, func(c call) {
		_, after, _ := bytes.Cut(c.text(0), c.text(1))
		c.newText(bytes.Clone(after))
	})
	l.add("concat", 2, manyItems, portable|notNumeric, func(c call) {
		var joined []byte
		held := 0
		for i := range c.e.Args {
			it, _ := c.atom(i)
			s := it.bytes()
			held += c.hold(len(s))
			joined = append(joined, s...)
		}
		c.release(held)
		c.newText(joined)
	})
	l.add("string-join", 1, 2, portable|notNumeric, func(c call) {
		var separator []byte
		if c.given(1) {
			separator = c.text(1)
		}
		c.result(textItem(c.appendJoined(nil, c.e.Args[0], c.f, separator)))
	})
	l.add("compare", 2, 2, 0, func(c call) {
		a, hasLeft := c.typed(0, text)
		b, hasRight := c.typed(1, text)
		if c.result(); hasLeft && hasRight {
			c.result(intItem(c.order(a, b)))
		}
	})
	l.add("string-to-codepoints", 1, 1, 0, func(c call) {
		s := c.text(0)
		c.result()
		for _, r := range string(s) {
			c.push(Integer(int64(r)))
		}
	})
	l.add("codepoints-to-string", 1, 1, notNumeric, func(c call) {
		var s []byte
		for _, it := range c.items(0) {
			n := c.wholeNumber(it, "codepoints-to-string()")
			if !isXMLChar(n) {
				failAt(it, "%d is not a character of XML", n)
			}
			s = utf8.AppendRune(s, rune(n))
		}
		c.newText(s)
	})
}

// newText gives a string that the function has made.
func (c call) newText(s []byte) {
	c.result(textItem(s))
	c.allocate(len(s))
}

// textOrContext is text(0), except that a context item of any type counts as a string.
func (c call) textOrContext() []byte {
	if c.e.Args[0].Kind == Context && c.f.context().typ > text {
		return c.f.item.bytes()
	}
	return c.text(0)
}

func (l library) addRegexpFunctions() {
	l.add("matches", 2, 3, notNumeric, func(c call) {
		s := c.text(0)
		c.result(Boolean(c.pattern(2, s).Match(s)))
	})
	l.add("replace", 3, 4, notNumeric, replaceMatches)
	l.add("tokenize", 1, 3, notNumeric, func(c call) {
		s := c.text(0)
		c.allocate(len(s))
		if s = bytes.Clone(s); !c.given(1) {
			c.result()
			for word := range bytes.FieldsFuncSeq(s, func(r rune) bool { return r <= ' ' }) {
				c.push(textItem(word).from(c.lastRead))
			}
			return
		}
		matches, from := c.matches(2, s), 0
		if c.result(); len(s) == 0 {
			return
		}
		for _, m := range append(matches, []int{len(s), len(s)}) {
			c.push(textItem(s[from:m[0]]).from(c.lastRead))
			from = m[1]
		}
	})
}

type compiledRegexp struct {
	re   *regexp.Regexp
	size int
}

// pattern compiles the second argument with the flags in another, and charges for
// matching it against s.
func (c call) pattern(flagsArg int, s []byte) *regexp.Regexp {
	const costOfInstruction, maxKept = 256, 64
	key := [2]string{string(c.text(1))}
	if c.given(flagsArg) {
		key[1] = string(c.text(flagsArg))
	}
	compiled, known := c.regexps[key]
	if !known {
		var err error
		if compiled.re, compiled.size, err = xpath.CompileRegexp(key[0], key[1]); err != nil {
			fail("%s(): %w", c.e.Name, err)
		}
		c.spend(int64(costOfInstruction * (4 + len(key[0]) + compiled.size)))
		if c.regexps == nil || len(c.regexps) == maxKept {
			c.regexps = map[[2]string]compiledRegexp{}
		}
		c.regexps[key] = compiled
	}
	c.spend(32 + int64(len(s)+1)*int64(1+compiled.size/4))
	return compiled.re
}

// matches returns where the pattern and its groups match in s.
func (c call) matches(flagsArg int, s []byte) [][]int {
	re := c.pattern(flagsArg, s)
	if re.Match(nil) {
		fail("%s() needs a pattern that does not match the empty string", c.e.Name)
	}
	perMatch := itemBytes + 16*re.NumSubexp()
	matches := re.FindAllSubmatchIndex(s, int(min(c.memoryLimit, 1<<30))/perMatch+1)
	c.checkMemory(int64(len(matches) * perMatch))
	c.spend(int64(len(matches) * perMatch / bytesRead))
	return matches
}

func replaceMatches(c call) {
	s, with := c.text(0), c.text(2)
	literal := c.given(3) && bytes.Contains(c.text(3), []byte("q"))
	var out []byte
	from := 0
	add := func(part []byte) {
		c.spend(int64(1 + len(part)/bytesRead))
		c.checkMemory(int64(len(out) + len(part)))
		out = append(out, part...)
	}
	for _, m := range c.matches(3, s) {
		add(s[from:m[0]])
		from = m[1]
		for rest := with; len(rest) > 0; {
			i := bytes.IndexAny(rest, `$\`)
			if i < 0 || literal {
				add(rest)
				break
			}
			add(rest[:i])
			part, n := expandReference(rest[i:], s, m)
			add(part)
			rest = rest[i+n:]
		}
	}
	add(s[from:])
	c.newText(out)
}

// expandReference returns what the $1, \$ or \\ at the start of a replacement
// stands for, and its length.
func expandReference(with, s []byte, match []int) (part []byte, length int) {
	isDigit := func(i int) bool { return i < len(with) && with[i] >= '0' && with[i] <= '9' }
	if with[0] == '\\' && len(with) > 1 && (with[1] == '\\' || with[1] == '$') {
		return with[1:2], 2
	} else if with[0] == '\\' || !isDigit(1) {
		fail(`in a replacement, write $ as \$ and \ as \\`)
	}
	group, length := int(with[1]-'0'), 2
	for ; isDigit(length) && 2*(10*group+int(with[length]-'0')) < len(match); length++ {
		group = 10*group + int(with[length]-'0')
	}
	if 2*group >= len(match) || match[2*group] < 0 {
		return nil, length
	}
	return s[match[2*group]:match[2*group+1]], length
}
