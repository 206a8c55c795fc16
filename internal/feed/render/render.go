// Package render prints results in the output formats.
package render

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/changes"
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

// Write prints a result with no more than a format to say how.
func Write(w io.Writer, f Format, label Label, doc *codec.Document, r sqit.Result) error {
	return Printer{Format: f}.Write(w, label, doc, r)
}

// WriteChanges prints changes with no more than a format to say how.
func WriteChanges(w io.Writer, f Format, label Label, all []changes.Change) error {
	return Printer{Format: f}.WriteChanges(w, label, len(all), changes.Records(all))
}

// Write prints a result of a document, which may be nil if it has no nodes.
func (p Printer) Write(w io.Writer, label Label, doc *codec.Document, r sqit.Result) error {
	if p.Format.Summarises() {
		_, err := w.Write(p.AppendSummary(nil, label, r.Count(), r.True()))
		return err
	}
	return p.WriteRecords(w, label, record.Of(doc, r))
}

// WriteChanges prints so many changes.
func (p Printer) WriteChanges(w io.Writer, label Label, count int, all record.Seq) error {
	if p.Format.Summarises() {
		_, err := w.Write(p.AppendSummary(nil, label, count, count > 0))
		return err
	}
	return p.WriteRecords(w, label, all)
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

// WriteRecords prints each record and a line end.
func (p Printer) WriteRecords(w io.Writer, label Label, all record.Seq) error {
	var buf []byte
	var doc *codec.Document
	// Damaged values read as empty, so nothing is written before a check for damage.
	flush := func() error {
		if doc != nil && doc.Err() != nil {
			return doc.Err()
		}
		if len(buf) == 0 {
			return nil
		}
		_, err := w.Write(buf)
		buf = buf[:0]
		return err
	}
	e := p.Encoder(label)
	for r, err := range all {
		if err == nil && (len(buf) >= flushAt || r.Doc != doc && doc != nil) {
			err = flush()
		}
		if doc = r.Doc; err == nil {
			buf, err = e.Append(buf, r)
		}
		if err != nil {
			return err
		}
		buf = append(buf, '\n')
	}
	return flush()
}
