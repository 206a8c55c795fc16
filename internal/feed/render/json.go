package render

import (
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// appendJSONPrefix starts a record's JSON object.
func (l Label) appendJSONPrefix(buf []byte) []byte {
	if l.Channel != "" {
		buf = appendString(append(buf, `{"channel":`...), []byte(l.Channel))
		buf = strconv.AppendUint(append(buf, `,"seq":`...), l.Seq, 10)
	} else {
		buf = appendString(append(buf, `{"file":`...), []byte(l.File))
	}
	return append(strconv.AppendInt(append(buf, `,"query":`...), int64(l.Query), 10), ',')
}

func (e *Encoder) appendObject(buf []byte, r record.Record, values []fields.Value) []byte {
	buf = append(buf, e.prefix...)
	if r.Change != "" {
		buf = append(append(append(buf, `"change":"`...), r.Change...), `",`...)
	}
	if r.Key != "" {
		buf = append(appendString(append(buf, `"key":`...), []byte(r.Key)), ',')
	}
	buf = appendString(append(buf, `"kind":`...), []byte(r.Kind()))
	e.scratch = r.AppendText(e.scratch[:0])
	buf = appendString(append(buf, `,"text":`...), e.scratch)
	if r.HasMarkup() {
		e.scratch = r.AppendXML(e.scratch[:0])
		buf = appendString(append(buf, `,"xml":`...), e.scratch)
	}
	if len(values) == 0 {
		return append(buf, '}')
	}
	buf = append(buf, `,"fields":{`...)
	for i, f := range e.printer.Fields.Fields {
		if i > 0 {
			buf = append(buf, ',')
		}
		buf = appendValue(append(appendString(buf, []byte(f.Name)), ':'), values[i], f.List)
	}
	return append(buf, "}}"...)
}

func appendValue(buf []byte, v fields.Value, list bool) []byte {
	if list {
		buf = append(buf, '[')
	} else if len(v.Texts) == 0 {
		return append(buf, "null"...)
	}
	for i, text := range v.Texts {
		if i > 0 {
			buf = append(buf, ',')
		}
		if v.Type == xpath.Number || v.Type == xpath.Boolean { // XPath writes these as JSON does
			buf = append(buf, text...)
		} else {
			buf = appendString(buf, []byte(text))
		}
	}
	if list {
		buf = append(buf, ']')
	}
	return buf
}

// appendString appends a JSON string. The separators that some readers take for
// line ends are escaped too, so that an object is always one line.
func appendString(buf, text []byte) []byte {
	buf = append(buf, '"')
	from := 0
	for i := 0; i < len(text); {
		if c := text[i]; c-' ' < utf8.RuneSelf-' ' && c != '"' && c != '\\' { // as most are
			i++
			continue
		}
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
