package xmlscan

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// Every byte value, at every place in three blocks, and from every alignment.
func TestVectorCheckAgreesWithGo(t *testing.T) {
	for at := range 3 * vectorBlock {
		text := bytes.Repeat([]byte("a\t ~\n\x7f"), vectorBlock)[at%16:][:3*vectorBlock+at%23]
		for c := range 256 {
			text[at] = byte(c)
			want := len(text)
			if c >= 0x80 || c < ' ' && c != '\t' && c != '\n' {
				want = at
			}
			words, blocks, both := asciiWords(text), asciiBlocks(text), asciiPrefixLen(text)
			if words != want&^(wordSize-1) || blocks != want&^(vectorBlock-1) || both != words {
				t.Fatalf("byte %#x at %d of %d: words reach %d, blocks %d, and both %d", c, at, len(text), words, blocks, both)
			}
		}
	}
}

func TestVectorMarksAgreeWithGo(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var marks tagMarks
	for range 2000 {
		text, oneIn := make([]byte, rng.IntN(6*vectorBlock)), 1+rng.IntN(150)
		for i := range text {
			if text[i] = byte(rng.Uint32()); rng.IntN(oneIn) == 0 {
				text[i] = '<'
			}
		}
		padded := append(text, padding...)
		marks = markTags(marks, padded)
		inGo := make([]byte, len(marks))
		if markWords(inGo, padded); !bytes.Equal(marks, inGo) {
			t.Fatalf("%q is marked\n%x, and in Go\n%x", text, marks, inGo)
		}
		for i := range len(text) + 1 {
			if got, want := marks.next(i), i+bytes.IndexByte(padded[i:], '<'); got != want {
				t.Fatalf("in %q, the next tag from %d is at %d, not %d", text, i, want, got)
			}
		}
	}
}
