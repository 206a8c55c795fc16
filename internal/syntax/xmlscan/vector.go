package xmlscan

import (
	"encoding/binary"
	"math/bits"
)

// Two passes look at every byte of the input: one checks its characters, and one
// marks each '<'. On amd64 and arm64 they use the vector instructions that every such
// processor has. The functions here do the same in Go, for the last bytes of a buffer
// and for other processors.

const (
	wordSize = 8
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
	// vectorBlock is how many bytes the vector code takes at a time.
	vectorBlock = 64
)

// wordAt loads eight bytes. Giving all three bounds spares the compiler some checks.
func wordAt(b []byte, i int) uint64 {
	return binary.LittleEndian.Uint64(b[i : i+wordSize : i+wordSize])
}

// asciiPrefixLen skips words of printable ASCII, tabs and line feeds.
func asciiPrefixLen(src []byte) int {
	const head = 2 * wordSize // in text that is mostly not ASCII, a run seldom gets this long
	i := asciiWords(src[:min(len(src), head)])
	if i < head {
		return i
	}
	i += asciiBlocks(src[i:])
	return i + asciiWords(src[i:])
}

// asciiWords is asciiPrefixLen without vector instructions.
func asciiWords(src []byte) int {
	i := 0
	for ; i+wordSize <= len(src); i += wordSize {
		w := wordAt(src, i)
		// With no high bit set, w+0x80-n sets a byte's high bit when it is >= n.
		printable := w + (0x80-' ')*lowBits
		tabOrLine := (w + (0x80-'\t')*lowBits) &^ (w + (0x80-'\n'-1)*lowBits)
		if (printable|tabOrLine)&^w&highBits != highBits {
			break
		}
	}
	return i
}

// tagMarks has a bit for each byte of a text, lowest first, which is set for a '<'.
// A word of zeros follows, so that a word can be loaded from any of its bytes.
type tagMarks []byte

// markTags marks a padded text, in the memory of an earlier result if that has room.
func markTags(earlier tagMarks, text []byte) tagMarks {
	words := len(text) / wordSize // the bytes left over are padding
	marks := earlier[:0]
	if cap(marks) < words+wordSize {
		marks = make(tagMarks, words+words/4+wordSize)
	}
	marks = marks[:words+wordSize]
	blocks := len(text) &^ (vectorBlock - 1)
	markBlocks(marks, text[:blocks])
	markWords(marks[blocks/wordSize:], text[blocks:])
	clear(marks[words:])
	return marks
}

// markWords writes a byte of marks for each whole word of text.
func markWords(marks, text []byte) {
	const lowSeven, gather = 0x7F * lowBits, 0x0002040810204081
	for i := range len(text) / wordSize {
		w := wordAt(text, i*wordSize) ^ '<'*lowBits
		zeros := ^(w&lowSeven + lowSeven | w) & highBits
		marks[i] = byte(zeros * gather >> 56) // the product has the eight high bits in its top byte
	}
}

// next returns the offset of the first '<' from i on. The padding has one, so i may be
// anywhere up to the end of the text.
func (m tagMarks) next(i int) int {
	for {
		if w := wordAt(m, i>>3) >> (i & 7); w != 0 {
			return i + bits.TrailingZeros64(w)
		}
		i += 56
	}
}
