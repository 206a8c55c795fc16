package sqit

import (
	"math"
	"math/bits"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/sqit/internal/wordset"
)

// A feature is a bit that says whether the present document meets a need. Needs of
// values share the first hashedFeatures by their hashes, so one may seem met when it
// is not. After those, each component has its own.
type feature uint32

const hashedFeatures = 1 << 18

func componentFeature(id int32) feature { return hashedFeatures + feature(id) }

// valueKey stands for a value that is read in some way at the end of an interval.
func valueKey(at interval, r reading, value uint64) uint64 {
	return mix(uint64(at)+uint64(r)*0x9E3779B97F4A7C15, value)
}

func valueFeature(at interval, r reading, value uint64) feature {
	return feature(valueKey(at, r, value) % hashedFeatures)
}

// listKey names the list of those who watch for a value. It goes by the last tag
// alone, so that a value costs one look-up however many components end at its path.
func listKey(last tag, r reading, value uint64) uint64 { return valueKey(interval(last), r, value) }

// features are those of the present document.
type features struct {
	bits  []uint64
	dirty []uint32 // the words of bits that are not 0

	document   uint64   // its serial number
	components []int32  // the IDs of those that it has and that are watched
	bounds     []*bound // those that have a level in it
	lists      []uint64 // the keys of its values' lists, perhaps with repeats

	// While one path's values are read in one way:
	readers     []*reader
	reading     reading
	named, open bool // some reader names its last step, or leaves it open
	last        tag
	serial      uint64     // differs for each such reading
	recent      [64]uint64 // values that it has had, to pass over repeats
	points      []geo.Point
}

func (f *features) has(bit feature) bool { return f.bits[bit/64]>>(bit%64)&1 != 0 }

func (f *features) set(bit feature) {
	if f.bits[bit/64] == 0 {
		f.dirty = append(f.dirty, uint32(bit/64))
	}
	f.bits[bit/64] |= 1 << (bit % 64)
}

// readFeatures finds the features of the document whose paths have been learnt. It
// reports false if the work runs out.
func (s *streamIndex) readFeatures(m *matcher) bool {
	f := &s.features
	for _, word := range f.dirty {
		f.bits[word] = 0
	}
	f.bits = resize(f.bits, (hashedFeatures+len(s.components.byID))/64+1)
	clear(f.bounds)
	f.document++
	f.dirty, f.components, f.bounds, f.lists = f.dirty[:0], f.components[:0], f.bounds[:0], f.lists[:0]
	for id, p := range s.present {
		for _, component := range p.components {
			if bit := componentFeature(component); !f.has(bit) {
				f.set(bit)
				if s.components.watched[component] {
					f.components = append(f.components, component)
				}
			}
		}
		for left := p.readings; left != 0; left &= left - 1 {
			f.begin(p, reading(bits.TrailingZeros64(uint64(left))))
			if !f.readValues(m, codec.PathID(id)) {
				return false
			}
		}
	}
	return true
}

// begin starts on one reading of a path's values.
func (f *features) begin(p *knownPath, r reading) {
	f.readers, f.reading, f.named, f.open, f.last = f.readers[:0], r, false, false, p.interval.last()
	f.serial++
	for i := range p.valued {
		if c := &p.valued[i]; c.readings>>r&1 != 0 {
			f.readers = append(f.readers, c)
			f.named, f.open = f.named || c.interval.last() != anyTag, f.open || c.interval.last() == anyTag
		}
	}
}

func (f *features) addValue(value uint64) {
	seen := mix(f.serial, value)
	if f.recent[seen%uint64(len(f.recent))] == seen {
		return
	}
	f.recent[seen%uint64(len(f.recent))] = seen
	for _, c := range f.readers {
		f.set(valueFeature(c.interval, f.reading, value))
	}
	if f.named {
		f.lists = append(f.lists, listKey(f.last, f.reading, value))
	}
	if f.open {
		f.lists = append(f.lists, listKey(anyTag, f.reading, value))
	}
}

// readValues reports false if the work runs out.
func (f *features) readValues(m *matcher, path codec.PathID) bool {
	how := f.reading.conversion()
	c := m.convert(m.smallColumn(path), how&^toFolded)
	if c != nil {
		c = m.convert(c, how&toFolded)
	}
	if c == nil || !m.spend(c.count*len(f.readers)) {
		return false
	}
	switch f.reading.kind() {
	case readText:
		for _, entry := range c.Entries {
			f.addValue(hashText(entry))
		}
	case readPieces:
		for i := 0; i < len(c.Entries) && m.spend(len(c.Entries[i])/2); i++ {
			listed := len(f.lists)
			m.literals.words.Scan(c.Entries[i], func(p wordset.Piece) { f.addValue(uint64(p)) })
			m.spend(4 * (len(f.lists) - listed))
		}
	case readShapes:
		f.readShapes(m, m.shapes(c, path))
	default:
		f.readNumbers(m, c)
	}
	return m.left >= 0
}

func (f *features) readNumbers(m *matcher, c *column) {
	if !m.spend(c.bytes / bytesPerUnit) {
		return
	}
	highest := math.Inf(-1)
	for _, entry := range c.Entries {
		switch n := c.parse(entry); {
		case math.IsNaN(n):
		case f.reading.kind() == readNumber:
			f.addValue(hashNumber(n))
		case f.reading.kind() == readAtLeast:
			highest = max(highest, n)
		default:
			highest = max(highest, -n)
		}
	}
	for i := 0; i < len(f.readers) && f.reading.isBound(); i++ {
		b := f.readers[i].values.bound(f.reading)
		if b.document != f.document {
			b.document, b.level, f.bounds = f.document, highest, append(f.bounds, b)
		}
		b.level = max(b.level, highest)
	}
}

// readShapes adds each of the index's points that lies in some shape.
func (f *features) readShapes(m *matcher, shapes []nodeShape) {
	for i := range shapes {
		s := &shapes[i]
		f.points = f.points[:0]
		for _, box := range s.boxes {
			f.points = m.literals.points.AppendWithin(f.points, box)
		}
		for _, p := range f.points {
			if !m.spend(s.Corners()) {
				return
			}
			if s.Contains(p.Lat, p.Lon) {
				f.addValue(hashPoint(p))
			}
		}
	}
}

// meets reports whether the document may meet a need, whose component is given.
func (f *features) meets(n *need, c *component) bool {
	if n.reading.isBound() {
		return f.reaches(c.values.bound(n.reading), n.level)
	}
	return f.has(featureOf(n, c))
}

func (f *features) reaches(b *bound, level float64) bool {
	return b.document == f.document && b.level >= level
}

// featureOf returns the feature that says most of a need, whose component is given.
func featureOf(n *need, c *component) feature {
	if n.reading == readNothing || n.reading.isBound() {
		return componentFeature(c.id)
	}
	return valueFeature(n.at, n.reading, n.value)
}
