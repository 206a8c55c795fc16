// Package render prints results in the output formats.
package render

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/sqit"
)

// Format is an output format, by its name on the command line.
type Format string

// The formats.
const (
	XML   Format = "xml"
	Text  Format = "text"
	Count Format = "count"
	Match Format = "match"
	JSONL Format = "jsonl"
	CSV   Format = "csv"
	// Feed is a whole document, which package filter writes.
	Feed Format = "feed"
)

// ParseFormat reads a format's name.
func ParseFormat(name string) (Format, error) {
	switch f := Format(name); f {
	case XML, Text, Count, Match, JSONL, CSV, Feed:
		return f, nil
	}
	return "", fmt.Errorf("unknown format %q: use xml, text, count, match, jsonl, csv or feed", name)
}

// Extension is that of a file in the format, without the dot.
func (f Format) Extension() string {
	switch f {
	case XML, JSONL, CSV:
		return string(f)
	case Feed:
		return "xml"
	}
	return "txt"
}

// MediaType is the Content-Type of output in the format.
func (f Format) MediaType() string {
	switch f {
	case JSONL:
		return "application/x-ndjson"
	case XML: // several elements are no document
		return "application/xml-external-parsed-entity; charset=utf-8"
	case Feed:
		return "application/xml; charset=utf-8"
	case CSV:
		return "text/csv; charset=utf-8; header=present"
	}
	return "text/plain; charset=utf-8"
}

// Summarises reports whether the format prints one line for a whole result, even
// an empty one.
func (f Format) Summarises() bool { return f == Count || f == Match || f == Which }

// Label says where a result is from: a file, or a channel's document.
type Label struct {
	File    string
	Channel string
	Seq     uint64
	Query   int
}

// flushAt is how much output is gathered for one write.
const flushAt = 64 << 10

// A Printer prints results in one way. It keeps no state, so it is safe for
// concurrent use.
type Printer struct {
	Format Format
	Fields fields.Set // for JSONL and CSV
	// Pretty indents XML and JSON.
	Pretty bool
	// WithFile starts each result with its file's name, where the format does not anyway.
	WithFile bool
	// Changes says that the records will be changes, for which CSV has a column.
	Changes bool
	// Budget and Now are for evaluating the fields; see [record.Evaluator].
	Budget int64
	Now    time.Time
}

// Write prints a result of a document, which may be nil if it has no nodes.
func (p Printer) Write(w io.Writer, label Label, doc *codec.Document, r sqit.Result) error {
	if p.Format.Summarises() {
		return p.writeSummary(w, label, r.Count(), r.True())
	}
	lines := newLineWriter(w, p, label)
	defer lines.release()
	for item := range record.Of(doc, r) {
		if err := lines.add(item); err != nil {
			return err
		}
	}
	return lines.flush()
}

// WriteChanges prints so many changes.
func (p Printer) WriteChanges(w io.Writer, label Label, count int, all record.Seq) error {
	if p.Format.Summarises() {
		return p.writeSummary(w, label, count, count > 0)
	}
	lines := newLineWriter(w, p, label)
	defer lines.release()
	for item, err := range all {
		if err == nil {
			err = lines.add(item)
		}
		if err != nil {
			return err
		}
	}
	return lines.flush()
}

func (p Printer) writeSummary(w io.Writer, label Label, count int, matched bool) error {
	lines := newLineWriter(w, p, label)
	defer lines.release()
	lines.buf = p.AppendSummary(lines.buf, label, count, matched)
	return lines.flush()
}

// AppendSummary appends a line of the count or match format.
func (p Printer) AppendSummary(buf []byte, label Label, count int, matched bool) []byte {
	buf = p.AppendFile(buf, label)
	if p.Format == Count {
		return append(strconv.AppendInt(buf, int64(count), 10), '\n')
	}
	return append(strconv.AppendBool(buf, matched), '\n')
}

// AppendFile appends the file's name and a tab, if they were asked for.
func (p Printer) AppendFile(buf []byte, label Label) []byte {
	if !p.WithFile {
		return buf
	}
	return append(append(buf, quoteFile(label.File)...), '\t')
}
