package xpath

import (
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"
)

// AppendLower appends lower-case() of a text, by Unicode's full mappings.
func AppendLower(dst, text []byte) []byte {
	if out, ok := appendASCII(dst, text, 'A'); ok {
		return out
	}
	return append(dst, cases.Lower(language.Und).Bytes(text)...)
}

// AppendUpper appends upper-case() of a text, under which ß becomes SS.
func AppendUpper(dst, text []byte) []byte {
	if out, ok := appendASCII(dst, text, 'a'); ok {
		return out
	}
	return append(dst, cases.Upper(language.Und).Bytes(text)...)
}

// AppendFolded appends a text in a form that is the same for all texts that the
// flag i of matches() takes for equal.
func AppendFolded(dst, text []byte) []byte {
	if out, ok := appendASCII(dst, text, 'a'); ok {
		return out
	}
	for _, r := range string(text) {
		least := r
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		dst = utf8.AppendRune(dst, least)
	}
	return dst
}

// appendASCII switches the case of the 26 letters from first on. It reports false
// for a text that is not all ASCII.
func appendASCII(dst, text []byte, first byte) ([]byte, bool) {
	out := append(dst, text...)
	added, all := out[len(dst):], byte(0)
	for i, c := range added {
		all |= c
		var flip byte
		if c-first < 26 {
			flip = 'a' - 'A'
		}
		added[i] = c ^ flip
	}
	return out, all < utf8.RuneSelf
}
