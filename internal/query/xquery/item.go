package xquery

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"strconv"

	"github.com/twigcast/twigcast/codec"
)

type itemType uint8

const (
	node    itemType = iota
	untyped          // the value of a node, which becomes what it is compared with
	text
	boolean
	integer
	decimal
	double
	dateTime
	date
	timeOfDay
	dayTimeDuration
	yearMonthDuration
	duration // may have both months and seconds
)

func (t itemType) String() string {
	return [...]string{"a node", "a node's value", "a string", "a boolean", "an integer", "a decimal", "a number",
		"a date and time", "a date", "a time", "a duration in days and time", "a duration in years and months", "a duration"}[t]
}

func (t itemType) isText() bool     { return t == untyped || t == text }
func (t itemType) isNumber() bool   { return t >= integer && t <= double }
func (t itemType) isMoment() bool   { return t >= dateTime && t <= timeOfDay }
func (t itemType) isDuration() bool { return t >= dayTimeDuration }

// Item is a node or an atomic value. The fields in use depend on the type:
//
//   - A node has tree and node. A value that was read from a node keeps them, so
//     that an error can name its document.
//   - A string has text, and a boolean or double has number.
//   - An integer or decimal has number. Unless that is a whole number and exact,
//     text has the digits, and number is the nearest double.
//   - A date or time has seconds since 1970 in number, nanos, and perhaps a zone.
//   - A duration has months, seconds in number, and nanos, which is never negative.
type Item struct {
	typ           itemType
	hasZone       bool
	zone          int16 // minutes east of UTC
	node          codec.Node
	nanos, months int32
	tree          *Tree
	number        float64
	text          []byte
}

// String returns a string as an item.
func String(s string) Item { return textItem([]byte(s)) }

func textItem(s []byte) Item { return Item{typ: text, text: s} }

// Double returns a double as an item.
func Double(n float64) Item { return Item{typ: double, number: n} }

// Boolean returns a boolean as an item.
func Boolean(b bool) Item {
	if b {
		return Item{typ: boolean, number: 1}
	}
	return Item{typ: boolean}
}

// Number returns the item's value, if it is a number.
func (it Item) Number() (float64, bool) { return it.number, it.typ.isNumber() }

// IsString reports whether the item is a string.
func (it Item) IsString() bool { return it.typ == text }

// from returns the item, marked as coming from the same node as another.
func (it Item) from(other Item) Item {
	if it.tree == nil {
		it.tree, it.node = other.tree, other.node
	}
	return it
}

// String returns an atomic value as XQuery casts it to a string.
func (it Item) String() string {
	switch {
	case it.typ <= text || it.text != nil:
		return string(it.text)
	case it.typ == boolean:
		return strconv.FormatBool(it.number != 0)
	case it.typ == double:
		return formatDouble(it.number)
	case it.typ.isMoment():
		return formatMoment(it)
	case it.typ.isDuration():
		return formatDuration(it)
	}
	return strconv.FormatInt(int64(it.number), 10)
}

// Literal returns an atomic value with its type, as in xs:double("1").
func (it Item) Literal() string {
	return "xs:" + typeNames[it.typ] + "(" + strconv.Quote(it.String()) + ")"
}

// bytes is String without a copy where none is needed. Callers must not change the result.
func (it Item) bytes() []byte {
	if it.typ <= text {
		return it.text
	}
	return []byte(it.String())
}

func (it Item) isNaN() bool { return math.IsNaN(it.number) }

// size returns the memory that an item may keep in use, documents aside.
func (it Item) size() int {
	if it.typ == node {
		return itemBytes + len(it.tree.xml)
	}
	return itemBytes + len(it.text)
}

func sizeOf(items []Item) (size int) {
	for i := range items {
		size += items[i].size()
	}
	return size
}

func documentOrder(a, b Item) int {
	return cmp.Or(cmp.Compare(a.tree.rank, b.tree.rank), cmp.Compare(a.node, b.node))
}

// family returns one type for all those whose values can equal one another.
func (t itemType) family() itemType {
	switch {
	case t.isText():
		return text
	case t.isNumber():
		return double
	case t.isDuration():
		return duration
	}
	return t
}

// appendKey appends bytes that are the same for atomic values that are equal. NaN
// equals itself here, as it does for distinct-values() and "group by".
func (it Item) appendKey(key []byte) []byte {
	const digitsOfDouble = 16 // longer numbers may differ where their doubles do not
	key = append(key, byte(it.typ.family()))
	if it.typ.isText() || len(it.text) >= digitsOfDouble {
		return append(binary.AppendUvarint(key, uint64(len(it.text))+1), it.text...)
	}
	bits := math.Float64bits(it.number)
	if it.number == 0 {
		bits = 0
	} else if it.isNaN() {
		bits = math.MaxUint64
	}
	key = binary.BigEndian.AppendUint64(append(key, 0), bits)
	return binary.BigEndian.AppendUint64(key, uint64(it.nanos)<<32|uint64(uint32(it.months)))
}

func sameValue(a, b Item) bool {
	var x, y [32]byte
	return bytes.Equal(a.appendKey(x[:0]), b.appendKey(y[:0]))
}

func trimSpace(s []byte) []byte { return bytes.Trim(s, " \t\r\n") }
