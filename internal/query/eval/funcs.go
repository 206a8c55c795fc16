package eval

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"time"
	"unicode/utf8"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func (ev *Evaluator) numberCall(call *xpath.Call, c context) float64 {
	switch call.Func {
	case xpath.FnLast:
		return float64(c.size)
	case xpath.FnPosition:
		return float64(c.position)
	case xpath.FnCount:
		return float64(len(ev.nodes(call.Args[0], c)))
	case xpath.FnStringLength:
		return float64(utf8.RuneCount(ev.read(ev.text(call.Args[0], c))))
	case xpath.FnSum:
		sum := 0.0
		for _, r := range ev.nodes(call.Args[0], c) {
			ev.spend(1)
			sum += ev.parseNumber(ev.stringValue(r))
		}
		return sum
	case xpath.FnEpoch:
		ev.spend(costOfEntry)
		return xpath.ParseTime(ev.read(ev.text(call.Args[0], c)))
	case xpath.FnNow:
		if ev.Now.IsZero() {
			ev.Now = time.Now()
		}
		return xpath.Seconds(ev.Now)
	case xpath.FnDistanceKm:
		ev.spend(costOfEntry)
		return geo.DistanceKm(ev.point(call.Args[0], call.Args[1], c), ev.point(call.Args[2], call.Args[3], c))
	}
	n := ev.number(call.Args[0], c)
	switch call.Func {
	case xpath.FnFloor:
		return math.Floor(n)
	case xpath.FnCeiling:
		return math.Ceil(n)
	case xpath.FnRound:
		return round(n)
	}
	return n
}

// round takes halves upwards and keeps the sign of zero. Floor(n+0.5) would be
// wrong where the sum itself is rounded.
func round(n float64) float64 {
	rounded := math.Floor(n)
	if n-rounded >= 0.5 {
		rounded++
	}
	return math.Copysign(rounded, n)
}

func (ev *Evaluator) computeText(e xpath.Expr, c context) []byte {
	call, ok := e.(*xpath.Call)
	if !ok {
		return ev.copyOf(e.(*xpath.Literal).Text)
	}
	switch call.Func {
	case xpath.FnName, xpath.FnLocalName, xpath.FnNamespaceURI:
		if nodes := ev.nodes(call.Args[0], c); len(nodes) > 0 {
			return ev.copyOf(ev.name(call.Func, nodes[0]))
		}
		return nil
	case xpath.FnConcat:
		var joined []byte
		for _, arg := range call.Args {
			part := ev.text(arg, c)
			ev.spend(2 * len(part) / bytesAllocated)
			joined = append(joined, part...)
		}
		return joined
	}
	s := ev.read(ev.text(call.Args[0], c))
	switch call.Func {
	case xpath.FnSubstringBefore, xpath.FnSubstringAfter:
		before, after, found := bytes.Cut(s, ev.read(ev.text(call.Args[1], c)))
		if found && call.Func == xpath.FnSubstringBefore {
			return before
		}
		return after
	case xpath.FnSubstring:
		from, to := round(ev.number(call.Args[1], c)), math.Inf(1)
		if len(call.Args) == 3 {
			to = from + round(ev.number(call.Args[2], c))
		}
		return substring(s, from, to)
	case xpath.FnNormalizeSpace:
		ev.spend(len(s) / bytesAllocated)
		return NormalizeSpace(s)
	case xpath.FnTranslate:
		return ev.translate(s, ev.text(call.Args[1], c), ev.text(call.Args[2], c))
	case xpath.FnLowerCase:
		return ev.changeCase(s, xpath.AppendLower)
	case xpath.FnUpperCase:
		return ev.changeCase(s, xpath.AppendUpper)
	}
	return s
}

func isSpace(r rune) bool { return r < utf8.RuneSelf && xpath.IsSpace(byte(r)) }

func (ev *Evaluator) changeCase(s []byte, change func(dst, text []byte) []byte) []byte {
	if utf8.RuneCount(s) != len(s) { // Unicode's mappings are slow
		ev.spend(costOfEntry + 2*len(s))
	}
	return change(ev.allocate(len(s)), s)
}

func (ev *Evaluator) name(f xpath.Func, r Ref) string {
	p := ev.path(r.Node())
	if r.IsNamespace() {
		prefix, _ := ev.Namespace(r)
		p = &codec.Path{Local: prefix}
	}
	switch {
	case f == xpath.FnNamespaceURI:
		return p.Space
	case f == xpath.FnName && p.Prefix != "":
		return p.Prefix + ":" + p.Local
	}
	return p.Local
}

// substring returns the characters at positions from to to-1, counted from 1.
func substring(s []byte, from, to float64) []byte {
	if !(from < to) { // also when either is NaN
		return nil
	}
	skip := func(s []byte, characters float64) []byte {
		for ; characters > 0 && len(s) > 0; characters-- {
			_, n := utf8.DecodeRune(s)
			s = s[n:]
		}
		return s
	}
	from = max(from, 1)
	s = skip(s, from-1)
	return s[:len(s)-len(skip(s, to-from))]
}

func (ev *Evaluator) translate(s, from, to []byte) []byte {
	const dropped, unset = -1, 0 // no XML text holds a zero
	ev.spend(costOfEntry + 8*len(from) + 2*len(s))
	var ascii [utf8.RuneSelf]rune
	wide := map[rune]rune{}
	for _, r := range string(from) {
		replacement := rune(dropped)
		if len(to) > 0 {
			var n int
			replacement, n = utf8.DecodeRune(to)
			to = to[n:]
		}
		if r < utf8.RuneSelf && ascii[r] == unset {
			ascii[r] = replacement
		} else if r >= utf8.RuneSelf && wide[r] == unset {
			wide[r] = replacement
		}
	}
	return bytes.Map(func(r rune) rune {
		if r < utf8.RuneSelf && ascii[r] != unset {
			return ascii[r]
		} else if r >= utf8.RuneSelf && wide[r] != unset {
			return wide[r]
		}
		return r
	}, s)
}

type compiledRegexp struct {
	re   *regexp.Regexp
	size int
}

func (ev *Evaluator) matches(call *xpath.Call, c context) bool {
	s := ev.text(call.Args[0], c)
	program := compiledRegexp{call.Regexp, call.RegexpSize}
	if program.re == nil {
		var key [2]string // the pattern and the flags
		for i, arg := range call.Args[1:] {
			key[i] = string(ev.read(ev.text(arg, c)))
		}
		program = ev.compile(key)
	}
	cost := MatchCost(program.size, s)
	ev.spend(cost)
	return ev.match(program.re, s, cost)
}

func (ev *Evaluator) compile(key [2]string) compiledRegexp {
	program, ok := ev.regexps[key]
	if ok {
		return program
	}
	const costOfInstruction = 256
	ev.spend(costOfInstruction*(4+len(key[0])) + len(key[1]))
	var err error
	if program.re, program.size, err = xpath.CompileRegexp(key[0], key[1]); err != nil {
		panic(failure{fmt.Errorf("matches(): %w", err)})
	}
	if ev.spend(costOfInstruction * program.size); ev.regexps == nil {
		ev.regexps = map[[2]string]compiledRegexp{}
	}
	ev.regexps[key] = program
	return program
}

func (ev *Evaluator) lang(r Ref, want []byte) bool {
	test := xpath.Test{Kind: xpath.Attribute, Space: xpath.XMLNamespace, Local: "lang"}
	matched := false
	for n := r.Node(); n > 0; n = ev.tree.Parent(n) {
		if !ev.walk(refOf(n), xpath.AttributeAxis, &test, func(attribute Ref) bool {
			tag, n := ev.stringValue(attribute), len(ev.read(want))
			matched = len(tag) >= n && bytes.EqualFold(tag[:n], want) && (len(tag) == n || tag[n] == '-')
			return false
		}) {
			break
		}
	}
	return matched
}

// id visits the elements whose IDs are among the words of arg.
func (ev *Evaluator) id(arg xpath.Expr, c context, visit visitor) bool {
	if ev.ids == nil {
		ev.ids = ev.indexIDs()
	}
	lookUp := func(words []byte) bool {
		ev.spend(1 + len(words))
		for word := range bytes.FieldsFuncSeq(words, isSpace) {
			if n, ok := ev.ids[string(word)]; ok && !visit(refOf(n)) {
				return false
			}
		}
		return true
	}
	if arg.Type() == xpath.NodeSet {
		return !ev.some(arg, c, func(r Ref) bool { return !lookUp(ev.stringValue(r)) })
	}
	return lookUp(ev.text(arg, c))
}

// indexIDs gives a repeated ID to its first element.
func (ev *Evaluator) indexIDs() map[string]codec.Node {
	ids := map[string]codec.Node{}
	ev.spend(len(ev.paths))
	for path := range ev.paths {
		p := &ev.paths[path]
		if p.Kind != codec.Attribute || !p.ID && (p.Space != xpath.XMLNamespace || p.Local != "id") {
			continue
		}
		for _, attribute := range ev.tree.Nodes(codec.PathID(path)) {
			id, element := bytes.TrimFunc(ev.tree.Value(attribute), isSpace), ev.tree.Parent(attribute)
			ev.spend(costOfEntry + len(id)/bytesAllocated)
			if first, ok := ids[string(id)]; !ok || element < first {
				ids[string(id)] = element
			}
		}
	}
	return ids
}
