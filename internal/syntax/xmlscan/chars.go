package xmlscan

import (
	"math/bits"
	"unicode/utf8"
)

// asciiName marks with 1 the ASCII name characters, and with 2 those that may
// also start a name.
var asciiName = func() (class [256]uint8) {
	for _, c := range "-.0123456789" {
		class[c] = 1
	}
	for c := 'a'; c <= 'z'; c++ {
		class[c], class[c-'a'+'A'] = 2, 2
	}
	class['_'], class[':'] = 2, 2
	return class
}()

func isNameStart(r rune) bool {
	if r < utf8.RuneSelf {
		return asciiName[r] == 2
	}
	return r >= 0xC0 && r <= 0x2FF && r != 0xD7 && r != 0xF7 ||
		r >= 0x370 && r <= 0x1FFF && r != 0x37E ||
		r == 0x200C || r == 0x200D ||
		r >= 0x2070 && r <= 0x218F ||
		r >= 0x2C00 && r <= 0x2FEF ||
		r >= 0x3001 && r <= 0xD7FF ||
		r >= 0xF900 && r <= 0xFDCF ||
		r >= 0xFDF0 && r <= 0xFFFD ||
		r >= 0x10000 && r <= 0xEFFFF
}

func isChar(r rune) bool {
	return r >= ' ' && utf8.ValidRune(r) && r != 0xFFFE && r != 0xFFFF || r == '\t' || r == '\n' || r == '\r'
}

func firstRune(b []byte) rune {
	r, _ := utf8.DecodeRune(b)
	return r
}

// skipNameChars needs b to end in padding, as does every function below.
func skipNameChars(b []byte, i int) int {
	for {
		for asciiName[b[i]] != 0 {
			i++
		}
		if b[i] < utf8.RuneSelf {
			return i
		}
		r, size := utf8.DecodeRune(b[i:])
		if size == 1 || !isNameStart(r) && r != 0xB7 && (r < 0x300 || r > 0x36F) && r != 0x203F && r != 0x2040 {
			return i
		}
		i += size
	}
}

// nextDelimiter returns the offset of the next white space or one of / < = > ?,
// which is where a name ends in well-formed markup. It looks at eight bytes at once.
func nextDelimiter(b []byte, i int) int {
	for ; ; i += wordSize {
		w := wordAt(b, i)
		slash, angle := w^'/'*lowBits, w&^(3*lowBits)^'<'*lowBits
		// Subtracting n sets the high bit of the first byte below n, and of none before it.
		found := ((w - (' '+1)*lowBits) | (slash - lowBits) | (angle - lowBits)) &^ w & highBits
		if found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
}

// plainValueEnd returns the offset of the next byte that cannot simply be copied into an
// attribute's value: the quote, "<", "&", or white space other than a space.
func plainValueEnd(b []byte, i int, quote byte) int {
	for ; ; i += wordSize {
		w := wordAt(b, i)
		quotes, angles, ampersands := w^uint64(quote)*lowBits, w^'<'*lowBits, w^'&'*lowBits
		found := ((w - ' '*lowBits) | (quotes - lowBits) | (angles - lowBits) | (ampersands - lowBits)) &^ w & highBits
		if found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
}

// skipName returns i when no name starts there.
func skipName(b []byte, i int) int {
	if !isNameStart(firstRune(b[i:])) {
		return i
	}
	return skipNameChars(b, i)
}

// skipSpace takes every byte up to a space as white space, since the input stage
// has refused the other control characters.
func skipSpace(b []byte, i int) int {
	for b[i] <= ' ' {
		i++
	}
	return i
}

// IsName reports whether text is an XML name.
func IsName(text string) bool {
	return text != "" && skipName([]byte(text+"<"), 0) == len(text)
}
