package render

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/record"
)

// columns returns the names in a CSV header.
func (p Printer) columns() (names []string) {
	if p.WithFile {
		names = append(names, "file")
	}
	if p.Changes {
		names = append(names, "change")
	}
	for _, f := range p.Fields.Fields {
		names = append(names, f.Name)
	}
	return names
}

// Check refuses a printer that cannot work.
func (p Printer) Check() error {
	if p.Format != CSV {
		return nil
	}
	if len(p.Fields.Fields) == 0 {
		return errors.New("the csv format needs its columns: give each as a field, such as --field title=title")
	}
	names := p.columns()
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("there is a column %q already: give the field another name", name)
		}
	}
	return nil
}

// Header returns what the format has before the first result, with its line end.
// The methods that print results leave it to their caller.
func (p Printer) Header() []byte {
	if p.Format != CSV {
		return nil
	}
	return append(appendCells(nil, p.columns()), '\n')
}

func (e *Encoder) appendRow(buf []byte, r record.Record, values []fields.Value) []byte {
	cells := make([]string, 0, len(values)+2)
	if e.printer.WithFile {
		cells = append(cells, e.label.File)
	}
	if e.printer.Changes {
		cells = append(cells, r.Change)
	}
	for _, v := range values {
		cells = append(cells, v.String())
	}
	return appendCells(buf, cells)
}

// appendCells quotes as RFC 4180 does. It also quotes the other separators at which
// a spreadsheet may split a line, and a lone empty cell, which would be no row.
func appendCells(buf []byte, cells []string) []byte {
	for i, cell := range cells {
		if i > 0 {
			buf = append(buf, ',')
		}
		if isFormula(cell) {
			cell = "'" + cell
		}
		if strings.ContainsAny(cell, "\",;\t\r\n") || cell == "" && len(cells) == 1 {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		buf = append(buf, cell...)
	}
	return buf
}

// isFormula reports whether a spreadsheet might run a cell. Some trim it first.
func isFormula(cell string) bool {
	trimmed := strings.TrimSpace(cell)
	if trimmed == "" || !strings.ContainsAny(trimmed[:1], "=+-@") && cell[0] != '\t' && cell[0] != '\r' {
		return false
	}
	_, err := strconv.ParseFloat(trimmed, 64)
	return err != nil || strings.Trim(trimmed, "+-.eE0123456789") != ""
}
