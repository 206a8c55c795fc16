package xpath

import (
	"bytes"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// A phrase is one way in which a pattern without repeats can match. \b(flood|fire)s?\b
// has four. Searching for them is many times quicker than running the pattern.
type phrase struct {
	word   string // folded
	checks []check
}

// A check is what a phrase asks of one place in its word, beyond the folded letters.
type check struct {
	offset int
	exact  string         // letters whose case matters
	empty  syntax.EmptyOp // such as \b or ^
}

// maxPhrases bounds the phrases of a pattern that spells most of them out.
const maxPhrases = 256

var emptyOps = [...]syntax.EmptyOp{
	syntax.OpBeginLine: syntax.EmptyBeginLine, syntax.OpEndLine: syntax.EmptyEndLine,
	syntax.OpBeginText: syntax.EmptyBeginText, syntax.OpEndText: syntax.EmptyEndText,
	syntax.OpWordBoundary: syntax.EmptyWordBoundary, syntax.OpNoWordBoundary: syntax.EmptyNoWordBoundary,
}

// phrasesOf returns all the ways in which a pattern can match, or nil if they are more
// than most.
func phrasesOf(re *syntax.Regexp, most int) (all []phrase) {
	switch re.Op {
	case syntax.OpEmptyMatch:
		return []phrase{{}}
	case syntax.OpBeginLine, syntax.OpEndLine, syntax.OpBeginText, syntax.OpEndText, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		return []phrase{{checks: []check{{empty: emptyOps[re.Op]}}}}
	case syntax.OpLiteral:
		return literalPhrase(re.Rune, re.Flags&syntax.FoldCase != 0)
	case syntax.OpCharClass:
		for _, r := range runesOfClass(re.Rune) {
			one := literalPhrase([]rune{r}, false)
			if one == nil {
				return nil
			}
			all = append(all, one...)
		}
	case syntax.OpCapture:
		return phrasesOf(re.Sub[0], most)
	case syntax.OpQuest, syntax.OpAlternate:
		if re.Op == syntax.OpQuest {
			all = []phrase{{}}
		}
		for _, option := range re.Sub {
			own := phrasesOf(option, most)
			if own == nil || len(all)+len(own) > most {
				return nil
			}
			all = append(all, own...)
		}
	case syntax.OpConcat:
		all = []phrase{{}}
		for _, part := range re.Sub {
			own := phrasesOf(part, most)
			if own == nil || len(all)*len(own) > most {
				return nil
			}
			all = joinPhrases(all, own)
		}
	}
	return all
}

func literalPhrase(runes []rune, anyCase bool) []phrase {
	text := string(runes)
	if !slices.Equal([]rune(text), runes) { // half of a surrogate pair, which no text holds
		return nil
	}
	p := phrase{word: folded(text)}
	if !anyCase {
		p.checks = []check{{exact: text}}
	}
	return []phrase{p}
}

func joinPhrases(starts, ends []phrase) []phrase {
	all := make([]phrase, 0, len(starts)*len(ends))
	for _, start := range starts {
		for _, end := range ends {
			joined := phrase{start.word + end.word, slices.Concat(start.checks, end.checks)}
			for i := range end.checks {
				joined.checks[len(start.checks)+i].offset += len(start.word)
			}
			all = append(all, joined)
		}
	}
	return all
}

// Phrases returns how many searches MatchPhrases makes at most. With 0 it decides nothing.
func (r *Regexp) Phrases() int { return len(r.phrases) }

// MatchPhrases is Match for a pattern that is a choice of literal words, given also the
// text after AppendFolded. Where it has not decided, the pattern itself must be run.
func (r *Regexp) MatchPhrases(text, folded []byte) (matched, decided bool) {
	// Folding makes no valid letter longer, so with equal lengths none has moved.
	if r.phrases == nil || len(text) != len(folded) || !utf8.Valid(text) {
		return false, false
	}
	work := 256 + 4*len(text) // for the places where a word stands and its checks fail
	for i := range r.phrases {
		p := &r.phrases[i]
		for at := 0; ; at++ {
			next := bytes.Index(folded[at:], []byte(p.word))
			if next < 0 {
				break
			}
			at += next
			if p.fits(text, at) {
				return true, true
			}
			work -= len(p.word) + len(p.checks)
			if work < 0 {
				return false, false
			}
		}
	}
	return false, true
}

// fits makes the checks at a place where the folded text has the phrase's word.
func (p *phrase) fits(text []byte, at int) bool {
	for _, c := range p.checks {
		before, after := text[:at+c.offset], text[at+c.offset:]
		if len(after) < len(c.exact) || string(after[:len(c.exact)]) != c.exact {
			return false
		}
		// Only ASCII letters and the line feed count here, so a byte can stand for its letter.
		last, next := rune(-1), rune(-1)
		if len(before) > 0 {
			last = rune(before[len(before)-1])
		}
		if len(after) > 0 {
			next = rune(after[0])
		}
		if c.empty&^syntax.EmptyOpContext(last, next) != 0 {
			return false
		}
	}
	return true
}
