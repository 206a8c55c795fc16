package xpath

import (
	"encoding/binary"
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
		if r < utf8.RuneSelf {
			dst = append(dst, switchCase(byte(r), 'a'))
			continue
		}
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
	const ones, highBits = 0x0101010101010101, 0x8080808080808080
	added, all := out[len(dst):], uint64(0)
	for ; len(added) >= 8; added = added[8:] {
		// Each sum sets the high bit of the bytes from some letter on.
		eight := binary.LittleEndian.Uint64(added)
		fromFirst, pastLast := eight+ones*uint64(0x80-first), eight+ones*uint64(0x80-first-26)
		binary.LittleEndian.PutUint64(added, eight^((fromFirst&^pastLast&highBits)>>2))
		all |= eight
	}
	for i, c := range added {
		added[i] = switchCase(c, first)
		all |= uint64(c)
	}
	return out, all&highBits == 0
}

func switchCase(c, first byte) byte {
	if c-first < 26 {
		return c ^ ('a' - 'A')
	}
	return c
}
