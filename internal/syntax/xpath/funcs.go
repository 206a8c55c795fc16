package xpath

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"regexp/syntax"
	"strings"
)

// Func names a function of the library.
type Func uint8

// The core library of XPath 1.0, the five taken from XPath 2.0, and our own for
// dates and places.
const (
	FnLast Func = iota
	FnPosition
	FnCount
	FnID
	FnLocalName
	FnNamespaceURI
	FnName
	FnString
	FnConcat
	FnStartsWith
	FnContains
	FnSubstringBefore
	FnSubstringAfter
	FnSubstring
	FnStringLength
	FnNormalizeSpace
	FnTranslate
	FnBoolean
	FnNot
	FnTrue
	FnFalse
	FnLang
	FnNumber
	FnSum
	FnFloor
	FnCeiling
	FnRound
	FnEndsWith
	FnLowerCase
	FnUpperCase
	FnMatches
	FnEmpty
	FnEpoch
	FnNow
	FnContainsPoint
	FnDistanceKm
)

type signature struct {
	name     string
	min, max int
	result   Type
	nodes    bool // the argument must be a node-set; other arguments are converted
	uses     Uses
}

var signatures = [...]signature{
	FnLast:            {name: "last", result: Number, uses: UsesSize},
	FnPosition:        {name: "position", result: Number, uses: UsesPosition},
	FnCount:           {name: "count", min: 1, max: 1, result: Number, nodes: true},
	FnID:              {name: "id", min: 1, max: 1, result: NodeSet},
	FnLocalName:       {name: "local-name", max: 1, result: String, nodes: true},
	FnNamespaceURI:    {name: "namespace-uri", max: 1, result: String, nodes: true},
	FnName:            {name: "name", max: 1, result: String, nodes: true},
	FnString:          {name: "string", max: 1, result: String},
	FnConcat:          {name: "concat", min: 2, max: math.MaxInt, result: String},
	FnStartsWith:      {name: "starts-with", min: 2, max: 2, result: Boolean},
	FnContains:        {name: "contains", min: 2, max: 2, result: Boolean},
	FnSubstringBefore: {name: "substring-before", min: 2, max: 2, result: String},
	FnSubstringAfter:  {name: "substring-after", min: 2, max: 2, result: String},
	FnSubstring:       {name: "substring", min: 2, max: 3, result: String},
	FnStringLength:    {name: "string-length", max: 1, result: Number},
	FnNormalizeSpace:  {name: "normalize-space", max: 1, result: String},
	FnTranslate:       {name: "translate", min: 3, max: 3, result: String},
	FnBoolean:         {name: "boolean", min: 1, max: 1, result: Boolean},
	FnNot:             {name: "not", min: 1, max: 1, result: Boolean},
	FnTrue:            {name: "true", result: Boolean},
	FnFalse:           {name: "false", result: Boolean},
	FnLang:            {name: "lang", min: 1, max: 1, result: Boolean, uses: UsesNode},
	FnNumber:          {name: "number", max: 1, result: Number},
	FnSum:             {name: "sum", min: 1, max: 1, result: Number, nodes: true},
	FnFloor:           {name: "floor", min: 1, max: 1, result: Number},
	FnCeiling:         {name: "ceiling", min: 1, max: 1, result: Number},
	FnRound:           {name: "round", min: 1, max: 1, result: Number},
	FnEndsWith:        {name: "ends-with", min: 2, max: 2, result: Boolean},
	FnLowerCase:       {name: "lower-case", min: 1, max: 1, result: String},
	FnUpperCase:       {name: "upper-case", min: 1, max: 1, result: String},
	FnMatches:         {name: "matches", min: 2, max: 3, result: Boolean},
	FnEmpty:           {name: "empty", min: 1, max: 1, result: Boolean, nodes: true},
	FnEpoch:           {name: "epoch", max: 1, result: Number},
	FnNow:             {name: "now", result: Number},
	FnContainsPoint:   {name: "contains-point", min: 3, max: 3, result: Boolean},
	FnDistanceKm:      {name: "distance-km", min: 4, max: 4, result: Number},
}

func (f Func) String() string { return signatures[f].name }

func lookupFunc(name string) (Func, bool) {
	for f := range signatures {
		if signatures[f].name == name {
			return Func(f), true
		}
	}
	return 0, false
}

func (s *signature) arity() string {
	switch {
	case s.max == 0:
		return "no arguments"
	case s.max == math.MaxInt:
		return fmt.Sprintf("%d or more arguments", s.min)
	case s.min != s.max:
		return fmt.Sprintf("%d or %d arguments", s.min, s.max)
	case s.min == 1:
		return "1 argument"
	}
	return fmt.Sprintf("%d arguments", s.min)
}

// MaxRegexpSize bounds the text of a regular expression and the instructions
// of its program. Counted repeats make the second up to 1,000 times the first.
const MaxRegexpSize = 20_000

// CompileRegexp compiles the pattern and flags of matches(). Matching costs at
// most size steps for each byte of input.
func CompileRegexp(pattern, flags string) (re *regexp.Regexp, size int, err error) {
	errLarge := fmt.Errorf("the regular expression is larger than the limit of %d", MaxRegexpSize)
	if len(pattern) > MaxRegexpSize {
		return nil, 0, errLarge
	}
	if rest := strings.Trim(flags, "smixq"); rest != "" {
		return nil, 0, fmt.Errorf("unknown regular expression flag %q: the flags are s, m, i, x and q", []rune(rest)[0])
	}
	if strings.Contains(flags, "q") {
		pattern = regexp.QuoteMeta(pattern)
	} else if strings.Contains(flags, "x") {
		pattern = dropSpace(pattern)
	}
	for _, flag := range []string{"s", "m", "i"} {
		if strings.Contains(flags, flag) {
			pattern = "(?" + flag + ")" + pattern
		}
	}
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if bad := (*syntax.Error)(nil); errors.As(err, &bad) {
		return nil, 0, fmt.Errorf("bad regular expression: %s in %.40q", bad.Code, bad.Expr)
	} else if err != nil {
		return nil, 0, err
	}
	if size = programSize(tree); size > MaxRegexpSize {
		return nil, 0, errLarge
	}
	re, err = regexp.Compile(pattern)
	return re, size, err
}

func programSize(re *syntax.Regexp) int {
	size := 1
	if re.Op == syntax.OpLiteral {
		size = len(re.Rune)
	}
	size += len(re.Rune) / 64 // a class such as \pL holds hundreds of ranges
	for _, sub := range re.Sub {
		size += programSize(sub)
	}
	if re.Op == syntax.OpRepeat {
		size *= max(re.Min, re.Max, 1)
	}
	return min(size, MaxRegexpSize+1)
}

// dropSpace removes the white space outside character classes, for flag x.
func dropSpace(pattern string) string {
	var out []byte
	inClass, escaped := false, false
	for _, c := range []byte(pattern) {
		switch {
		case IsSpace(c) && !inClass:
			continue
		case escaped:
			escaped = false
		case c == '\\':
			escaped = true
		case c == '[' || c == ']':
			inClass = c == '['
		}
		out = append(out, c)
	}
	return string(out)
}
