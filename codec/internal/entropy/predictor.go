package entropy

import (
	"math/bits"
	"sync"
)

// The predictor is part of the file format: all its arithmetic is on integers,
// and any change to it needs a new method number.
const (
	probabilityBits = 12
	maxStretch      = 2047 // log-odds are in 256ths, up to 8

	contexts = 8
	inputs   = 2*contexts + 2
	minMatch = 5
	maxMatch = 31
)

// Logistic holds the logistic function and its inverse.
type Logistic struct {
	squash  [2*maxStretch + 1]int16
	stretch [1 << probabilityBits]int16
}

// Logistics returns the tables, which are made on first use.
var Logistics = sync.OnceValue(func() *Logistic {
	const one = 1 << 30
	const decay = 1069555702 // exp(-1/256) in units of one
	l := new(Logistic)
	for x, odds := 0, int64(one); x <= maxStretch; x, odds = x+1, odds*decay/one {
		p := int16(min((one<<probabilityBits+(one+odds)/2)/(one+odds), 1<<probabilityBits-1))
		l.squash[maxStretch+x], l.squash[maxStretch-x] = p, 1<<probabilityBits-p
	}
	x := 0
	for p := range l.stretch {
		for x < 2*maxStretch && int(l.squash[x]) < p {
			x++
		}
		l.stretch[p] = int16(x - maxStretch)
	}
	return l
})

// Stretch returns the log-odds, in 256ths, of a probability in 4096ths.
func (l *Logistic) Stretch(probability int32) int32 {
	return int32(l.stretch[probability&(1<<probabilityBits-1)])
}

// Squash undoes Stretch. Its result is never 0 or 4096.
func (l *Logistic) Squash(odds int32) int32 {
	return int32(l.squash[maxStretch+min(max(odds, -maxStretch), maxStretch)])
}

// A counter is a 12-bit probability above a 4-bit count of its updates.
type counter uint16

const freshCounter counter = 1 << 15

// rates fall as 1/(n+1.5), then level off so that old data fades.
var rates = [16]int32{43690, 26214, 18724, 14563, 11915, 10082, 8738, 7710, 6898, 6241, 5461, 4681, 4096, 3276, 2621, 2048}

func (c *counter) update(bit int32) {
	p, n := int32(*c>>4), *c&15
	p += ((bit<<probabilityBits-bit-p)*rates[n] + 1<<15) >> 16
	*c = counter(p)<<4 | min(n+1, 15)
}

// A slot has a context's counters for half a byte; entry 0 is a check on the hash.
type slot [16]counter

// predictor guesses each bit from what followed the same contexts before: the
// last 0 to 4 and 6 bytes, the current word, the same place in the previous
// value of the column, and the longest recent match. Two small networks, chosen
// by the match and by the bits so far, weigh those guesses.
type predictor struct {
	*Logistic
	past    []byte
	partial uint32 // the byte's bits so far, after a leading 1
	nibble  uint32 // likewise for its current half
	recent  uint64

	word, lastWord    uint32
	value, lastValue  int // where this value and the one before start in past
	hashes            [contexts]uint32
	table             []slot
	slots             [contexts]*slot
	seen              []int32 // by a hash of the last minMatch bytes, where they last ended
	match, matchLen   int
	expected          int32 // the match's next bit, or -1
	matchTrust        [maxMatch + 1]int32
	in                [inputs]int32
	byMatch, byPrefix [256][inputs]int32
	weights           [2]*[inputs]int32
	out               [2]int32
}

func newPredictor(size int) *predictor {
	scale := min(max(bits.Len(uint(size))+2, 12), 21)
	p := &predictor{
		Logistic: Logistics(), past: make([]byte, 0, min(size, 1<<24)), partial: 1, nibble: 1,
		table: make([]slot, 1<<scale), seen: make([]int32, 1<<(scale-1)),
	}
	for i := range p.byMatch {
		for j := range inputs {
			p.byMatch[i][j], p.byPrefix[i][j] = 1<<16/5, 1<<16/5
		}
	}
	for i := range p.matchTrust {
		p.matchTrust[i] = 3 << 14
	}
	p.chooseSlots()
	return p
}

func scramble(h uint32) uint32 {
	h = (h ^ h>>15) * 0x2C1B3C6D
	h = (h ^ h>>12) * 0x297A2D39
	return h ^ h>>15
}

func (p *predictor) chooseSlots() {
	for i, h := range p.hashes {
		h = scramble(h + p.partial*0x9E3779B1 + uint32(i)<<27)
		check := counter(scramble(h)) | 1
		at := h & uint32(len(p.table)-1)
		s := &p.table[at]
		if other := &p.table[at^1]; s[0] != check && (other[0] == check || other[1]&15 < s[1]&15) {
			s = other
		}
		if s[0] != check {
			for j := range s {
				s[j] = freshCounter
			}
			s[0] = check
		}
		p.slots[i] = s
	}
}

func (p *predictor) predict() int32 {
	known := 0
	for i, s := range p.slots {
		c := s[p.nibble&15]
		probability, n := int32(c>>4), int32(c&15)
		p.in[2*i] = int32(p.stretch[probability])
		p.in[2*i+1] = (probability - 1<<(probabilityBits-1)) * min(n, 4) >> 4
		if n > 0 && i > 0 && i < 6 {
			known++
		}
	}
	p.in[inputs-1], p.in[inputs-2], p.expected = 256, 0, -1
	length := 0
	if p.matchLen > 0 {
		left := 9 - bits.Len32(p.partial)
		if next := uint32(p.past[p.match]) | 256; next>>left == p.partial {
			p.expected, length = int32(next>>(left-1)&1), p.matchLen
			p.in[inputs-2] = int32(p.stretch[p.matchTrust[length]>>4]) * (2*p.expected - 1)
		}
	}
	p.weights = [2]*[inputs]int32{&p.byMatch[known*8+(length+4)/5], &p.byPrefix[p.partial&255]}
	sum := int32(0)
	for m, weights := range p.weights {
		dot := int64(0)
		for i, w := range weights {
			dot += int64(w) * int64(p.in[i])
		}
		x := int32(min(max(dot>>16, -maxStretch), maxStretch))
		p.out[m] = int32(p.squash[maxStretch+x])
		sum += x
	}
	return int32(p.squash[maxStretch+sum/2])
}

func (p *predictor) update(bit int32) {
	for m, weights := range p.weights {
		if miss := bit<<probabilityBits - p.out[m]; miss > 2 || miss < -2 {
			for i := range weights {
				weights[i] += (p.in[i]*miss*3 + 1<<12) >> 13
			}
		}
	}
	for _, s := range p.slots {
		s[p.nibble&15].update(bit)
	}
	if p.expected >= 0 {
		trust := &p.matchTrust[p.matchLen]
		*trust += ((1^bit^p.expected)*0xFFFF - *trust) >> 7
	}
	p.partial, p.nibble = p.partial<<1|uint32(bit), p.nibble<<1|uint32(bit)
	if p.nibble < 16 {
		return
	}
	if p.nibble = 1; p.partial >= 256 {
		p.endByte(byte(p.partial))
	}
	p.chooseSlots()
}

func (p *predictor) endByte(c byte) {
	p.past, p.recent, p.partial = append(p.past, c), p.recent<<8|uint64(c), 1
	n := len(p.past)
	if p.matchLen > 0 && p.past[p.match] == c {
		p.match, p.matchLen = p.match+1, min(p.matchLen+1, maxMatch)
	} else {
		p.matchLen = 0
	}
	seen := &p.seen[scramble(uint32(p.recent)+scramble(uint32(p.recent>>32&0xFF)))&uint32(len(p.seen)-1)]
	if at := int(*seen); p.matchLen < maxMatch/2 && at > 0 {
		length := 0
		for length < min(at, maxMatch) && p.past[at-1-length] == p.past[n-1-length] {
			length++
		}
		if length >= minMatch && length > p.matchLen {
			p.match, p.matchLen = at, length
		}
	}
	*seen = int32(n)

	if c|0x20 >= 'a' && c|0x20 <= 'z' || c >= 0x80 {
		p.word = scramble(p.word + uint32(c))
	} else if p.word != 0 {
		p.word, p.lastWord = 0, p.word
	}
	if c == 0 {
		p.value, p.lastValue = n, p.value
	}
	above := uint32(0)
	if at := p.lastValue + n - p.value; at < p.value {
		above = uint32(p.past[at])
	}
	last4 := uint32(p.recent)
	p.hashes = [contexts]uint32{
		0, scramble(last4 & 0xFF), scramble(last4 & 0xFFFF), scramble(last4 & 0xFFFFFF), scramble(last4),
		scramble(last4 + scramble(uint32(p.recent>>32&0xFFFF))),
		scramble(p.word + 3*p.lastWord),
		scramble(above<<16 | uint32(min(n-p.value, 255))<<8 | uint32(c)),
	}
}
