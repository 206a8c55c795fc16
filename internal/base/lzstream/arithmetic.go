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

func (e *encoder) bit(p *probability, bit uint32) {
	mid := e.low + uint32(uint64(e.high-e.low)*uint64(p.scaled())>>12)
	if bit != 0 {
		e.high = mid
	} else {
		e.low = mid + 1
	}
	p.update(bit)
	for (e.low^e.high)>>24 == 0 {
		e.out = append(e.out, byte(e.low>>24))
		e.low, e.high = e.low<<8, e.high<<8|0xff
	}
}

// tree codes the lowest bits of a value, highest first, each given those before it.
func (e *encoder) tree(nodes []probability, value uint32, width int) {
	for node := uint32(1); width > 0; {
		width--
		bit := value >> width & 1
		e.bit(&nodes[node], bit)
		node = node<<1 | bit
	}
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

func (d *decoder) bit(p *probability) (bit uint32) {
	mid := d.low + uint32(uint64(d.high-d.low)*uint64(p.scaled())>>12)
	if d.value <= mid {
		d.high, bit = mid, 1
	} else {
		d.low = mid + 1
	}
	p.update(bit)
	for (d.low^d.high)>>24 == 0 {
		d.low, d.high = d.low<<8, d.high<<8|0xff
		d.shift()
	}
	return bit
}

func (d *decoder) tree(nodes []probability, width int) uint32 {
	node := uint32(1)
	for range width {
		node = node<<1 | d.bit(&nodes[node])
	}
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
