package xmlscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"
)

// Chunks start small for the sake of short messages, and stop growing while
// they still fit the processor's cache.
const (
	firstChunk = 16 << 10
	maxChunk   = 128 << 10
)

// input turns a byte stream into checked UTF-8 with normalised line ends.
type input struct {
	r        io.Reader
	ahead    *readAhead // in front of r, in a large file
	encoding string     // the source's, as errors name it
	limit    int64
	mend     func(Fault)

	raw   []byte // read and not yet checked: part of a character, or a CR
	buf   []byte
	chunk int // how much to read next
	total int64
	done  bool
	fault string // the bad character or limit that stopped the reading, if any

	counted  int   // the offset in buf up to which lines and columns have been counted
	position Fault // the line and column there
	pending  []pendingMend
}

// A pendingMend is a character that was mended while reading ahead. It is reported
// when the scanner reaches its offset, so that all mends come in document order.
type pendingMend struct {
	offset int
	cause  string
}

func (in *input) open(r io.Reader, o Options) (err error) {
	in.limit, in.mend, in.position, in.chunk = o.Limits.Size, o.Mend, Fault{Line: 1, Column: 1}, firstChunk
	in.r, in.encoding, err = decode(r, o.Mend)
	if err == nil && o.Size >= readAheadFrom {
		in.ahead = startReadAhead(in.r)
	}
	return err
}

func (in *input) close() {
	if in.ahead != nil {
		in.ahead.stop()
	}
}

// nextChunk returns the bytes in raw and those that follow, and how many those are.
func (in *input) nextChunk() (chunk []byte, fresh int, err error) {
	held := len(in.raw)
	if in.ahead == nil {
		in.raw = slices.Grow(in.raw, in.chunk-held)
		fresh, err = readFull(in.r, in.raw[held:in.chunk])
		return in.raw[:held+fresh], fresh, err
	}
	chunk, err = in.ahead.next(in.chunk)
	if held == 0 {
		return chunk, len(chunk), err
	}
	in.raw = append(in.raw, chunk...)
	return in.raw, len(chunk), err
}

func (in *input) padded() []byte {
	padded := append(in.buf, padding...)
	in.buf = padded[:len(in.buf)]
	return padded
}

// read appends a chunk to buf.
func (in *input) read() error {
	chunk, n, err := in.nextChunk()
	in.done = errors.Is(err, io.EOF)
	if err != nil && !in.done {
		return err
	}
	in.total += int64(n)
	if in.total > in.limit {
		in.done, in.fault = true, fmt.Sprintf("the document is larger than the size limit of %d bytes", in.limit)
		return nil
	}
	rest := in.appendValid(chunk)
	in.raw, in.chunk = append(in.raw[:0], rest...), maxChunk
	return nil
}

// readFull is io.ReadFull, except that a reader's own io.ErrUnexpectedEOF (a cut
// gzip file) is not mistaken for the end of the input.
func readFull(r io.Reader, buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var m int
		m, err = r.Read(buf[n:])
		n += m
	}
	return n, err
}

// appendValid moves good characters from src to buf and returns what must wait for
// the next chunk.
func (in *input) appendValid(src []byte) []byte {
	for {
		n := validPrefixLen(src)
		in.buf = append(in.buf, src[:n]...)
		src = src[n:]
		switch {
		case len(src) == 0:
			return nil
		case !in.done && (!utf8.FullRune(src) || len(src) == 1 && src[0] == '\r'):
			return src
		case src[0] == '\r':
			if src = src[1:]; len(src) == 0 || src[0] != '\n' {
				in.buf = append(in.buf, '\n')
			}
			continue
		}
		r, size := utf8.DecodeRune(src)
		cause, remedy, mended := fmt.Sprintf("the character %U is not allowed in XML", r), "dropped", ""
		if r == utf8.RuneError {
			cause = "bytes that are not valid " + in.encoding
			if in.encoding == utf8Name {
				r = windowsLatin(src[0])
				cause = fmt.Sprintf("the byte 0x%02X is not valid UTF-8; is an encoding declaration missing?", src[0])
			}
			remedy, mended = fmt.Sprintf("read as %q", r), string(r)
		}
		if in.mend == nil {
			in.done, in.fault = true, cause
			return nil
		}
		in.pending = append(in.pending, pendingMend{len(in.buf), cause + " (" + remedy + ")"})
		in.buf = append(in.buf, mended...)
		src = src[size:]
		if len(in.pending) >= maxChunk {
			in.place(len(in.buf)) // bounds memory; later places in this text may be off
		}
	}
}

// validPrefixLen measures the run of XML characters, other than CR, at the start.
func validPrefixLen(src []byte) int {
	i := 0
	for {
		i += asciiPrefixLen(src[i:])
		for stop := min(len(src), i+wordSize); i < stop; {
			if c := src[i]; c < utf8.RuneSelf {
				if c < ' ' && c != '\n' && c != '\t' {
					return i
				}
				i++
				continue
			}
			r, size := utf8.DecodeRune(src[i:])
			if size == 1 || r == 0xFFFE || r == 0xFFFF {
				return i
			}
			i += size
		}
		if i == len(src) {
			return i
		}
	}
}

// place gives the line and column of an offset in buf. It only moves forward,
// so a document full of mends still takes linear time.
func (in *input) place(offset int) Fault {
	for len(in.pending) > 0 && in.pending[0].offset <= offset {
		in.advance(in.pending[0].offset)
		in.mend(Fault{in.position.Line, in.position.Column, in.pending[0].cause, true})
		in.pending = in.pending[1:]
	}
	in.advance(offset)
	return in.position
}

func (in *input) advance(offset int) {
	offset = min(offset, len(in.buf))
	if offset <= in.counted {
		return
	}
	passed := in.buf[in.counted:offset]
	if lines := bytes.Count(passed, []byte{'\n'}); lines > 0 {
		in.position.Line += lines
		in.position.Column = 1
		passed = passed[bytes.LastIndexByte(passed, '\n')+1:]
	}
	for len(passed) > 0 {
		n := asciiPrefixLen(passed)
		in.position.Column += n
		stop := min(len(passed), n+wordSize)
		for _, c := range passed[n:stop] {
			if utf8.RuneStart(c) {
				in.position.Column++
			}
		}
		passed = passed[stop:]
	}
	in.counted = offset
}

// discard drops the first n bytes of buf.
func (in *input) discard(n int) {
	if n == 0 {
		return
	}
	in.place(n)
	in.buf = in.buf[:copy(in.buf, in.buf[n:])]
	in.counted -= n
	for i := range in.pending {
		in.pending[i].offset -= n
	}
}
