package xpath

import (
	"regexp"
	"regexp/syntax"
	"slices"
)

// A Regexp is the constant pattern of a call of matches().
type Regexp struct {
	*regexp.Regexp
	Size int // see CompileRegexp
	// Words are such that whatever matches holds one of them, once it has been
	// through AppendFolded. They are nil if no such words were found.
	Words []string

	phrases []phrase // nil unless they are all that it matches
}

// NewRegexp finds the words of a compiled pattern.
func NewRegexp(re *regexp.Regexp, size int) *Regexp {
	r := &Regexp{Regexp: re, Size: size}
	tree, err := syntax.Parse(re.String(), syntax.Perl)
	if err != nil {
		return r
	}
	phrases := phrasesOf(tree, min(max(maxWords, size), maxPhrases))
	var words []string
	for _, p := range phrases {
		words = append(words, p.word)
	}
	if phrases == nil {
		words, _ = wordsOf(tree)
	}
	if shortest(words) > 0 {
		r.Words, r.phrases = distinct(words), phrases
	}
	return r
}

const (
	maxWords = 64
	maxClass = 8 // the most characters of a class that are written out
)

// wordsOf returns folded words of which every match holds one, or nil. If whole is
// true, every match is one of them, so they can be joined to their neighbours.
func wordsOf(re *syntax.Regexp) (words []string, whole bool) {
	switch re.Op {
	case syntax.OpLiteral:
		return []string{folded(string(re.Rune))}, true
	case syntax.OpEmptyMatch, syntax.OpBeginLine, syntax.OpEndLine, syntax.OpBeginText, syntax.OpEndText, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		return []string{""}, true
	case syntax.OpCharClass:
		for _, r := range runesOfClass(re.Rune) {
			words = append(words, folded(string(r)))
		}
		return distinct(words), len(words) > 0
	case syntax.OpCapture:
		return wordsOf(re.Sub[0])
	case syntax.OpQuest:
		if words, whole = wordsOf(re.Sub[0]); whole {
			return distinct(append(words, "")), true
		}
	case syntax.OpPlus, syntax.OpRepeat:
		if re.Op == syntax.OpPlus || re.Min > 0 {
			words, _ = wordsOf(re.Sub[0])
			return words, false
		}
	case syntax.OpAlternate:
		return wordsOfAny(re.Sub)
	case syntax.OpConcat:
		return wordsOfSequence(re.Sub)
	}
	return nil, false
}

// runesOfClass returns nil for a class that is too large to write out.
func runesOfClass(ranges []rune) (runes []rune) {
	for ; len(ranges) > 0; ranges = ranges[2:] {
		for r := ranges[0]; r <= ranges[1]; r++ {
			if len(runes) == maxClass {
				return nil
			}
			runes = append(runes, r)
		}
	}
	return runes
}

func wordsOfAny(options []*syntax.Regexp) (words []string, whole bool) {
	whole = true
	for _, option := range options {
		own, ownWhole := wordsOf(option)
		if own == nil || len(words)+len(own) > maxWords {
			return nil, false
		}
		words, whole = append(words, own...), whole && ownWhole
	}
	return distinct(words), whole
}

// wordsOfSequence joins the words of neighbouring parts as far as it can, and
// takes the stretch whose shortest word is longest.
func wordsOfSequence(parts []*syntax.Regexp) (best []string, whole bool) {
	consider := func(words []string) {
		if shortest(words) > shortest(best) {
			best = words
		}
	}
	stretch, whole := []string{""}, true
	for _, part := range parts {
		own, ownWhole := wordsOf(part)
		if ownWhole && len(stretch)*len(own) <= maxWords {
			stretch = joinEach(stretch, own)
			continue
		}
		consider(stretch)
		consider(own)
		stretch, whole = []string{""}, false
		if ownWhole {
			stretch = own
		}
	}
	if whole {
		return stretch, true
	}
	consider(stretch)
	return best, false
}

func joinEach(starts, ends []string) (words []string) {
	for _, start := range starts {
		for _, end := range ends {
			words = append(words, start+end)
		}
	}
	return distinct(words)
}

func folded(text string) string { return string(AppendFolded(nil, []byte(text))) }

func distinct(words []string) []string {
	slices.Sort(words)
	return slices.Compact(words)
}

// shortest returns the length of the shortest word, or 0 if there is none.
func shortest(words []string) int {
	if len(words) == 0 {
		return 0
	}
	return len(slices.MinFunc(words, func(a, b string) int { return len(a) - len(b) }))
}
