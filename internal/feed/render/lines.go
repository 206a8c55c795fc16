package render

import (
	"io"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/record"
)

// A lineWriter prints records, each with a line end, in writes of about flushAt.
// Writers are pooled with their buffers, since a peer prints for every message.
type lineWriter struct {
	encoder Encoder
	w       io.Writer
	buf     []byte
	doc     *codec.Document // of the records in buf
}

var lineWriters = sync.Pool{New: func() any { return new(lineWriter) }}

func newLineWriter(w io.Writer, p Printer, label Label) *lineWriter {
	l := lineWriters.Get().(*lineWriter)
	l.w = w
	l.encoder.reset(p, label)
	return l
}

// release keeps only the buffers, and not even those once they are large.
func (l *lineWriter) release() {
	if cap(l.buf)+cap(l.encoder.scratch) <= 4*flushAt {
		l.encoder.reset(Printer{}, Label{})
		l.w, l.doc, l.buf = nil, nil, l.buf[:0]
		lineWriters.Put(l)
	}
}

func (l *lineWriter) add(r record.Record) (err error) {
	if len(l.buf) >= flushAt || r.Doc != l.doc {
		if err := l.flush(); err != nil {
			return err
		}
	}
	l.doc = r.Doc
	l.buf, err = l.encoder.Append(l.buf, r)
	l.buf = append(l.buf, '\n')
	return err
}

// flush first checks the document, since damaged values read as empty.
func (l *lineWriter) flush() error {
	if len(l.buf) == 0 {
		return nil
	}
	if l.doc != nil && l.doc.Err() != nil {
		return l.doc.Err()
	}
	_, err := l.w.Write(l.buf)
	l.buf = l.buf[:0]
	return err
}
