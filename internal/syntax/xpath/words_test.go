package xpath

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func wordsOfPattern(t *testing.T, pattern, flags string) *Regexp {
	re, size, err := CompileRegexp(pattern, flags)
	if err != nil {
		t.Fatal(err)
	}
	return NewRegexp(re, size)
}

func TestWordsOfRegexps(t *testing.T) {
	for pattern, want := range map[string]string{
		`flood`:                    "FLOOD",
		`\b(flood|flash|fire)s?\b`: "FIRE FIRES FLASH FLASHS FLOOD FLOODS",
		`^[Ss]torm \d+ warning$`:   " WARNING",
		`ca[rt]`:                   "CAR CAT",
		`(ab)+c*`:                  "AB",
		`ſk`:                       "SK",
		`flood|\d+`:                "",
		`(flood)?`:                 "",
		`.*`:                       "",
	} {
		if got := strings.Join(wordsOfPattern(t, pattern, "").Words, " "); got != want {
			t.Errorf("%s has the words %q, want %q", pattern, got, want)
		}
	}
}

func TestWhateverMatchesHoldsAWord(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	pick := func(options ...string) string { return options[rng.IntN(len(options))] }
	var pattern func(depth int) string
	pattern = func(depth int) (p string) {
		for range 1 + rng.IntN(3) {
			atom := pick("a", "k", "K", "é", "ak", "[ak]", "[^a]", ".", `(\b)`, "(^)")
			if depth > 0 && rng.IntN(3) == 0 {
				atom = "(" + pattern(depth-1) + "|" + pattern(depth-1) + ")"
			}
			p += atom + pick("", "", "", "", "?", "+", "*", "{2}", "{0,2}")
		}
		return p
	}
	tried := 0
	for range 2000 {
		re := wordsOfPattern(t, pattern(2), pick("", "i"))
		for i := 0; i < 20 && re.Words != nil; i++ {
			var text string
			for range rng.IntN(7) {
				text += pick("a", "A", "k", "K", "\u212a", "é", "É", " ")
			}
			if !re.MatchString(text) {
				continue
			}
			tried++
			if !slices.ContainsFunc(re.Words, func(word string) bool { return strings.Contains(folded(text), word) }) {
				t.Fatalf("%s matches %q, which has none of %q", re, text, re.Words)
			}
		}
	}
	if tried < 2000 {
		t.Errorf("only %d matches were tried", tried)
	}
}

func TestPhrasesDecideAsTheRegexpDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	pick := func(options ...string) string { return options[rng.IntN(len(options))] }
	var pattern func(depth int) string
	pattern = func(depth int) (p string) {
		for range 1 + rng.IntN(3) {
			atom := pick("a", "a", "k", "K", "\u212a", "é", "ak", "[ak]", "[Aa]", " ", `\n`, `\x{D800}`, "(?i:k)", "(?-i:a)", `(\b)`, `(\B)`, "(^)", "($)")
			if depth > 0 && rng.IntN(3) == 0 {
				atom = "(" + pattern(depth-1) + "|" + pattern(depth-1) + ")"
			}
			p += atom + pick("", "", "", "", "?")
		}
		return p
	}
	outcomes := map[bool]int{}
	for range 3000 {
		re := wordsOfPattern(t, pattern(2), pick("", "i", "m", "im"))
		for range 20 {
			var text string
			for range rng.IntN(8) {
				text += pick("a", "a", "A", "k", "k", "K", "é", "É", " ", "\n", pick("\u212a", "\ufffd", "\xff"))
			}
			matched, decided := re.MatchPhrases([]byte(text), []byte(folded(text)))
			if !decided {
				continue
			}
			outcomes[matched]++
			if matched != re.MatchString(text) {
				t.Fatalf("%s on %q: got %v", re, text, matched)
			}
		}
	}
	if min(outcomes[true], outcomes[false]) < 2000 {
		t.Errorf("too few were decided: %v", outcomes)
	}
}

func TestALongListOfWordsHasPhrases(t *testing.T) {
	var words []string
	for i := range 200 {
		words = append(words, fmt.Sprintf("w%xz", i*7919))
	}
	re := wordsOfPattern(t, `\b(`+strings.Join(words, "|")+`)\b`, "i")
	text := "see " + strings.ToUpper(words[150]) + "."
	if matched, decided := re.MatchPhrases([]byte(text), []byte(folded(text))); !matched || !decided || len(re.Words) != len(words) {
		t.Errorf("matched %v, decided %v, with %d words", matched, decided, len(re.Words))
	}
}

func TestCaseOfEveryASCIILetterAtEveryPlace(t *testing.T) {
	for c := range rune(200) {
		for at := range 11 {
			text := strings.Repeat("z", at) + string(c) + strings.Repeat("A", 10-at)
			lower, upper := string(AppendLower(nil, []byte(text))), string(AppendUpper(nil, []byte(text)))
			if lower != strings.ToLower(text) || upper != strings.ToUpper(text) {
				t.Fatalf("%q gives %q and %q", text, lower, upper)
			}
		}
	}
}
