// Package xmlsplit finds where each document ends in a stream of XML documents
// that stand back to back, with or without declarations and line ends.
//
// It follows only as much of the markup as that takes, and leaves the checking
// to the scanner. A stream of well-formed documents needs no guessing: each ends
// when its root element closes. resync.go has the rules for going on after one
// that does not.
package xmlsplit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// The buffer starts small for the sake of short streams, and grows while reads fill it.
const (
	firstBuffer = 16 << 10
	usualBuffer = 1 << 20
)

// The faults that a Document's Err may wrap.
var (
	ErrUnfinished = errors.New("the document ends before its root element does")
	ErrStrayText  = errors.New("text that belongs to no document")
	ErrTooLarge   = errors.New("the document is larger than the size limit")
)

// A Document is one piece of the stream.
type Document struct {
	// Data stays valid and is never written again. It shares its array with its
	// neighbours, so copy it to keep it for long.
	Data []byte
	// Err is set, and Data is nil, when the piece is plainly no document. Other
	// faults are left for the scanner to find in Data.
	Err error

	Ordinal      int   // from 1; bad pieces count too
	Line, Column int   // of its first character, from 1
	Offset       int64 // in the stream, after unzipping and decoding UTF-16
}

// Locate turns a line and column in Data into a line and column in the stream.
func (d Document) Locate(line, column int) (int, int) {
	if line <= 1 {
		return d.Line, d.Column + column - 1
	}
	return d.Line + line - 1, column
}

// A Reader splits a stream, which may be gzipped or in UTF-16.
type Reader struct {
	src   io.Reader
	limit int64
	began bool
	wide  bool  // the stream has been decoded, whatever its declarations say
	err   error // of the last read
	dry   bool  // the last read left room, so the source had no more to give

	buf   []byte
	start int // where the current document begins, or pos when none is being kept
	pos   int // how far buf has been scanned

	mark  int      // the offset in buf that place describes
	place Document // only its ordinal and position

	document documentState
	history  history

	next  Document
	found bool // next is waiting to be taken
}

// NewReader reads nothing until Next is called. It holds one document at a
// time, of at most maxSize bytes; a larger one is reported and passed over.
func NewReader(src io.Reader, maxSize int64) *Reader {
	return &Reader{src: src, limit: maxSize, place: Document{Line: 1, Column: 1}}
}

// Next returns a document as soon as its last byte has been read. Its error is
// the stream's own, or io.EOF at the end; a bad document's is in Document.Err.
func (r *Reader) Next() (Document, error) {
	for !r.Ready() {
		if r.err != nil {
			return Document{}, r.err
		}
		r.read()
	}
	r.found = false
	return r.next, nil
}

// Ready reports whether Next would return a document without reading. It never blocks.
func (r *Reader) Ready() bool {
	if !r.found {
		r.scan()
	}
	if !r.found {
		r.outOfInput()
	}
	return r.found
}

func (r *Reader) read() {
	if !r.began {
		r.began = true
		if r.src, r.wide, r.err = xmlscan.OpenStream(r.src); r.err != nil {
			return
		}
	}
	if len(r.buf) == cap(r.buf) {
		r.renewBuffer()
	}
	room := r.buf[len(r.buf):cap(r.buf)]
	n, err := r.src.Read(room)
	r.buf, r.err, r.dry = r.buf[:len(r.buf)+n], err, n < len(room)
}

// renewBuffer moves the unfinished document to a new array, since the old one
// belongs to the documents that were handed out.
func (r *Reader) renewBuffer() {
	if !r.document.keeping() {
		r.start = r.pos
	}
	r.advance(r.start)
	kept := r.buf[r.start:]
	room := max(firstBuffer, min(4*cap(r.buf), usualBuffer), int(min(int64(len(kept)), r.limit-int64(len(kept)))))
	r.buf = append(make([]byte, 0, len(kept)+room), kept...)
	r.pos -= r.start
	r.start, r.mark = 0, 0
}

// advance moves place forward to an offset in buf.
func (r *Reader) advance(offset int) {
	passed := r.buf[r.mark:offset]
	r.place.Offset += int64(len(passed))
	if lines := bytes.Count(passed, []byte{'\n'}); lines > 0 {
		r.place.Line += lines
		r.place.Column = 1
		passed = passed[bytes.LastIndexByte(passed, '\n')+1:]
	}
	r.place.Column += utf8.RuneCount(passed)
	r.mark = offset
}

// emit hands out the piece from start to end, or its fault.
func (r *Reader) emit(end int, fault error) {
	r.advance(r.start)
	r.place.Ordinal++
	r.next, r.found = r.place, true
	switch data := r.buf[r.start:end:end]; {
	case fault != nil:
		r.next.Err = fault
	case int64(len(data)) > r.limit:
		r.next.Err = r.tooLarge()
	case r.wide && !bytes.HasPrefix(data, []byte(byteOrderMark)):
		r.next.Data = append([]byte(byteOrderMark), data...) // outranks a declaration of UTF-16
	default:
		r.next.Data = data
	}
}

func (r *Reader) tooLarge() error { return fmt.Errorf("%w of %d bytes", ErrTooLarge, r.limit) }
