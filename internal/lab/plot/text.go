// Package plot draws tables and charts, as text and as one page of HTML and SVG.
// Every string that it is given stays text.
package plot

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Number gives three significant digits, or all those before the point.
func Number(x float64) string {
	if math.Abs(x) >= 999.5 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

// Bytes gives a size in decimal units.
func Bytes(n float64) string {
	units := []string{"B", "kB", "MB", "GB", "TB"}
	for ; n >= 999.5 && len(units) > 1; n /= 1000 {
		units = units[1:]
	}
	return Number(n) + " " + units[0]
}

// Seconds gives a time in the unit that suits it.
func Seconds(s float64) string {
	units := []string{"s", "ms", "µs"}
	for ; s > 0 && s < 0.9995 && len(units) > 1; s *= 1000 {
		units = units[1:]
	}
	return Number(s) + " " + units[0]
}

// Percent gives a share.
func Percent(share float64) string { return Number(100*share) + "%" }

// A Table is rows of equal length, of which the first names the columns.
type Table [][]string

// Text aligns the first column left and the others right.
func (t Table) Text() string {
	widths := make([]int, len(t[0]))
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var out strings.Builder
	for _, row := range t {
		fmt.Fprintf(&out, "%-*s", widths[0], row[0])
		for i, cell := range row[1:] {
			fmt.Fprintf(&out, "  %*s", widths[i+1], cell)
		}
		out.WriteByte('\n')
	}
	return out.String()
}

// Wrap puts each sentence on its own line.
func Wrap(text string) string { return strings.ReplaceAll(text, ". ", ".\n") }
