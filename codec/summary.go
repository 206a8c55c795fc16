package codec

import (
	"cmp"
	"hash/fnv"
	"slices"
)

// A summary is a Bloom filter of all the values that a fragment has at some paths.
// With it a search for one record passes over the fragments of the others.
type summary struct {
	paths []PathID // ascending
	bits  []byte   // one byte a value
}

const (
	// A fragment may have one byte of summary for each bytesPerSummarised of its size.
	bytesPerSummarised = 256
	longestSummarised  = 128
	summaryProbes      = 5
)

func hashValue(value []byte) uint64 {
	h := fnv.New64a()
	h.Write(value)
	return h.Sum64()
}

// probe visits a value's bits while visit reports true, and returns whether it always did.
func (s *summary) probe(hash uint64, visit func(at *byte, bit byte) bool) bool {
	for range summaryProbes {
		hash = (hash ^ hash>>32) * 0x9e3779b97f4a7c15
		if bit := (hash >> 32) % uint64(8*len(s.bits)); !visit(&s.bits[bit/8], 1<<(bit%8)) {
			return false
		}
	}
	return true
}

// MayHoldValue reports whether a fragment's header allows it a whole attribute or
// text of any of some paths, which must ascend, with a value.
func (d *Directory) MayHoldValue(fragment int, paths []PathID, value []byte) bool {
	s := &d.Headers[fragment].summary
	if len(s.paths) == 0 || isBlank(value) || s.probe(hashValue(value), func(at *byte, bit byte) bool { return *at&bit != 0 }) {
		return d.MayHold(fragment, paths)
	}
	return d.MayHold(fragment, slices.DeleteFunc(slices.Clone(paths), func(path PathID) bool {
		_, summarised := slices.BinarySearch(s.paths, path)
		return summarised
	}))
}

// summaryRules returns rules under which a new directory summarises the same paths.
func (d *Directory) summaryRules() []Rule {
	rules := make([]Rule, len(d.Paths))
	for i := range d.Headers {
		for _, path := range d.Headers[i].summary.paths {
			rules[path].Key = true
		}
	}
	return rules
}

// summarise returns a summary of as many of a block's paths as its size allows. It takes
// the preferred ones first, and then the shallowest, since a record's id is usually
// near its top.
func summarise(b *Block, size int, preferred func(PathID) bool) (s summary) {
	var order []PathID
	for id := range b.paths {
		if kind := b.paths[id].Kind; kind == Attribute || kind == Text {
			order = append(order, PathID(id))
		}
	}
	rank := func(id PathID) int {
		if preferred(id) {
			return b.paths[id].Depth - MaxDepthLimit
		}
		return b.paths[id].Depth
	}
	slices.SortStableFunc(order, func(x, y PathID) int { return cmp.Compare(rank(x), rank(y)) })
	var all []uint64
	room := size / bytesPerSummarised
	for _, id := range order {
		if hashes := distinctHashes(b, id, room-1); len(hashes) > 0 {
			all, s.paths, room = append(all, hashes...), append(s.paths, id), room-1-len(hashes)
		}
	}
	s.bits = make([]byte, len(all))
	for _, hash := range all {
		s.probe(hash, func(at *byte, bit byte) bool { *at |= bit; return true })
	}
	return s
}

// distinctHashes returns the hashes of a path's distinct values, white space aside. It
// returns none if there are more than most, or if a value is long.
func distinctHashes(b *Block, path PathID, most int) (hashes []uint64) {
	if most <= 0 {
		return nil
	}
	values := b.values()
	for _, n := range b.index()[path] {
		if value := values.at(int(n)); len(value) > longestSummarised && !isBlank(value) {
			return nil
		} else if !isBlank(value) {
			hashes = append(hashes, hashValue(value))
		}
	}
	slices.Sort(hashes)
	hashes = slices.Compact(hashes)
	if len(hashes) > most {
		return nil
	}
	return hashes
}
