package xmlscan

import (
	"math/bits"
	"math/rand/v2"
)

// A pathKey tells a path from all others.
type pathKey struct {
	parent, name, uri uint32
	kind              uint32
}

// A pathTable finds the code of a path. It is a hash table with open addressing,
// which is several times quicker here than a map, and is emptied by counting
// documents in place of clearing its slots.
type pathTable struct {
	slots    []pathSlot // a power of two, at most half of them in use
	shift    int
	used     int
	document uint32 // a slot with another number is free
}

type pathSlot struct {
	pathKey
	path, document uint32
}

// pathFactors are random, so that no document can be made to crowd its paths together.
var pathFactors = [2]uint64{rand.Uint64() | 1, rand.Uint64() | 1}

func (t *pathTable) reset() {
	const firstSize = 256
	t.document++
	t.used = 0
	if t.slots == nil {
		t.resize(firstSize)
	}
}

// find returns a key's slot, which is free if the key is new.
func (t *pathTable) find(key pathKey) *pathSlot {
	h := (uint64(key.parent)<<32|uint64(key.name))*pathFactors[0] + uint64(key.uri)*pathFactors[1]
	for i := int((h ^ h>>32) * hashFactor >> (t.shift & 63)); ; i = (i + 1) & (len(t.slots) - 1) {
		if slot := &t.slots[i]; slot.document != t.document || slot.pathKey == key {
			return slot
		}
	}
}

// fill gives a free slot its key and path.
func (t *pathTable) fill(slot *pathSlot, key pathKey, path uint32) {
	*slot = pathSlot{key, path, t.document}
	t.used++
	if 2*t.used > len(t.slots) {
		t.resize(2 * len(t.slots))
	}
}

func (t *pathTable) resize(size int) {
	old := t.slots
	t.slots, t.shift = make([]pathSlot, size), 64-bits.TrailingZeros(uint(size))
	for _, slot := range old {
		if slot.document == t.document {
			*t.find(slot.pathKey) = slot
		}
	}
}
