package sqit

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// scansBeforeIndex is about how many scans an index costs to build.
const scansBeforeIndex = 3

// passing returns the nodes of a path that pass a test of their own value or shapes.
func (m *matcher) passing(test *sxp.Cond, path codec.PathID) runs {
	c := m.column(path)
	defer c.mu.Unlock()
	switch test.Op {
	case sxp.ContainsPoint:
		return m.around(c, path, pointOf(test))
	case sxp.Lower, sxp.Upper, sxp.Epoch:
		if converted := m.convert(c, conversionOf(test.Op)); converted != nil {
			return m.passingIn(converted, test.Args[0])
		}
		return nil
	}
	return m.passingIn(c, test)
}

func (m *matcher) passingIn(c *column, test *sxp.Cond) runs {
	c.scans++
	indexed := c.scans > scansBeforeIndex && c.count > fewNodes
	switch test.Op {
	case sxp.Equal:
		if indexed {
			return c.equal(test.Text)
		}
	case sxp.NumEqual, sxp.Less, sxp.LessEqual, sxp.Greater, sxp.GreaterEqual:
		low, high := bounds(test)
		m.spend(c.count / bytesPerUnit)
		return c.between(low, high, indexed)
	case sxp.NumNotEqual:
		m.spend(c.count)
		c.parseAll()
		return c.where(func(entry int) bool { return c.numbers[entry] != test.Number })
	case sxp.Contains, sxp.StartsWith, sxp.EndsWith:
		return m.searching(c, test)
	case sxp.Matches:
		return m.matching(c, test)
	}
	if !m.spend(c.count) {
		return nil
	}
	return c.where(func(entry int) bool { return test.Accepts(c.Entries[entry]) })
}

// where tests each entry once, in order, and then compares codes.
func (c *column) where(passes func(entry int) bool) runs {
	var found runBuilder
	if c.Codes == nil {
		for i := range c.count {
			if passes(i) {
				found.addOrdinal(i)
			}
		}
		return found.runs()
	}
	passed := make([]bool, len(c.Entries))
	for i := range passed {
		passed[i] = passes(i)
	}
	for i, code := range c.Codes {
		if passed[code] {
			found.addOrdinal(i)
		}
	}
	return found.runs()
}

func (c *column) bucket(value []byte) *uint32 {
	return &c.buckets[hashText(value)%uint64(len(c.buckets))]
}

func (c *column) equal(text string) runs {
	if c.buckets == nil {
		c.buckets, c.chain = make([]uint32, 2*len(c.Entries)), make([]uint32, c.count)
		for i := uint32(c.count); i > 0; i-- {
			first := c.bucket(c.At(i - 1))
			c.chain[i-1], *first = *first, i
		}
	}
	var found runBuilder
	for i := *c.bucket([]byte(text)); i > 0; i = c.chain[i-1] {
		if string(c.At(i-1)) == text {
			found.addOrdinal(int(i - 1))
		}
	}
	return found.runs()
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

func (c *column) parseAll() {
	if c.numbers == nil {
		c.numbers = make([]float64, len(c.Entries))
		for i, entry := range c.Entries {
			c.numbers[i] = c.parse(entry)
		}
	}
}

func (c *column) between(low, high float64, indexed bool) runs {
	c.parseAll()
	if indexed {
		if c.sorted == nil {
			c.sortNumbers()
		}
		from := sort.Search(len(c.sorted), func(i int) bool { return c.number(c.sorted[i]) >= low })
		to := sort.Search(len(c.sorted), func(i int) bool { return c.number(c.sorted[i]) > high })
		// Putting many ordinals back in order costs more than a scan.
		if to-from < c.count/16 {
			var found runBuilder
			for _, ordinal := range slices.Sorted(slices.Values(c.sorted[from:max(from, to)])) {
				if c.number(ordinal) <= high {
					found.addOrdinal(int(ordinal))
				}
			}
			return found.runs()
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
