package delta

import "github.com/twigcast/twigcast/codec/internal/entropy"

const (
	literalInputs = 4
	literalSlots  = 1 << 10
)

// A literalModel predicts the bits of a literal from the last 0, 1 and 2 bytes, and
// from the byte that a resumed match would give. It weighs the four by how well
// they have done. A delta has too few literals to learn much from, so the model is
// also shown some of the old values that they replace.
type literalModel struct {
	ready     bool
	allowance int // bytes of old values that it may still be shown
	// A slot has the estimates for half a byte in one context, as a binary tree.
	slots   [literalInputs][literalSlots][16]estimate
	weights [2][literalInputs]int32 // by whether a match came last
	curve   *entropy.Logistic
}

func (l *literalModel) prepare(baseBytes int) {
	*l = literalModel{ready: true, allowance: min(512+baseBytes/64, 4096), curve: entropy.Logistics()}
	for i := range l.weights {
		l.weights[i] = [literalInputs]int32{20000, 22000, 26000, 14000}
	}
}

// slot returns an input's slot for a context. Half is 0 for the first half of a
// byte, and else that half plus 16.
func (l *literalModel) slot(input int, context, half uint32) *[16]estimate {
	return &l.slots[input][(context<<5|half)*0x9E3779B1>>22]
}

// learn updates the estimates that go by the last bytes, as if text had been coded.
func (l *literalModel) learn(text []byte) {
	last := uint32(0)
	for _, c := range text {
		half := uint32(0)
		for _, nibble := range [...]uint32{uint32(c >> 4), uint32(c & 15)} {
			a, b, d := l.slot(0, 0, half), l.slot(1, last&0xFF, half), l.slot(2, last&0xFFFF, half)
			for shift := 4; shift > 0; shift-- {
				node, bit := (16|nibble)>>shift&15, nibble>>(shift-1)&1 == 1
				a[node].update(bit)
				b[node].update(bit)
				d[node].update(bit)
			}
			half = 16 | nibble
		}
		last = last<<8 | uint32(c)
	}
}

// literal codes the byte at a cursor.
func (m *model) literal(t *textCursor) {
	const sample = 256
	l := &m.literals
	if !l.ready {
		l.prepare(int(m.Offsets[m.start]))
	}
	if !t.learntSample {
		n := min(t.oldEnd-t.old, sample, l.allowance)
		from := min(max(t.old, t.oldAt-n/2), t.oldEnd-n)
		l.learn(m.Data[from : from+n])
		l.allowance -= n
		t.learntSample = true
	}
	var last, expected, c uint32
	for _, before := range m.Data[max(t.start, t.at-2):t.at] {
		last = last<<8 | uint32(before)
	}
	if t.next < t.at {
		expected = uint32(m.Data[t.next])
	}
	if !m.reading {
		c = uint32(m.Data[t.at])
	}
	afterMatch := toInt(t.state != int(literal) && t.state != afterLiterals)
	contexts := [literalInputs]uint32{0, last & 0xFF, last, expected<<1 | uint32(afterMatch)}
	high := m.nibble(&l.weights[afterMatch], &contexts, 0, c>>4)
	low := m.nibble(&l.weights[afterMatch], &contexts, 16|high, c&15)
	if m.reading {
		m.Data = append(m.Data, byte(high<<4|low))
	}
}

func (m *model) nibble(weights *[literalInputs]int32, contexts *[literalInputs]uint32, half, nibble uint32) uint32 {
	const maxWeight = 1 << 19
	l := &m.literals
	var slots [literalInputs]*[16]estimate
	for i, context := range contexts {
		slots[i] = l.slot(i, context, half)
	}
	node := uint32(1)
	for shift := 3; shift >= 0; shift-- {
		var odds [literalInputs]int32
		sum := int64(0)
		for i, slot := range slots {
			odds[i] = l.curve.Stretch(int32(slot[node&15].chance() >> 4))
			sum += int64(odds[i]) * int64(weights[i])
		}
		chance := l.curve.Squash(int32(sum >> 16))
		bit := m.bitWith(uint32(chance)<<4, nibble>>shift&1 == 1)
		miss := int32(toInt(bit))<<12 - chance
		for i, slot := range slots {
			weights[i] = min(max(weights[i]+odds[i]*miss>>10, -maxWeight), maxWeight)
			slot[node&15].update(bit)
		}
		node = 2*node + uint32(toInt(bit))
	}
	return node & 15
}
