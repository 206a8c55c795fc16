package render

import (
	"bytes"
	"encoding/json"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/record"
)

// An Encoder turns the records of one result into text, one at a time.
type Encoder struct {
	printer Printer
	label   Label
	ev      record.Evaluator
	prefix  []byte // of every JSON object
	scratch []byte
}

// Encoder returns an encoder for a result, in a format that does not summarise.
func (p Printer) Encoder(label Label) *Encoder {
	e := new(Encoder)
	e.reset(p, label)
	return e
}

func (e *Encoder) reset(p Printer, label Label) {
	e.printer, e.label, e.ev = p, label, record.Evaluator{Budget: p.Budget, Now: p.Now}
	if p.Format == JSONL {
		e.prefix = label.appendJSONPrefix(e.prefix[:0])
	}
}

// Values returns the values of the printer's fields for a record.
func (e *Encoder) Values(r record.Record) ([]fields.Value, error) {
	return e.printer.Fields.Evaluate(&e.ev, r)
}

// Append appends a record, without a line end.
func (e *Encoder) Append(buf []byte, r record.Record) ([]byte, error) {
	switch e.printer.Format {
	case XML:
		return e.appendXML(e.printer.AppendFile(buf, e.label), r), nil
	case Text:
		buf = e.printer.AppendFile(buf, e.label)
		if r.Change != "" {
			buf = append(append(buf, r.Change...), '\t')
		}
		return r.AppendText(buf), nil
	}
	values, err := e.Values(r)
	if err != nil {
		return buf, err
	}
	if e.printer.Format == CSV {
		return e.appendRow(buf, r, values), nil
	}
	start := len(buf)
	if buf = e.appendObject(buf, r, values); !e.printer.Pretty {
		return buf, nil
	}
	var indented bytes.Buffer
	err = json.Indent(&indented, buf[start:], "", "  ")
	return append(buf[:start], indented.Bytes()...), err
}

// appendXML puts a change inside an element that is named for its kind.
func (e *Encoder) appendXML(buf []byte, r record.Record) []byte {
	appendItem := r.AppendXML
	if e.printer.Pretty {
		appendItem = r.AppendIndentedXML
	}
	if r.Change == "" {
		return appendItem(buf)
	}
	buf = append(append(buf, '<'), r.Change...)
	if r.Key != "" {
		buf = codec.AppendLeaf(append(buf, ' '), codec.Path{Kind: codec.Attribute, Local: "key"}, r.Key)
	}
	buf = append(buf, '>')
	if kind := r.Kind(); kind == "attribute" || kind == "namespace" {
		buf = codec.AppendLeaf(buf, codec.Path{Kind: codec.Text}, string(r.AppendXML(nil)))
	} else {
		buf = appendItem(buf)
	}
	return append(append(append(buf, "</"...), r.Change...), '>')
}
