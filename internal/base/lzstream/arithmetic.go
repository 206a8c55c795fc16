package lzstream

import (
	"math"
	"math/bits"
)

// A probability is that of a 1, in its upper 12 bits and less one half, so that the
// zero value is even odds. The lower 4 bits count its uses: it moves by 1/2, 1/3 and
// so on at first, which suits a stream that has only just begun.
type probability int16

const slowestCount = 15

// rates has, by count, the share of 65536 by which a probability moves.
var rates = [slowestCount + 1]int32{26214, 18724, 14563, 11915, 10082, 8738, 7710, 6898, 6241, 5461, 4681, 4096, 3449, 2849, 2341, 1820}

// scaled returns the probability out of 4096, from 1 to 4095.
func (p probability) scaled() uint32 { return uint32(int32(p>>4) + 2048) }

func (p *probability) update(bit uint32) {
	count, now := int32(*p&15), int32(*p>>4)
	target := int32(bit)*4060 - 2030
	now += ((target-now)*rates[count] + 32768) >> 16
	*p = probability(now<<4 | min(count+1, slowestCount))
}

// A numberModel codes a number as how many bits it has plus one, then its next two bits,
// and then the rest at even odds.
type numberModel struct {
	width [32]probability
	top   [32][4]probability
}

// An encoder narrows the range from low to high, and writes the bytes that they share.
type encoder struct {
	low, high uint32
	out       []byte
}

// split returns the last value of a range that stands for a 1.
func split(low, high uint32, p probability) uint32 {
	return low + uint32(uint64(high-low)*uint64(p.scaled())>>12)
}

// narrow returns a bit's side of a range. It has no branch, which would often be mispredicted.
func narrow(low, mid, high, bit uint32) (uint32, uint32) {
	ones := -bit
	return low&ones | (mid+1)&^ones, mid&ones | high&^ones
}

func (e *encoder) bit(p *probability, bit uint32) {
	e.low, e.high = e.flush(narrow(e.low, split(e.low, e.high, *p), e.high, bit))
	p.update(bit)
}

func (e *encoder) flush(low, high uint32) (uint32, uint32) {
	for (low^high)>>24 == 0 {
		e.out = append(e.out, byte(low>>24))
		low, high = low<<8, high<<8|0xff
	}
	return low, high
}

// tree codes the lowest bits of a value, highest first, each given those before it.
func (e *encoder) tree(nodes []probability, value uint32, width int) {
	low, high := e.low, e.high
	for node := uint32(1); width > 0; {
		width--
		bit, p := value>>(width&31)&1, &nodes[node]
		low, high = e.flush(narrow(low, split(low, high, *p), high, bit))
		p.update(bit)
		node = node<<1 | bit
	}
	e.low, e.high = low, high
}

func (e *encoder) number(m *numberModel, n int) {
	value := uint32(n + 1)
	width := bits.Len32(value) - 1
	e.tree(m.width[:], uint32(width), 5)
	rest := max(0, width-2)
	e.tree(m.top[width][:], value>>rest, width-rest)
	for rest--; rest >= 0; rest-- {
		var even probability
		e.bit(&even, value>>rest&1)
	}
}

// finish writes one byte, after which zeros keep the value within the range.
func (e *encoder) finish() []byte { return append(e.out, byte(e.low>>24)+1) }

type decoder struct {
	low, high, value uint32
	in               []byte
	// beyond counts the zeros that were read after the end of the input.
	beyond int
}

func newDecoder(in []byte) decoder {
	d := decoder{high: math.MaxUint32, in: in}
	for range 4 {
		d.shift()
	}
	return d
}

func (d *decoder) shift() {
	if d.value <<= 8; len(d.in) == 0 {
		d.beyond++
		return
	}
	d.value, d.in = d.value|uint32(d.in[0]), d.in[1:]
}

// side returns the bit that the value stands for, without a branch.
func (d *decoder) side(mid uint32) uint32 { return uint32((uint64(mid)-uint64(d.value))>>63) ^ 1 }

func (d *decoder) refill(low, high uint32) (uint32, uint32) {
	for (low^high)>>24 == 0 {
		low, high = low<<8, high<<8|0xff
		d.shift()
	}
	return low, high
}

func (d *decoder) bit(p *probability) uint32 {
	mid := split(d.low, d.high, *p)
	bit := d.side(mid)
	d.low, d.high = d.refill(narrow(d.low, mid, d.high, bit))
	p.update(bit)
	return bit
}

func (d *decoder) tree(nodes []probability, width int) uint32 {
	low, high, node := d.low, d.high, uint32(1)
	for range width {
		p := &nodes[node]
		mid := split(low, high, *p)
		bit := d.side(mid)
		low, high = d.refill(narrow(low, mid, high, bit))
		p.update(bit)
		node = node<<1 | bit
	}
	d.low, d.high = low, high
	return node - 1<<width
}

func (d *decoder) number(m *numberModel) int {
	width := int(d.tree(m.width[:], 5))
	rest := max(0, width-2)
	value := 1<<(width-rest) | d.tree(m.top[width][:], width-rest)
	for range rest {
		var even probability
		value = value<<1 | d.bit(&even)
	}
	return int(min(value-1, math.MaxInt32-minMatch))
}
