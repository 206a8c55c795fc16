package entropy

import "errors"

// Mix appends raw to dst, coded bit by bit with the predictions of a mixer.
func Mix(dst, raw []byte) []byte {
	p := newPredictor(len(raw))
	low, high := uint32(0), ^uint32(0)
	for _, c := range raw {
		for shift := 7; shift >= 0; shift-- {
			bit := int32(c >> shift & 1)
			if mid := split(low, high, p.predict()); bit == 1 {
				high = mid
			} else {
				low = mid + 1
			}
			p.update(bit)
			for (low^high)>>24 == 0 {
				dst = append(dst, byte(low>>24))
				low, high = low<<8, high<<8|0xFF
			}
		}
	}
	return append(dst, byte(low>>24), byte(low>>16), byte(low>>8), byte(low))
}

// split gives a 1 bit its share of the range.
func split(low, high uint32, probability int32) uint32 {
	return low + uint32(uint64(high-low)*uint64(probability)>>probabilityBits)
}

var errShort = errors.New("the mixed data does not have its stated size")

// Unmix undoes Mix, given the exact size.
func Unmix(packed []byte, size int) ([]byte, error) {
	// No bit is ever surer than 4095 in 4096, which bounds the ratio.
	if len(packed) < 4 || size/(1<<probabilityBits) > len(packed) {
		return nil, errShort
	}
	p := newPredictor(size)
	low, high := uint32(0), ^uint32(0)
	x := uint32(packed[0])<<24 | uint32(packed[1])<<16 | uint32(packed[2])<<8 | uint32(packed[3])
	packed = packed[4:]
	for len(p.past) < size {
		bit := int32(0)
		if mid := split(low, high, p.predict()); x <= mid {
			bit, high = 1, mid
		} else {
			low = mid + 1
		}
		p.update(bit)
		for (low^high)>>24 == 0 {
			if len(packed) == 0 {
				return nil, errShort
			}
			low, high, x, packed = low<<8, high<<8|0xFF, x<<8|uint32(packed[0]), packed[1:]
		}
	}
	if len(packed) > 0 {
		return nil, errShort
	}
	return p.past, nil
}
