// Package stream writes and reads the numbers and strings that blocks and
// deliveries are made of.
package stream

import (
	"bytes"
	"encoding/binary"
)

// A Writer gathers bytes. The zero value is ready to use.
type Writer struct {
	buf    []byte
	breaks []int
}

// Bytes returns what has been written.
func (w *Writer) Bytes() []byte { return w.buf }

// Len returns the number of bytes written.
func (w *Writer) Len() int { return len(w.buf) }

// Reset empties the writer and keeps its memory.
func (w *Writer) Reset() { w.buf, w.breaks = w.buf[:0], w.breaks[:0] }

// Break notes that another kind of data follows, for the entropy coder.
func (w *Writer) Break() { w.breaks = append(w.breaks, len(w.buf)) }

// Breaks returns the offsets of the breaks.
func (w *Writer) Breaks() []int { return w.breaks }

// Byte writes a byte.
func (w *Writer) Byte(c byte) { w.buf = append(w.buf, c) }

// Raw writes bytes as they are.
func (w *Writer) Raw(data []byte) { w.buf = append(w.buf, data...) }

// Uint writes a varint.
func (w *Writer) Uint(n uint64) { w.buf = binary.AppendUvarint(w.buf, n) }

// Int writes a number that is not negative.
func (w *Writer) Int(n int) { w.Uint(uint64(n)) }

// Text writes text and a zero byte, which XML cannot hold.
func (w *Writer) Text(text []byte) { w.buf = append(append(w.buf, text...), 0) }

// String is Text for a string.
func (w *Writer) String(text string) { w.buf = append(append(w.buf, text...), 0) }

// Extend writes n zero bytes and returns them to be filled in.
func (w *Writer) Extend(n int) []byte {
	w.buf = append(w.buf, make([]byte, n)...)
	return w.buf[len(w.buf)-n:]
}

// A Reader reads what a Writer wrote. After the first thing that is missing or
// out of range it has failed, and gives only zeros.
type Reader struct {
	data   []byte
	failed bool
}

// NewReader returns a reader of data.
func NewReader(data []byte) *Reader { return &Reader{data: data} }

// Fail marks the data as invalid.
func (r *Reader) Fail() { r.data, r.failed = nil, true }

// Failed reports whether the data was invalid.
func (r *Reader) Failed() bool { return r.failed }

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.data) }

// Rest returns the bytes left, without reading them.
func (r *Reader) Rest() []byte { return r.data }

// Uint reads a varint.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.data = r.data[size:]
	return n
}

// Int reads a number from 0 to most.
func (r *Reader) Int(most int) int {
	n := r.Uint()
	if most < 0 || n > uint64(most) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bytes reads n bytes.
func (r *Reader) Bytes(n int) []byte {
	if n > len(r.data) {
		r.Fail()
		return nil
	}
	data := r.data[:n:n]
	r.data = r.data[n:]
	return data
}

// Text reads up to a zero byte.
func (r *Reader) Text() []byte {
	n := bytes.IndexByte(r.data, 0)
	if n < 0 {
		r.Fail()
		return nil
	}
	return r.Bytes(n + 1)[:n:n]
}

// Zigzag maps numbers near zero, of either sign, to small ones.
func Zigzag(n int64) uint64 { return uint64(n<<1) ^ uint64(n>>63) }

// Unzigzag undoes Zigzag.
func Unzigzag(n uint64) int64 { return int64(n>>1) ^ -int64(n&1) }
