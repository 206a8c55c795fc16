// Package render prints results in the output formats.
package render

import (
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/twigcast/twigcast/codec"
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
)

// ParseFormat reads a format's name.
func ParseFormat(name string) (Format, error) {
	switch f := Format(name); f {
	case XML, Text, Count, Match, JSONL:
		return f, nil
	}
	return "", fmt.Errorf("unknown format %q: use xml, text, count, match or jsonl", name)
}

// Extension is that of a file in the format, without the dot.
func (f Format) Extension() string {
	if f == XML || f == JSONL {
		return string(f)
	}
	return "txt"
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

// Write prints a result of a document, which may be nil if it has no nodes.
func Write(w io.Writer, f Format, label Label, doc *codec.Document, r sqit.Result) error {
	switch f {
	case Count:
		return WriteCount(w, r.Count())
	case Match:
		return WriteMatch(w, r.True())
	}
	var buf, text, xml, prefix []byte
	if f == JSONL {
		prefix = label.prefix()
	}
	flush := func() error {
		if doc != nil && doc.Err() != nil {
			return doc.Err()
		}
		_, err := w.Write(buf)
		buf = buf[:0]
		return err
	}
	for item := range r.Items(doc) {
		switch f {
		case XML:
			buf = item.AppendXML(buf)
		case Text:
			buf = item.AppendText(buf)
		default:
			text, xml = item.AppendText(text[:0]), xml[:0]
			if hasMarkup(item.Kind()) {
				xml = item.AppendXML(xml)
			}
			buf = appendFields(append(buf, prefix...), item.Kind(), text, xml)
		}
		if buf = append(buf, '\n'); len(buf) >= flushAt {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if len(buf) == 0 {
		return nil
	}
	return flush()
}

// WriteCount prints a line of the count format.
func WriteCount(w io.Writer, n int) error {
	_, err := io.WriteString(w, strconv.Itoa(n)+"\n")
	return err
}

// WriteMatch prints a line of the match format.
func WriteMatch(w io.Writer, matched bool) error {
	_, err := io.WriteString(w, strconv.FormatBool(matched)+"\n")
	return err
}

func hasMarkup(kind string) bool { return kind == "element" || kind == "root" }

// appendFields ends an item's JSON object.
func appendFields(buf []byte, kind string, text, xml []byte) []byte {
	buf = appendString(append(appendString(append(buf, `"kind":`...), []byte(kind)), `,"text":`...), text)
	if hasMarkup(kind) {
		buf = appendString(append(buf, `,"xml":`...), xml)
	}
	return append(buf, '}')
}

// prefix starts an item's JSON object.
func (l Label) prefix() []byte {
	if l.Channel != "" {
		return fmt.Appendf(nil, `{"channel":%s,"seq":%d,"query":%d,`, appendString(nil, []byte(l.Channel)), l.Seq, l.Query)
	}
	return fmt.Appendf(nil, `{"file":%s,"query":%d,`, appendString(nil, []byte(l.File)), l.Query)
}

// appendString appends a JSON string. The separators that some readers take for
// line ends are escaped too, so that an object is always one line.
func appendString(buf, text []byte) []byte {
	buf = append(buf, '"')
	from := 0
	for i := 0; i < len(text); {
		r, size := rune(text[i]), 1
		if r >= utf8.RuneSelf {
			r, size = utf8.DecodeRune(text[i:])
		}
		if r >= ' ' && r != '"' && r != '\\' && r != utf8.RuneError && r != '\u0085' && r != '\u2028' && r != '\u2029' {
			i += size
			continue
		}
		buf = append(buf, text[from:i]...)
		switch r {
		case '"', '\\':
			buf = append(buf, '\\', byte(r))
		case '\n':
			buf = append(buf, `\n`...)
		case '\t':
			buf = append(buf, `\t`...)
		default:
			buf = fmt.Appendf(buf, `\u%04x`, r)
		}
		i += size
		from = i
	}
	return append(append(buf, text[from:]...), '"')
}
