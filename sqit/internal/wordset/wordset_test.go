package wordset

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestScanFindsThePiecesOfTheWordsInAText(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	letters := func(n int) string {
		text := make([]byte, n)
		for i := range text {
			text[i] = "abc"[rng.IntN(3)]
		}
		return string(text)
	}
	var set Set
	var words []string
	present := 0
	for round := range 60 {
		text := letters(rng.IntN(200))
		for range 100 {
			word := letters(rng.IntN(14))
			if from := rng.IntN(200); from < len(text) && rng.IntN(4) == 0 {
				word = text[from:min(len(text), from+rng.IntN(50))]
			}
			words = append(words, word)
			set.Add(word)
		}
		for ; round%20 == 19 && len(words) > 50; words = words[1:] {
			set.Remove(words[0])
		}
		found := map[Piece]bool{}
		set.Scan([]byte(text), func(p Piece) { found[p] = true })
		for _, word := range words {
			all := !slices.ContainsFunc(AppendPieces(nil, word), func(p Piece) bool { return !found[p] })
			if has := strings.Contains(text, word); has && !all || !has && all && len(word) <= pieceSize {
				t.Fatalf("%q in %q: found is %v", word, text, all)
			} else if has {
				present++
			}
		}
	}
	for _, word := range words {
		set.Remove(word)
	}
	if set.Len() != 0 || present < 5000 {
		t.Errorf("%d pieces are left, and %d words were found", set.Len(), present)
	}
}
