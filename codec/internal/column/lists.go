package column

import (
	"encoding/binary"
	"math/bits"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// A list is a value with many numbers in it, such as a polygon or a series of
// readings. Its numbers take turns among a few lanes, as latitudes and longitudes do,
// and each is written as its difference from the last in its lane. What lies between
// them stays as text, the outline, which is so regular that it costs nearly nothing.
const (
	maxLanes = 4
	maxList  = 2 << 20 // bytes; writing a list takes many times its size in memory

	// These bytes of an outline cannot occur in XML.
	numberMark = 1 // stands for the next lane's number
	skipMark   = 2 // the next lane's number is spelled oddly, and follows as text

	// A difference below longDifference is one byte. A larger one has a byte that
	// gives its length, and its own bytes in a second run.
	longDifference = 248
)

var powersOfTen = func() (p [maxDigits + 1]int64) {
	p[0] = 1
	for i := 1; i < len(p); i++ {
		p[i] = 10 * p[i-1]
	}
	return p
}()

// A numeral is a number in a list, as it is spelled.
type numeral struct {
	from, to        int
	value           int64 // without its point
	whole, decimals int   // digits
	odd             bool  // it has a leading zero or too many digits, or is minus zero
}

// appendNumerals finds the numbers in a text.
func appendNumerals(all []numeral, text []byte) []numeral {
	for at := 0; at < len(text); at++ {
		if !isDigit(text[at]) {
			continue
		}
		n, first := numeral{from: at}, text[at]
		for ; at < len(text) && isDigit(text[at]); at++ {
			n.value, n.whole = 10*n.value+int64(text[at]-'0'), n.whole+1
		}
		if at+1 < len(text) && text[at] == '.' && isDigit(text[at+1]) {
			for at++; at < len(text) && isDigit(text[at]); at++ {
				n.value, n.decimals = 10*n.value+int64(text[at]-'0'), n.decimals+1
			}
		}
		n.to, n.odd = at, first == '0' && n.whole > 1 || n.whole+n.decimals > maxDigits
		if n.from > 0 && text[n.from-1] == '-' {
			n.from, n.value, n.odd = n.from-1, -n.value, n.odd || n.value == 0
		}
		all = append(all, n)
	}
	return all
}

// A lane is how one list spells every so manyth number. The numbers are scaled to the
// most decimals, and lose their final zeros down to the fewest.
type lane struct{ most, fewest int }

func laneOf(numerals []numeral, first, lanes int) lane {
	l, whole := lane{fewest: maxDigits}, 1
	for i := first; i < len(numerals); i += lanes {
		if n := &numerals[i]; !n.odd {
			l.most, l.fewest, whole = max(l.most, n.decimals), min(l.fewest, n.decimals), max(whole, n.whole)
		}
	}
	l.most = min(l.most, maxDigits-whole)
	l.fewest = min(l.fewest, l.most)
	return l
}

// scale returns a number in the lane's units, and whether the lane spells it the same.
func (l lane) scale(n *numeral) (int64, bool) {
	if n.odd || n.decimals > l.most || n.decimals > l.fewest && n.value%10 == 0 {
		return 0, false
	}
	return n.value * powersOfTen[l.most-n.decimals], true
}

func (l lane) appendNumber(text []byte, n int64) []byte {
	var digits [24]byte
	size, decimals, at := uint64(max(n, -n)), l.most, len(digits)
	for ; decimals > l.fewest && size%10 == 0; decimals-- {
		size /= 10
	}
	for place := -decimals; size > 0 || place <= 0; place++ {
		if place == 0 && decimals > 0 {
			at--
			digits[at] = '.'
		}
		at--
		digits[at], size = '0'+byte(size%10), size/10
	}
	if n < 0 {
		text = append(text, '-')
	}
	return append(text, digits[at:]...)
}

// bestLanes returns the number of lanes that makes a list's first differences smallest.
func bestLanes(numerals []numeral) int {
	numerals = numerals[:min(len(numerals), 48)]
	best, bestCost := 1, -1
	for lanes := 1; lanes <= maxLanes; lanes++ {
		cost := 0
		for first := range lanes {
			l, last := laneOf(numerals, first, lanes), int64(0)
			for i := first; i < len(numerals); i += lanes {
				n, ok := l.scale(&numerals[i])
				if !ok {
					cost += 4 * (numerals[i].to - numerals[i].from)
					continue
				}
				cost += bits.Len64(stream.Zigzag(n - last))
				last = n
			}
		}
		if bestCost < 0 || cost < bestCost {
			best, bestCost = lanes, cost
		}
	}
	return best
}

// IsList reports whether a value looks like a list, by its first bytes.
func IsList(value []byte) bool {
	const shortest, sample = 32, 256
	if len(value) < shortest {
		return false
	}
	value = value[:min(len(value), sample)]
	digits, separators := 0, 0
	for _, c := range value {
		if isDigit(c) {
			digits++
		} else if c <= ' ' || c == ',' || c == ';' {
			separators++
		}
	}
	return 5*digits >= 2*len(value) && separators >= 3
}

// mostlyLists reports whether half the bytes of some evenly spread entries are in lists.
func mostlyLists(v Values) bool {
	balance := 0
	for i := 0; i < len(v.Spans); i += 1 + len(v.Spans)/16 {
		if entry := v.Entry(i); IsList(entry) {
			balance += len(entry)
		} else {
			balance -= len(entry)
		}
	}
	return balance > 0
}

func writeLists(w *stream.Writer, v Values) {
	var shapes, short, long []byte
	var numerals []numeral
	var last [maxLanes]int64
	for i := range v.Spans {
		text := v.Entry(i)
		numerals = appendNumerals(numerals[:0], text)
		var room [maxLanes]lane
		lanes := room[:bestLanes(numerals)]
		shapes = append(shapes, byte(len(lanes)-1))
		for k := range lanes {
			lanes[k] = laneOf(numerals, k, len(lanes))
			shapes = append(shapes, byte(lanes[k].most), byte(lanes[k].fewest))
		}
		at := 0
		for j := range numerals {
			k := j % len(lanes)
			w.Raw(text[at:numerals[j].from])
			n, ok := lanes[k].scale(&numerals[j])
			if !ok {
				w.Byte(skipMark)
				at = numerals[j].from
				continue
			}
			w.Byte(numberMark)
			if d := stream.Zigzag(n - last[k]); d < longDifference {
				short = append(short, byte(d))
			} else {
				size := (bits.Len64(d) + 7) / 8
				short = append(short, byte(longDifference+size-1))
				long = binary.LittleEndian.AppendUint64(long, d)[:len(long)+size]
			}
			at, last[k] = numerals[j].to, n
		}
		w.Text(text[at:])
	}
	for _, run := range [...][]byte{shapes, short, long} {
		w.Break()
		w.Int(len(run))
		w.Raw(run)
	}
}

func readLists(r *stream.Reader, n, budget int) Values {
	outlines := ReadPlain(r, n)
	shapes, short, long := stream.NewReader(r.Bytes(r.Int(r.Len()))), r.Bytes(r.Int(r.Len())), stream.NewReader(r.Bytes(r.Int(r.Len())))
	if r.Failed() {
		return Values{}
	}
	v := Values{Data: make([]byte, 0, min(budget, outlines.Bytes()+8*len(short))), Spans: make([]Span, n)}
	var last [maxLanes]int64
	for i := range v.Spans {
		var room [maxLanes]lane
		lanes := room[:1+shapes.Int(maxLanes-1)]
		for k := range lanes {
			lanes[k].most = shapes.Int(maxDigits - 1)
			lanes[k].fewest = shapes.Int(lanes[k].most)
		}
		from, k := len(v.Data), 0
		for _, c := range outlines.Entry(i) {
			if c > skipMark {
				v.Data = append(v.Data, c)
				continue
			}
			if c == numberMark {
				if len(short) == 0 || len(v.Data) > budget {
					r.Fail()
					return Values{}
				}
				last[k] += readDifference(short[0], long)
				v.Data, short = lanes[k].appendNumber(v.Data, last[k]), short[1:]
			}
			k++
			if k == len(lanes) {
				k = 0
			}
		}
		v.Spans[i] = Span{uint32(from), uint32(len(v.Data))}
	}
	if shapes.Failed() || long.Failed() || shapes.Len()+len(short)+long.Len() > 0 {
		r.Fail()
	}
	return v
}

func readDifference(first byte, long *stream.Reader) int64 {
	if first < longDifference {
		return stream.Unzigzag(uint64(first))
	}
	var d [8]byte
	copy(d[:], long.Bytes(int(first-longDifference)+1))
	return stream.Unzigzag(binary.LittleEndian.Uint64(d[:]))
}
