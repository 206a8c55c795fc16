package delta

import "encoding/binary"

// A mode is how a changed value is coded. Its old value is that of the node it is
// coded against, and its column is the nodes of its symbol.
type mode int

const (
	asFields   mode = iota // another value with other numbers in it
	asRecent               // a recent new value of its column
	asText                 // literals and matches
	asNearby               // a recent new value of any column
	asExisting             // the value of any earlier node of its column
	asBulk                 // the column's next value in the bulk section
	asMapped               // what the same old value last changed to
)

// A coding is a mode and its argument.
type coding struct {
	mode mode
	// index is a place among the recent values for asRecent and asNearby, a node for
	// asExisting, and for asFields the argument of fieldSource.
	index int
}

const (
	recentValues = 16
	mappings     = 512
	// maxColumns bounds a model's memory. Further columns share one model.
	maxColumns = 1024
)

// recents are nodes, the latest first. Node 0 stands for an empty place.
type recents [recentValues]int32

// promote puts a node first, in place of the one at an index.
func (r *recents) promote(index, node int) {
	copy(r[1:index+1], r[:index])
	r[0] = int32(node)
}

// columnContexts are the estimates that a column has for itself, and that all
// columns also share to start from.
type columnContexts struct {
	mapped         estimate
	mode           [asBulk]estimate
	recent, nearby [recentValues - 1]estimate
	source         [recentValues + 1]estimate
}

type columnModel struct {
	columnContexts
	recents  recents
	fieldRun int // how many of its last values in a row were asFields
	fields   []fieldModel
}

type valueModel struct {
	shared   columnContexts
	field    [2]fieldContexts // for other fields, and for a value's last
	sizes    [2]numberModel   // of differences: in other fields, and in times of day
	decimals numberModel
	existing placeModel

	columns        int
	overflow       *columnModel
	nearby         recents
	lastDifference int64
	mapping        [mappings]struct{ old, changed int32 }
}

func (m *model) column(symbol uint32) *columnModel {
	s, v := &m.symbols[symbol], &m.values
	if s.column == nil {
		if v.columns < maxColumns {
			v.overflow = new(columnModel)
			v.columns++
		}
		s.column = v.overflow
	}
	return s.column
}

// mappingSlot hashes the length and the ends of a value.
func mappingSlot(value []byte) int {
	const odd = 0x9E3779B97F4A7C15
	h := uint64(len(value))
	if n := len(value); n >= 8 {
		for _, at := range [...]int{0, (n - 8) / 2, n - 8} {
			h = (h>>29 ^ h ^ binary.LittleEndian.Uint64(value[at:])) * odd
		}
	} else {
		for _, c := range value {
			h = h<<8 | uint64(c)
		}
	}
	return int((h ^ h>>32) * odd >> 40 % mappings)
}

// mapped returns the node that a short value like old's last changed to, or 0, and
// the slot where that is kept, or none. A column of numbers does not spend time on it.
func (m *model) mapped(c *columnModel, old int) (node, slot int) {
	const numeric = 16
	if old == none || c.fieldRun >= numeric || len(m.Value(old)) > maxFieldsLength {
		return 0, none
	}
	slot = mappingSlot(m.Value(old))
	entry := m.values.mapping[slot]
	if entry.changed == 0 || string(m.Value(int(entry.old))) != string(m.Value(old)) {
		return 0, slot
	}
	return int(entry.changed), slot
}

// fieldSource returns the node whose fields a value is coded against: for index 0
// the old one, for 1 its column's latest, and then the nearby ones. It is not
// positive if there is no such node.
func (m *model) fieldSource(c *columnModel, old, index int) int {
	switch index {
	case 0:
		return old
	case 1:
		return int(c.recents[0])
	}
	return int(m.values.nearby[index-2])
}

// coding codes how the next node's value is given. It returns the node that has
// the same value or, for asFields, the like one.
func (m *model) coding(symbol uint32, old int, how coding) (_ coding, source int) {
	c, v := m.column(symbol), &m.values
	mapped, slot := m.mapped(c, old)
	if mapped != 0 && m.bitOr(&c.mapped, &v.shared.mapped, how.mode == asMapped) {
		how.mode = asMapped
	} else {
		how.mode = mode(m.choice(c.mode[:], v.shared.mode[:], int(how.mode)))
	}
	replaced := recentValues - 1
	switch how.mode {
	case asMapped:
		source = mapped
	case asFields:
		source = m.fieldSource(c, old, m.choice(c.source[:], v.shared.source[:], how.index))
	case asRecent:
		replaced = m.choice(c.recent[:], v.shared.recent[:], how.index)
		source = int(c.recents[replaced])
	case asNearby:
		source = int(v.nearby[m.choice(c.nearby[:], v.shared.nearby[:], how.index)])
	case asExisting:
		if list := m.nodesOf(symbol); len(list) > 0 {
			source, _, _ = m.place(&v.existing, list, how.index)
		}
	}
	if source <= 0 && how.mode != asText && how.mode != asBulk {
		m.failed = true
		return how, 0
	}

	if how.mode != asMapped {
		c.recents.promote(replaced, m.done)
	}
	if how.mode != asMapped && how.mode != asRecent && how.mode != asNearby {
		v.nearby.promote(recentValues-1, m.done)
	}
	if slot != none {
		v.mapping[slot].old, v.mapping[slot].changed = int32(old), int32(m.done)
	}
	c.fieldRun++
	if how.mode != asFields {
		c.fieldRun = 0
	}
	return how, source
}
