package codec

import (
	"hash/crc32"
	"math/bits"
	"slices"
	"sort"

	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A delta's window is the blocks of the base that it uses. These limits are part of
// the format, and bound the work of Patch.
const (
	maxWindowBlocks = 16
	maxWindowSize   = 4 * xmlscan.DefaultBatch // of all its blocks but the first
)

// These bound the search for a window.
const (
	maxSearchBlocks = 64
	maxSearchSize   = 10 * xmlscan.DefaultBatch
)

// chooseWindow returns the indexes of the base's blocks to code the block against, in
// ascending order. Content moves between blocks as a document grows and shrinks, so
// it looks outwards from the block of the same number, for those that have a sample
// of the block's values.
func (b *Block) chooseWindow(base []*Block) []int {
	if len(base) == 1 {
		return []int{0}
	}
	centre := min(sort.Search(len(base), func(i int) bool { return base[i].number >= b.number }), len(base)-1)
	sample := b.sampleValues()
	type candidate struct{ index, found int }
	var candidates []candidate
	missing, searched, lastGain := sample.weight, 0, 0
	for step := 0; step < maxSearchBlocks && searched < maxSearchSize; step++ {
		// Stop when all is found, or much is and the blocks on both sides add no more.
		if step > 0 && missing <= sample.weight/128 || 2*missing < sample.weight && step > lastGain+2 {
			break
		}
		i := centre + (step+1)/2*(1-step%2*2)
		if i < 0 || i >= len(base) || step > 0 && base[i].Size() > maxWindowSize {
			continue
		}
		searched += base[i].Size()
		found := sample.markFound(base[i])
		missing -= found
		if found > sample.weight/128 {
			candidates, lastGain = append(candidates, candidate{i, found}), step
		}
	}
	if len(candidates) == 0 {
		return []int{centre}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return b.found - a.found })
	window, size := []int{candidates[0].index}, base[candidates[0].index].Size()
	for _, c := range candidates[1:] {
		if own := base[c.index].Size(); len(window) < maxWindowBlocks && size+own <= maxWindowSize {
			window, size = append(window, c.index), size+own
		}
	}
	slices.Sort(window)
	return window
}

// A valueSample is some of a block's distinct values. Which are taken depends on
// their content alone, so another block need only look at the same share of its own.
type valueSample struct {
	mask   uint32          // a value is taken if its key has none of these bits
	hashes map[uint32]bool // whether it has been found
	weight int             // of them all
}

func (b *Block) sampleValues() valueSample {
	const mostHashed = 2048 // about
	s := valueSample{mask: 1<<bits.Len(uint(len(b.tokens)/mostHashed)) - 1, hashes: map[uint32]bool{}}
	s.each(b, func(hash uint32, weight int) {
		if _, known := s.hashes[hash]; !known {
			s.hashes[hash] = false
			s.weight += weight
		}
	})
	return s
}

// each hashes the values of a block that a sample would take. A value weighs the
// bytes that are hashed of it.
func (s *valueSample) each(b *Block, take func(hash uint32, weight int)) {
	const shortest, hashed = 4, 256
	values, from := b.values(), uint32(0)
	for _, to := range values.ends {
		value := values.data[from:to]
		from = to
		n := len(value)
		if n < shortest || value[n-1] <= ' ' && value[n/2] <= ' ' {
			continue
		}
		key := uint32(value[n-1]) | uint32(value[n-2])<<8 | uint32(value[n/2])<<16 | uint32(value[2*n/3])<<24
		if (key+uint32(n))*0x9E3779B1>>20&s.mask == 0 {
			take(crc32.ChecksumIEEE(value[:min(n, hashed)]), min(n, hashed))
		}
	}
}

// markFound weighs the sample's values that a block has and no earlier one had.
func (s *valueSample) markFound(b *Block) (found int) {
	s.each(b, func(hash uint32, weight int) {
		if done, ok := s.hashes[hash]; ok && !done {
			s.hashes[hash] = true
			found += weight
		}
	})
	return found
}

func writeWindow(w *stream.Writer, window []int) {
	w.Int(len(window) - 1)
	next := 0
	for _, i := range window {
		w.Int(i - next)
		next = i + 1
	}
}

func readWindow(r *stream.Reader, blocks int) (window []int) {
	next := 0
	for n := 1 + r.Int(maxWindowBlocks-1); n > 0; n-- {
		i := next + r.Int(blocks-1-next)
		if r.Failed() {
			return nil
		}
		window, next = append(window, i), i+1
	}
	return window
}

// wholeBase returns the window of all a base's blocks.
func wholeBase(base []*Block) []int {
	window := make([]int, len(base))
	for i := range window {
		window[i] = i
	}
	return window
}

func windowFits(base []*Block, window []int) bool {
	size := 0
	for _, i := range window[1:] {
		size += base[i].Size()
	}
	return size <= maxWindowSize
}
