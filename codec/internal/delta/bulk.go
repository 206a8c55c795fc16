package delta

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/twigcast/twigcast/codec/internal/column"
	"github.com/twigcast/twigcast/codec/internal/entropy"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// Literals are slow, so large amounts of new text go into the bulk section, as the
// columns of a packed block.

// history returns the end of the base's values, which the section's matches may refer to.
func (m *model) history() []byte {
	const size = 256 << 10
	end := int(m.Offsets[m.start])
	return m.Data[max(0, end-size):end:end]
}

// packBulk returns the section for some spans of data, by symbol.
func packBulk(data []byte, spans map[uint32][]column.Span, history []byte) []byte {
	symbols := slices.Sorted(maps.Keys(spans))
	columns := make([]*column.Column, len(symbols))
	for i, symbol := range symbols {
		columns[i] = column.Plan(column.Values{Data: data, Spans: spans[symbol]}, true)
	}
	var w stream.Writer
	listed := column.PlanLists(columns, 0)
	lexicon := column.PlanWords(columns)
	if lexicon == nil {
		w.Int(0) // a lexicon of no words
	} else {
		lexicon.Write(&w)
	}
	w.Break()
	w.Int(len(symbols))
	last := uint32(0)
	for _, symbol := range symbols {
		w.Int(int(symbol - last))
		w.Int(len(spans[symbol]) - 1)
		last = symbol
	}
	for _, c := range columns {
		c.Write(&w, lexicon)
	}
	effort := entropy.Primed
	if lexicon != nil || listed || w.Len() > len(history) { // the history would be of little use
		effort, history = entropy.Careful, nil
	}
	return entropy.Zstd(binary.AppendUvarint(nil, uint64(w.Len())), w.Bytes(), w.Breaks(), effort, history)
}

// A bulkColumn is the values of one symbol in the bulk section.
type bulkColumn struct {
	column.Values
	count, taken int
}

// unpackBulk returns the columns by symbol, and whether they are valid and within a size.
func unpackBulk(section, history []byte, symbols, maxSize int) (map[uint32]*bulkColumn, bool) {
	r := stream.NewReader(section)
	size := r.Int(maxSize + maxSize/2)
	raw, err := entropy.Unzstd(r.Rest(), size, history)
	if r.Failed() || err != nil {
		return nil, false
	}
	r = stream.NewReader(raw)
	words := column.ReadWords(r)
	bySymbol, symbol := map[uint32]*bulkColumn{}, 0
	var columns []*bulkColumn
	for n := r.Int(symbols); n > 0 && !r.Failed(); n-- {
		symbol += r.Int(symbols - 1 - symbol)
		c := &bulkColumn{count: 1 + r.Int(maxSize/nodeWeight-1)}
		maxSize -= c.count * nodeWeight
		bySymbol[uint32(symbol)], columns = c, append(columns, c)
	}
	reader := column.Reader{Budget: maxSize, Lexicon: func() *column.Words { return words }, Lists: true}
	for _, c := range columns {
		if r.Failed() {
			break
		}
		c.Values = reader.Read(r, c.count)
	}
	return bySymbol, !r.Failed() && r.Len() == 0
}
