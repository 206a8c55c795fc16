// Package column codes a list of values before entropy coding. Repeated values
// go into a dictionary; the distinct ones are then written as plain text, as
// numbers in a pattern, as lists of numbers, or as words of a lexicon, whichever
// measures smallest.
package column

import (
	"bytes"

	"github.com/twigcast/twigcast/codec/internal/entropy"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// Span is a piece of Values.Data.
type Span struct{ From, To uint32 }

// Values is a list of values.
type Values struct {
	Data  []byte
	Spans []Span   // the entries
	Codes []uint32 // each value's entry; nil when there is one entry a value
}

// Entry returns an entry.
func (v *Values) Entry(i int) []byte { return v.Data[v.Spans[i].From:v.Spans[i].To:v.Spans[i].To] }

// At returns a value. Every value of the zero Values is empty.
func (v *Values) At(i int) []byte {
	if v.Spans == nil {
		return nil
	}
	if v.Codes != nil {
		i = int(v.Codes[i])
	}
	return v.Entry(i)
}

// Part returns the values from to to-1.
func (v Values) Part(from, to int) Values {
	if v.Codes != nil {
		v.Codes = v.Codes[from:to]
	} else {
		v.Spans = v.Spans[from:to]
	}
	return v
}

// head returns the first entries, enough to judge a coding by.
func (v Values) head() Values {
	const sample = 16 << 10
	n := 0
	for size := 0; n < len(v.Spans) && size < sample; n++ {
		size += len(v.Entry(n)) + 1
	}
	return Values{Data: v.Data, Spans: v.Spans[:n]}
}

// Bytes returns the total length of the entries.
func (v *Values) Bytes() int {
	size := 0
	for _, s := range v.Spans {
		size += int(s.To - s.From)
	}
	return size
}

func (v *Values) longest() int {
	most := uint32(0)
	for _, s := range v.Spans {
		most = max(most, s.To-s.From)
	}
	return int(most)
}

// holds reports whether an entry has a byte. Some forms reserve bytes that XML cannot
// hold, but that a forged block can.
func (v *Values) holds(c byte) bool {
	for i := range v.Spans {
		if bytes.IndexByte(v.Entry(i), c) >= 0 {
			return true
		}
	}
	return false
}

// form is how the entries are written.
type form int

const (
	plain form = iota
	numbers
	deltas
	words
	// withCodes is added to the form of a column that has a dictionary.
	withCodes form = 4
	lists     form = 8 // new in version 2 of the format
)

// A Column is a list of values and the coding chosen for it.
type Column struct {
	values Values
	form   form
	words  []uint32 // the entries as indexes into the lexicon
}

// Plain returns a column that is written as it stands.
func Plain(values Values) *Column { return &Column{values: values} }

// minValues is the fewest values on which a coding can repay its overhead.
const minValues = 24

// Plan chooses a coding for values that have no codes yet. Without trials it
// only looks for repeats.
func Plan(values Values, trials bool) *Column {
	c := &Column{values: values}
	if len(values.Spans) < minValues {
		return c
	}
	if distinct, ok := dedupe(values, len(values.Spans)/2); ok {
		c.values = distinct
	}
	sample := c.values.head()
	if !trials || len(sample.Spans) < minValues || !mostlyNumbers(sample) {
		return c
	}
	var w stream.Writer
	best := -1
	for _, f := range [...]form{plain, numbers, deltas} {
		w.Reset()
		(&Column{values: sample, form: f}).writeEntries(&w, nil)
		if size := cost(&w); best < 0 || size < best {
			best, c.form = size, f
		}
	}
	if c.form != plain && c.values.holds(digitSlot) {
		c.form = plain
	}
	return c
}

// PlanLists has the columns that hold lists of numbers written as such, if that saves
// at least some bytes in all, and reports whether it does.
func PlanLists(columns []*Column, least int) bool {
	var chosen []*Column
	var w stream.Writer
	saved := 0
	for _, c := range columns {
		if !mostlyLists(c.values) || c.values.longest() > maxList || c.values.holds(numberMark) || c.values.holds(skipMark) {
			continue
		}
		sample, gain := c.values.head(), 0
		for _, f := range [...]form{lists, c.form} {
			w.Reset()
			(&Column{values: sample, form: f}).writeEntries(&w, nil)
			gain = cost(&w) - gain
		}
		if gain > 0 {
			chosen = append(chosen, c)
			saved += int(float64(gain) * float64(c.values.Bytes()) / float64(1+sample.Bytes()))
		}
	}
	if len(chosen) == 0 || saved < least {
		return false
	}
	for _, c := range chosen {
		c.form = lists
	}
	return true
}

func cost(w *stream.Writer) int {
	return len(entropy.Zstd(nil, w.Bytes(), w.Breaks(), entropy.Quick, nil))
}

// Size estimates how many bytes Write writes.
func (c *Column) Size() int {
	size := len(c.values.Codes) + 3*len(c.values.Spans)
	if c.form == numbers || c.form == deltas {
		return size
	}
	if c.form == lists {
		return size + c.values.Bytes()/3
	}
	return size + c.values.Bytes()
}

// Write writes the column; the reader must know how many values it has.
func (c *Column) Write(w *stream.Writer, lexicon *Lexicon) {
	w.Break()
	if c.values.Codes == nil {
		w.Int(int(c.form))
	} else {
		w.Int(int(withCodes + c.form))
		writeCodes(w, c.values.Codes)
	}
	c.writeEntries(w, lexicon)
}

func (c *Column) writeEntries(w *stream.Writer, lexicon *Lexicon) {
	switch c.form {
	case plain:
		writePlain(w, c.values)
	case words:
		lexicon.writeWords(w, c.words)
	case lists:
		writeLists(w, c.values)
	default:
		writeNumbers(w, c.values, c.form == deltas)
	}
}

// A Reader reads the columns of one block.
type Reader struct {
	Budget  int           // bytes that entries may still take
	Lexicon func() *Words // called only if it is needed
	Lists   bool          // whether lists of numbers are allowed
}

// Read reads a column of n values, and takes its entries off the budget.
func (c *Reader) Read(r *stream.Reader, n int) Values {
	kind := form(r.Int(int(withCodes + lists)))
	var codes []uint32
	if kind&withCodes != 0 {
		codes, n = readCodes(r, n)
	}
	var v Values
	switch kind &^= withCodes; {
	case kind == plain:
		v = ReadPlain(r, n)
	case kind == numbers || kind == deltas:
		v = readNumbers(r, n, kind == deltas, c.Budget)
	case kind == words:
		v = c.Lexicon().readWords(r, n, c.Budget)
	case kind == lists && c.Lists:
		v = readLists(r, n, c.Budget)
	default:
		r.Fail()
	}
	c.Budget -= v.Bytes()
	if c.Budget < 0 {
		r.Fail()
	}
	v.Codes = codes
	return v
}

func writePlain(w *stream.Writer, v Values) {
	for i := range v.Spans {
		w.Text(v.Entry(i))
	}
}

// ReadPlain reads n values that each end in a zero byte.
func ReadPlain(r *stream.Reader, n int) Values {
	if n > r.Len() {
		r.Fail()
		return Values{}
	}
	v := Values{Data: r.Rest(), Spans: make([]Span, n)}
	at := uint32(0)
	for i := range v.Spans {
		end := at + uint32(len(r.Text()))
		v.Spans[i], at = Span{at, end}, end+1
	}
	return v
}
