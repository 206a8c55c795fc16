package codec

import (
	"encoding/binary"
	"math/bits"
)

// resembles reports whether the block may have enough in common with a window of a base
// for a delta to pay. It takes a small part of the time that packing does. Each of its
// tests is blind to one kind of version, so any of them is enough.
func (b *Block) resembles(base []*Block, window []int) bool {
	const little = 1024 // with fewer bytes of values, coding is about as quick as testing
	if b.bytes < little || b.sharesText(base, window) {
		return true
	}
	sample, found := b.sampleValues(), 0
	for _, i := range window {
		if b.keepsLeadingBytes(base[i]) {
			return true
		}
		found += sample.markFound(base[i])
	}
	return found > 0 && worthSharing*found >= sample.weight
}

// worthSharing is the inverse of the least share of a block that is worth a delta.
const worthSharing = 7

// sharesText looks for evenly spread pieces of the block's values anywhere in the base's.
// The base is read only at every stride bytes, so a piece is sought at as many offsets.
// Pieces that are found often, such as indentation, do not count either way.
func (b *Block) sharesText(base []*Block, window []int) bool {
	const (
		stride, length = 16, 24
		maxPieces      = 64
		often          = 8
	)
	hash := func(text []byte) uint64 {
		const odd = 0x9E3779B97F4A7C15
		word := binary.LittleEndian.Uint64
		return (word(text) ^ bits.RotateLeft64(word(text[8:]), 21) ^ bits.RotateLeft64(word(text[16:]), 42)) * odd
	}
	data := b.values().data
	pieces := min(maxPieces, len(data)/(4*stride))
	var filter [1 << 10]uint64  // a bit for the top 16 bits of each hash
	var slots [1 << 11]struct { // open addressing
		check, count uint32
	}
	find := func(h uint64) int {
		at, check := int(h>>53), uint32(h>>21)|1
		for slots[at].check != 0 && slots[at].check != check {
			at = (at + 1) % len(slots)
		}
		return at
	}
	var sought [maxPieces][stride]uint16
	for p := range pieces {
		for offset := range stride {
			h := hash(data[p*(len(data)/pieces)+offset:])
			at := find(h)
			slots[at].check, sought[p][offset] = uint32(h>>21)|1, uint16(at)
			filter[h>>54] |= 1 << (h >> 48 & 63)
		}
	}
	for _, i := range window {
		for text := base[i].values().data; len(text) >= length; text = text[stride:] {
			if h := hash(text); filter[h>>54]>>(h>>48&63)&1 != 0 {
				slots[find(h)].count++
			}
		}
	}
	rare, absent := 0, 0
	for p := range pieces {
		count := uint32(0)
		for _, at := range sought[p] {
			count += slots[at].count
		}
		if count == 0 {
			absent++
		} else if count < often {
			rare++
		}
	}
	return worthSharing*rare >= rare+absent
}

// keepsLeadingBytes reports whether values start as those in the same places of another
// block do. That is so in a feed of measurements, even if none of them stays the same.
func (b *Block) keepsLeadingBytes(old *Block) bool {
	const samples, short = 64, 8
	values, oldValues := b.values(), old.values()
	nodes, kept, all := min(len(b.tokens), len(old.tokens)), 0, 0
	step := nodes/samples | 1
	for from := 0; from < nodes; from += step {
		n := from
		for n < min(from+step, nodes)-1 && isBlank(values.at(n)) {
			n++
		}
		value, was := values.at(n), oldValues.at(n)
		if isBlank(value) {
			continue
		}
		same := 0
		for same < min(len(value), len(was)) && value[same] == was[same] {
			same++
		}
		if same > 0 && len(value) <= short && len(value) == len(was) {
			same = len(value)
		}
		kept, all = kept+same, all+len(value)
	}
	return 3*kept > all
}
