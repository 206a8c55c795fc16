package delta

import (
	"math/bits"
	"strconv"
)

// A short value is text with numbers in it, its fields: "GUID-1051135-10100" has
// two. When only those change, each is coded as a difference. That serves counters,
// measurements, ids and timestamps alike, and keeps their exact spelling.
const (
	maxFieldsLength = 96
	maxFields       = 12
	maxDigits       = 17
)

// A field is digits with or without decimals, or a time of day such as 17:40:00.
type field struct {
	value    int64 // without the point; of a time, in seconds
	from, to uint8
	width    uint8 // digits before the point
	decimals uint8
	time     bool
}

type fieldList struct {
	n  int
	at [maxFields]field
}

var powersOfTen = func() (p [maxDigits + 2]int64) {
	p[0] = 1
	for i := 1; i < len(p); i++ {
		p[i] = 10 * p[i-1]
	}
	return p
}()

func isDigit(c byte) bool { return c-'0' <= 9 }

// isSixtieths reports whether text starts with a colon and a number of minutes or seconds.
func isSixtieths(text []byte) bool { return text[0] == ':' && text[1]-'0' <= 5 && isDigit(text[2]) }

// parse finds a value's first fields. A long value has none.
func (l *fieldList) parse(text []byte) {
	l.n = 0
	if len(text) > maxFieldsLength {
		return
	}
	for at := 0; at < len(text) && l.n < maxFields; {
		if !isDigit(text[at]) {
			at++
			continue
		}
		from, value := at, int64(0)
		for ; at < len(text) && isDigit(text[at]) && at-from < maxDigits; at++ {
			value = 10*value + int64(text[at]-'0')
		}
		f := &l.at[l.n]
		*f = field{from: uint8(from), width: uint8(at - from)}
		switch rest := text[at:]; {
		case f.width == 2 && len(rest) >= 6 && isSixtieths(rest) && isSixtieths(rest[3:]):
			value = 3600*value + 600*int64(rest[1]-'0') + 60*int64(rest[2]-'0') + 10*int64(rest[4]-'0') + int64(rest[5]-'0')
			f.time = true
			at += 6
		case f.width < maxDigits && len(rest) >= 2 && rest[0] == '.' && isDigit(rest[1]):
			for at++; at < len(text) && isDigit(text[at]) && f.width+f.decimals < maxDigits; at++ {
				value = 10*value + int64(text[at]-'0')
				f.decimals++
			}
		}
		f.value, f.to = value, uint8(at)
		l.n++
	}
}

// scaled returns the field's value with another number of decimals.
func (f *field) scaled(decimals uint8) int64 {
	switch {
	case decimals == f.decimals:
		return f.value
	case decimals < f.decimals:
		return f.value / powersOfTen[f.decimals-decimals]
	case f.width+decimals > maxDigits:
		return 0
	}
	return f.value * powersOfTen[decimals-f.decimals]
}

// unit is what the field's differences are often multiples of.
func (f *field) unit() int64 {
	if f.time {
		return 60
	}
	return powersOfTen[f.decimals]
}

// leastWidth returns the field's width without leading zeros.
func (f *field) leastWidth() uint8 {
	if f.time {
		return 2
	}
	width := uint8(1)
	for width+f.decimals <= maxDigits && f.value >= powersOfTen[width+f.decimals] {
		width++
	}
	return width
}

func appendPadded(text []byte, n int64, width uint8) []byte {
	for ; width > 1 && n < powersOfTen[width-1]; width-- {
		text = append(text, '0')
	}
	return strconv.AppendInt(text, n, 10)
}

func (f *field) appendTo(text []byte) []byte {
	switch {
	case f.time:
		text = append(appendPadded(text, f.value/3600, 2), ':')
		text = append(appendPadded(text, f.value/60%60, 2), ':')
		return appendPadded(text, f.value%60, 2)
	case f.decimals == 0:
		return appendPadded(text, f.value, f.width)
	}
	text = append(appendPadded(text, f.value/f.unit(), f.width), '.')
	return appendPadded(text, f.value%f.unit(), f.decimals)
}

type fieldContexts struct {
	same, sameDecimals, padded   estimate
	repeats, repeatsAny, inUnits estimate
	negative                     estimate
}

// A fieldModel predicts the field at one place in a column's values.
type fieldModel struct {
	fieldContexts
	lastDifference int64
	sizes          [4]*numberModel // by the size of the old number, since large ones move more
}

// fields codes a value's fields against as many old ones. When reading, it fills them in.
func (m *model) fields(c *columnModel, old, fields *fieldList) {
	fields.n = old.n
	if len(c.fields) < old.n {
		c.fields = append(c.fields, make([]fieldModel, old.n-len(c.fields))...)
	}
	for i := range old.n {
		own, shared := &c.fields[i], &m.values.field[toInt(i == old.n-1)]
		was, f := &old.at[i], &fields.at[i]
		if m.bitOr(&own.same, &shared.same, f.equals(was)) {
			*f = *was
			continue
		}
		f.time = was.time
		if f.time || m.bitOr(&own.sameDecimals, &shared.sameDecimals, f.decimals == was.decimals) {
			f.decimals = was.decimals
		} else {
			f.decimals = uint8(m.count(&m.values.decimals, int(f.decimals), maxDigits-1))
		}
		from := was.scaled(f.decimals)
		f.value = from + m.difference(own, shared, f, from)
		if f.value < 0 || f.value >= powersOfTen[maxDigits] {
			m.failed = true
			return
		}
		least := f.leastWidth()
		if least < was.width && m.bitOr(&own.padded, &shared.padded, f.width == was.width) {
			f.width = was.width
		} else {
			f.width = least
		}
	}
}

func (f *field) equals(g *field) bool {
	return f.value == g.value && f.width == g.width && f.decimals == g.decimals
}

// difference codes how far a field is from a number.
func (m *model) difference(own *fieldModel, shared *fieldContexts, f *field, from int64) int64 {
	const large = 64 // smaller differences agree by chance
	v, d := &m.values, f.value-from
	switch {
	case own.lastDifference != 0 && m.bitOr(&own.repeats, &shared.repeats, d == own.lastDifference):
		d = own.lastDifference
	case v.lastDifference != own.lastDifference && m.bitOr(&own.repeatsAny, &shared.repeatsAny, d == v.lastDifference):
		d = v.lastDifference
	default:
		unit := f.unit()
		if unit > 1 && !m.bitOr(&own.inUnits, &shared.inUnits, d%unit == 0) {
			unit = 1
		}
		sizes := &own.sizes[min(max(bits.Len64(uint64(from/unit))-6, 0), len(own.sizes)-1)]
		if *sizes == nil {
			*sizes = new(numberModel)
		}
		negative := m.bitOr(&own.negative, &shared.negative, d < 0)
		d = m.number(*sizes, &v.sizes[toInt(f.time)], max(d, -d)/unit) * unit
		if negative {
			d = -d
		}
	}
	own.lastDifference = d
	if max(d, -d) >= large {
		v.lastDifference = d
	}
	return d
}

// appendFields appends an old value with its fields replaced.
func appendFields(text, oldText []byte, old, fields *fieldList) []byte {
	at := uint8(0)
	for i := range old.n {
		if was, f := &old.at[i], &fields.at[i]; !f.equals(was) {
			text = f.appendTo(append(text, oldText[at:was.from]...))
			at = was.to
		}
	}
	return append(text, oldText[at:]...)
}
