package delta

import "math/bits"

// An estimate is the learnt probability that a bit is 1. Its top 22 bits are the
// signed distance from one half, and the rest count its updates, so the zero value
// knows nothing.
type estimate int32

const (
	countBits = 10
	maxCount  = 255
	// minChance, in 65,536ths, keeps every bit at some cost. That bounds the bits
	// which a few bytes of input can stand for.
	minChance = 16
)

// rates are 1/(n+1.5) in 65,536ths: an estimate is the mean of its first bits, and
// then follows the recent ones.
var rates = func() (r [maxCount + 1]int32) {
	for n := range r {
		r[n] = int32(2 << 16 / (2*n + 3))
	}
	return r
}()

func (e estimate) count() int { return int(e & maxCount) }

// chance returns the probability in 65,536ths.
func (e estimate) chance() uint32 { return uint32(e>>16 + 1<<15) }

func (e *estimate) update(bit bool) {
	p, n, goal := int64(*e>>countBits), *e&maxCount, int64(-1<<21+minChance<<6)
	if bit {
		goal = -goal
	}
	p += (goal - p) * int64(rates[n]) >> 16
	*e = estimate(p<<countBits) | min(n+1, maxCount)
}

// A coder is a binary arithmetic coder that either writes or reads.
type coder struct {
	reading   bool
	low, high uint32
	code      uint32 // when reading: the four bytes of input at hand
	data      []byte // the output so far, or the input that is left
	padding   int    // zero bytes read beyond the input
	failed    bool
}

func newWriter() coder { return coder{high: ^uint32(0)} }

func newReader(data []byte) coder {
	c := coder{reading: true, high: ^uint32(0), data: data}
	for range 4 {
		c.readByte()
	}
	return c
}

// readByte supplies the zeros that finish leaves out.
func (c *coder) readByte() {
	c.code <<= 8
	if len(c.data) > 0 {
		c.code |= uint32(c.data[0])
		c.data = c.data[1:]
		return
	}
	c.padding++
	c.failed = c.failed || c.padding > 4
}

// finish returns the output, ended with the fewest bytes that fall in the range.
func (c *coder) finish() []byte {
	if c.low == 0 {
		return c.data
	}
	return append(c.data, byte(c.low>>24)+1)
}

// bitWith codes a bit that has a chance in 65,536 of being 1.
func (c *coder) bitWith(chance uint32, bit bool) bool {
	mid := c.low + uint32(uint64(c.high-c.low)*uint64(chance)>>16)
	if c.reading {
		bit = c.code <= mid
	}
	if bit {
		c.high = mid
	} else {
		c.low = mid + 1
	}
	for (c.low^c.high)>>24 == 0 {
		if c.reading {
			c.readByte()
		} else {
			c.data = append(c.data, byte(c.low>>24))
		}
		c.low, c.high = c.low<<8, c.high<<8|0xFF
	}
	return bit
}

func (c *coder) bit(e *estimate, bit bool) bool {
	bit = c.bitWith(e.chance(), bit)
	e.update(bit)
	return bit
}

// bitOr codes a bit in a narrow context, such as one path. Most of those are seen
// only a few times in a delta, so each starts from a wider one, which learns from
// their first bits.
func (c *coder) bitOr(own, wider *estimate, bit bool) bool {
	const firstBits = 6
	n := own.count()
	if n == 0 {
		*own = *wider&^maxCount | estimate(min(wider.count(), 2))
	}
	bit = c.bitWith(own.chance(), bit)
	own.update(bit)
	if n < firstBits {
		wider.update(bit)
	}
	return bit
}

// choice codes a number from 0 to len(own) in unary, so small ones are quickest.
func (c *coder) choice(own, wider []estimate, n int) int {
	for i := range own {
		if wider == nil && c.bit(&own[i], n == i) || wider != nil && c.bitOr(&own[i], &wider[i], n == i) {
			return i
		}
	}
	return len(own)
}

// A numberModel learns the sizes of some numbers. One more than the number is coded
// as its bit length and then its bits, of which only the first is predicted.
type numberModel struct {
	length [32]estimate // a binary tree
	first  [32]estimate // by length
}

// maxNumber is beyond any count or offset, and any difference of two fields.
const maxNumber = 1<<62 - 1

// number codes a number from 0 to maxNumber. The wider model may be nil.
func (c *coder) number(own, wider *numberModel, n int64) int64 {
	const long = 31 // this and greater lengths take five more bits
	n++
	length, node := bits.Len64(uint64(n))-1, 1
	for shift := 4; shift >= 0; shift-- {
		bit := min(length, long)>>shift&1 == 1
		if wider == nil {
			bit = c.bit(&own.length[node], bit)
		} else {
			bit = c.bitOr(&own.length[node], &wider.length[node], bit)
		}
		node = 2*node + toInt(bit)
	}
	if node-32 == long {
		length = long + int(c.plainBits(int64(length-long), 5))
	} else {
		length = node - 32
	}
	if length == 0 {
		return 0
	}
	top := 2 + int64(toInt(c.bit(&own.first[min(length, long)], n>>(length-1)&1 == 1)))
	return min(top<<(length-1)|c.plainBits(n, length-1)-1, maxNumber)
}

// maxLength is beyond the length of any run or match.
const maxLength = 1<<31 - 1<<10

// count codes a number from 0 to most. A larger one fails the reader, and gives 0.
func (c *coder) count(m *numberModel, n, most int) int {
	got := c.number(m, nil, int64(n))
	if got > int64(most) {
		c.failed = true
		return 0
	}
	return int(got)
}

// A signedModel learns numbers that are often 0.
type signedModel struct {
	zero, negative estimate
	size           numberModel
}

func (c *coder) signed(m *signedModel, n int) int {
	if c.bit(&m.zero, n == 0) {
		return 0
	}
	negative := c.bit(&m.negative, n < 0)
	n = 1 + c.count(&m.size, max(n, -n)-1, maxLength)
	if negative {
		return -n
	}
	return n
}

// plainBits codes the low bits of n without prediction.
func (c *coder) plainBits(n int64, count int) (got int64) {
	for shift := count - 1; shift >= 0; shift-- {
		got = got<<1 | int64(toInt(c.bitWith(1<<15, n>>shift&1 == 1)))
	}
	return got
}

func toInt(b bool) int {
	if b {
		return 1
	}
	return 0
}
