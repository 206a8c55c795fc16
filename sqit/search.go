package sqit

import (
	"bytes"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit/internal/wordset"
	"github.com/twigcast/twigcast/sxp"
)

// searchesBeforeIndex is about how many searches for one word cost as much as one
// for all of the index's words.
const searchesBeforeIndex = 24

// searching returns the nodes whose value passes Contains, StartsWith or EndsWith.
func (m *matcher) searching(c *column, test *sxp.Cond) runs {
	accepts := func(entry int) bool { return test.Accepts(c.Entries[entry]) }
	if test.Text != "" && m.indexPieces(c) {
		return m.among(c, c.mayHold(test.Text), accepts)
	}
	work := c.count
	if test.Op == sxp.Contains {
		work += c.bytes / bytesPerUnit
	}
	if !m.spend(work) {
		return nil
	}
	return c.where(accepts)
}

// matching returns the nodes whose value matches a regular expression. It is tried
// only on the values that hold one of its words.
func (m *matcher) matching(c *column, test *sxp.Cond) runs {
	re := hidden.Get(test).Regexp
	if re.Words == nil {
		return c.where(func(entry int) bool { return m.runRegexp(re, c.Entries[entry]) })
	}
	folded := m.convert(c, toFolded)
	if folded == nil {
		return nil
	}
	accepts := func(entry int) bool {
		text, foldedText := c.Entries[entry], folded.Entries[entry]
		if !m.spend(max(len(re.Words), re.Phrases()) * (1 + len(text)/bytesPerUnit)) {
			return false
		}
		if matched, decided := re.MatchPhrases(text, foldedText); decided {
			return matched
		}
		holds := func(word string) bool { return bytes.Contains(foldedText, []byte(word)) }
		return slices.ContainsFunc(re.Words, holds) && m.runRegexp(re, text)
	}
	folded.scans += len(re.Words)
	if !m.indexPieces(folded) {
		return c.where(accepts)
	}
	var entries []uint32
	for _, word := range re.Words {
		entries = append(entries, folded.mayHold(word)...)
	}
	m.spend(len(entries))
	slices.Sort(entries)
	return m.among(c, slices.Compact(entries), accepts)
}

func (m *matcher) runRegexp(re *xpath.Regexp, text []byte) bool {
	cost := eval.MatchCost(re.Size, text)
	if !m.spend(cost) {
		return false
	}
	var check func() error
	if m.ctx != nil {
		check = m.ctx.Err
	}
	matched, err := eval.MatchChecked(re.Regexp, text, cost, check)
	if err != nil {
		m.checkContext()
	}
	return matched
}

// indexPieces reports whether a column knows which of its entries have which pieces
// of words. It finds them once enough conditions have searched the column.
func (m *matcher) indexPieces(c *column) bool {
	const bytesPerScanUnit = 4
	if c.pieces != nil || c.scans <= searchesBeforeIndex || m.literals == nil || m.left < int64(2*c.bytes) {
		return c.pieces != nil
	}
	pieces := map[wordset.Piece][]uint32{}
	for i, entry := range c.Entries {
		hits := 0
		m.literals.words.Scan(entry, func(p wordset.Piece) {
			if entries := pieces[p]; len(entries) == 0 || entries[len(entries)-1] != uint32(i) {
				pieces[p], hits = append(entries, uint32(i)), hits+1
			}
		})
		if !m.spend(hits + len(entry)/bytesPerScanUnit) {
			return false
		}
	}
	c.pieces = pieces
	return true
}

// mayHold returns the entries that have the rarest piece of a word.
func (c *column) mayHold(word string) (entries []uint32) {
	for i, p := range wordset.AppendPieces(make([]wordset.Piece, 0, 4), word) {
		if own := c.pieces[p]; i == 0 || len(own) < len(entries) {
			entries = own
		}
	}
	return entries
}

// among returns the nodes that have one of some entries, which ascend, and pass a test.
func (m *matcher) among(c *column, entries []uint32, accepts func(entry int) bool) runs {
	var passed runBuilder
	for _, entry := range entries {
		if m.spend(1+len(c.Entries[entry])/bytesPerUnit) && accepts(int(entry)) {
			passed.addOrdinal(int(entry))
		}
	}
	rs := passed.runs()
	if c.Codes == nil || len(rs) == 0 || !m.spend(c.count) {
		return rs
	}
	return c.where(func(entry int) bool { // it asks in order
		if len(rs) > 0 && int(rs[0].To) <= entry {
			rs = rs[1:]
		}
		return len(rs) > 0 && int(rs[0].From) <= entry
	})
}

// around returns the nodes of a path that have a shape around a point.
func (m *matcher) around(c *column, path codec.PathID, p geo.Point) runs {
	var found runBuilder
	shapes, lon := m.shapes(c, path), geo.WrapLon(p.Lon)
	holds := func(b geo.Box) bool { return p.Lat >= b.South && p.Lat <= b.North && lon >= b.West && lon <= b.East }
	m.spend(len(shapes))
	for i := range shapes {
		if s := &shapes[i]; slices.ContainsFunc(s.boxes, holds) && m.spend(s.Corners()) && s.Contains(p.Lat, p.Lon) {
			found.addOrdinal(s.ordinal)
		}
	}
	return found.runs()
}
