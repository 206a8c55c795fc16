package column

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/base/stream"
)

func valuesOf(texts [][]byte) (v Values) {
	for _, text := range texts {
		v.Spans = append(v.Spans, Span{uint32(len(v.Data)), uint32(len(v.Data) + len(text))})
		v.Data = append(v.Data, text...)
	}
	return v
}

func readBack(data []byte, n, budget int) (Values, bool) {
	r, reader := stream.NewReader(data), Reader{Budget: budget, Lexicon: func() *Words { return new(Words) }, Lists: true}
	v := reader.Read(r, n)
	return v, !r.Failed()
}

func checkRoundTrip(t *testing.T, c *Column, texts [][]byte) {
	t.Helper()
	var w stream.Writer
	c.Write(&w, nil)
	got, ok := readBack(w.Bytes(), len(texts), 1<<20)
	for i, text := range texts {
		if !ok || !bytes.Equal(got.At(i), text) {
			t.Fatalf("%q does not come back", text)
		}
	}
}

// XML cannot hold these bytes, but a forged block can, and is packed again when it is passed on.
func TestReservedBytesSurvive(t *testing.T) {
	for _, format := range []string{"\x01-%d", "\x01 %d" + strings.Repeat(" 12345.5", 9), "\x02 %d" + strings.Repeat(" 12345.5", 9)} {
		var texts [][]byte
		for i := range 500 {
			texts = append(texts, fmt.Appendf(nil, format, 100000+7*i))
		}
		c := Plan(valuesOf(texts), true)
		PlanLists([]*Column{c}, 0)
		checkRoundTrip(t, c, texts)
	}
}

// FuzzLists takes its input both as values to write and as a column to read.
func FuzzLists(f *testing.F) {
	const sample = "-33.5 151.25 -33.51 151.3 007 1.50|1,2,3 1,2,400000|"
	var w stream.Writer
	(&Column{values: valuesOf(bytes.Split([]byte(sample), []byte("|"))), form: lists}).Write(&w, nil)
	f.Add([]byte(sample))
	f.Add(w.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		const budget = 100
		if v, ok := readBack(data, 3, budget); ok && v.Bytes() > budget {
			t.Fatalf("%d bytes were read", v.Bytes())
		}
		if texts := bytes.Split(data, []byte("|")); !bytes.ContainsAny(data, "\x00\x01\x02") {
			checkRoundTrip(t, &Column{values: valuesOf(texts), form: lists}, texts)
		}
	})
}
