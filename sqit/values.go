package sqit

import (
	"cmp"
	"hash/maphash"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// column is the string values of a path's nodes. The first tests on it scan its
// entries; once several queries have asked, it gets an index, so that a constant
// is looked up by hash or by sorted range.
type column struct {
	mu sync.Mutex
	codec.Column
	count, bytes int
	scans        int

	numbers []float64 // by entry
	sorted  []uint32  // the ordinals that have a number, by that number
	seed    maphash.Seed
	buckets []uint32 // by a value's hash: one past the first ordinal with it
	chain   []uint32 // by ordinal: one past the next in its bucket
}

// scansBeforeIndex is about how many scans an index costs to build.
const scansBeforeIndex = 3

// bytesPerUnit is how much text is searched for one unit of budget.
const bytesPerUnit = 16

// columns are a document's opened columns, shared by the workers.
type columns struct {
	mu     sync.Mutex
	byPath map[codec.PathID]*column
	room   int // bytes of values that may still be kept
}

// column returns a path's column, locked.
func (m *matcher) column(path codec.PathID) *column {
	all := &m.columns
	all.mu.Lock()
	c := all.byPath[path]
	if c == nil {
		c = &column{count: m.paths[path].Count}
		all.byPath[path] = c
	}
	all.mu.Unlock()
	if c.mu.Lock(); c.Entries != nil {
		return c
	}
	c.Column = m.doc.Column(path)
	for _, entry := range c.Entries {
		c.bytes += len(entry)
	}
	for _, below := range m.order[m.enter[path]:m.exit[path]] {
		m.spend(m.paths[below].Count)
	}
	m.spend(c.bytes / bytesPerUnit)
	// Nested elements repeat each other's text, so their columns could take many
	// times the document's size.
	all.mu.Lock()
	if all.room -= c.bytes; all.room < 0 {
		all.room += c.bytes
		delete(all.byPath, path)
	}
	all.mu.Unlock()
	return c
}

// passing returns the nodes of a path whose own string value passes a test.
func (m *matcher) passing(test *sxp.Cond, path codec.PathID) runs {
	c := m.column(path)
	defer c.mu.Unlock()
	c.scans++
	indexed := c.scans > scansBeforeIndex
	switch test.Op {
	case sxp.Equal:
		if indexed {
			return c.equal(test.Text)
		}
	case sxp.NumEqual, sxp.Less, sxp.LessEqual, sxp.Greater, sxp.GreaterEqual:
		low, high := bounds(test)
		m.spend(c.count / bytesPerUnit)
		return c.between(low, high, indexed)
	case sxp.Contains, sxp.NumNotEqual:
		m.spend(c.bytes / bytesPerUnit)
	}
	if !m.spend(c.count) {
		return nil
	}
	return c.where(func(entry int) bool { return test.Accepts(c.Entries[entry]) })
}

// where tests each entry once, and then compares codes.
func (c *column) where(passes func(entry int) bool) (rs runs) {
	if c.Codes == nil {
		for i := range c.count {
			if passes(i) {
				rs = addOrdinal(rs, i)
			}
		}
		return rs
	}
	passed := make([]bool, len(c.Entries))
	for i := range passed {
		passed[i] = passes(i)
	}
	for i, code := range c.Codes {
		if passed[code] {
			rs = addOrdinal(rs, i)
		}
	}
	return rs
}

// bucket hashes only the start of a long value.
func (c *column) bucket(value []byte) *uint32 {
	const enough = 96
	hash := maphash.Bytes(c.seed, value[:min(len(value), enough)]) + uint64(len(value))
	return &c.buckets[hash%uint64(len(c.buckets))]
}

func (c *column) equal(text string) (rs runs) {
	if c.buckets == nil {
		c.seed, c.buckets, c.chain = maphash.MakeSeed(), make([]uint32, 2*len(c.Entries)), make([]uint32, c.count)
		for i := uint32(c.count); i > 0; i-- {
			first := c.bucket(c.At(i - 1))
			c.chain[i-1], *first = *first, i
		}
	}
	for i := *c.bucket([]byte(text)); i > 0; i = c.chain[i-1] {
		if string(c.At(i-1)) == text {
			rs = addOrdinal(rs, int(i-1))
		}
	}
	return rs
}

// bounds gives a comparison as a closed range, which NaN makes empty.
func bounds(test *sxp.Cond) (low, high float64) {
	n, inf := test.Number, math.Inf(1)
	switch {
	case test.Op == sxp.Less && n > -inf:
		return -inf, math.Nextafter(n, -inf)
	case test.Op == sxp.Greater && n < inf:
		return math.Nextafter(n, inf), inf
	case test.Op == sxp.LessEqual:
		return -inf, n
	case test.Op == sxp.GreaterEqual:
		return n, inf
	case test.Op == sxp.NumEqual:
		return n, n
	}
	return math.NaN(), math.NaN()
}

func (c *column) number(ordinal uint32) float64 {
	if c.Codes != nil {
		ordinal = c.Codes[ordinal]
	}
	return c.numbers[ordinal]
}

func (c *column) between(low, high float64, indexed bool) (rs runs) {
	if c.numbers == nil {
		c.numbers = make([]float64, len(c.Entries))
		for i, entry := range c.Entries {
			c.numbers[i] = xpath.ParseNumber(entry)
		}
	}
	if indexed {
		if c.sorted == nil {
			c.sortNumbers()
		}
		from := sort.Search(len(c.sorted), func(i int) bool { return c.number(c.sorted[i]) >= low })
		to := sort.Search(len(c.sorted), func(i int) bool { return c.number(c.sorted[i]) > high })
		// Putting many ordinals back in order costs more than a scan.
		if to-from < c.count/16 {
			for _, ordinal := range slices.Sorted(slices.Values(c.sorted[from:max(from, to)])) {
				if c.number(ordinal) <= high {
					rs = addOrdinal(rs, int(ordinal))
				}
			}
			return rs
		}
	}
	return c.where(func(entry int) bool { return c.numbers[entry] >= low && c.numbers[entry] <= high })
}

func (c *column) sortNumbers() {
	c.sorted = make([]uint32, 0, c.count)
	for i := range uint32(c.count) {
		if !math.IsNaN(c.number(i)) {
			c.sorted = append(c.sorted, i)
		}
	}
	slices.SortFunc(c.sorted, func(a, b uint32) int { return cmp.Compare(c.number(a), c.number(b)) })
}
