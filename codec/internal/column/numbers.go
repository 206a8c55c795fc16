package column

import (
	"bytes"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// A value is split into a pattern and one integer made of its first digits:
// "2031-05-07T09:30Z" is "####-##-##T##:##Z" and 203105070930. That covers
// numbers, ids and timestamps alike and keeps their exact spelling. Decimals of
// different lengths are scaled to the longest, so that neighbours stay close.
const (
	digitSlot = 1 // stands for a digit in a pattern; XML cannot hold this byte
	maxDigits = 18
)

func isDigit(c byte) bool { return c-'0' <= 9 }

func mostlyNumbers(v Values) bool {
	with := 0
	for i := range v.Spans {
		if e := v.Entry(i); len(e) <= 128 && bytes.ContainsAny(e, "0123456789") {
			with++
		}
	}
	return 4*with >= 3*len(v.Spans)
}

// pattern says where a number's digits go.
type pattern struct {
	slots    []uint32
	decimals int // digits after a point, at the end
}

func patternsOf(v Values) []pattern {
	all := make([]pattern, len(v.Spans))
	for i := range all {
		text := v.Entry(i)
		for at, c := range text {
			if c == digitSlot && len(all[i].slots) < maxDigits {
				all[i].slots = append(all[i].slots, uint32(at))
			}
		}
		if rest := bytes.TrimRight(text, "\x01"); bytes.HasSuffix(rest, []byte(".")) {
			all[i].decimals = len(text) - len(rest)
		}
	}
	return all
}

// scales returns each pattern's factor, all 1 if any number could overflow.
func scales(patterns []pattern) []int64 {
	decimals, whole := 0, 0
	for _, p := range patterns {
		decimals, whole = max(decimals, p.decimals), max(whole, len(p.slots)-p.decimals)
	}
	factors := make([]int64, len(patterns))
	for i, p := range patterns {
		factors[i] = 1
		for n := p.decimals; n < decimals && whole+decimals <= maxDigits; n++ {
			factors[i] *= 10
		}
	}
	return factors
}

func gcd(a, b int64) int64 {
	for b != 0 {
		a, b = b, a%b
	}
	return max(a, -a)
}

func writeNumbers(w *stream.Writer, v Values, delta bool) {
	blanked := Values{Data: make([]byte, 0, v.Bytes()), Spans: make([]Span, len(v.Spans))}
	all := make([]int64, len(v.Spans))
	for i := range v.Spans {
		from := len(blanked.Data)
		blanked.Data = append(blanked.Data, v.Entry(i)...)
		blanked.Spans[i] = Span{uint32(from), uint32(len(blanked.Data))}
		digits := 0
		for at, c := range blanked.Data[from:] {
			if isDigit(c) && digits < maxDigits {
				all[i], blanked.Data[from+at] = all[i]*10+int64(c-'0'), digitSlot
				digits++
			}
		}
	}
	blanked, _ = dedupe(blanked, len(all))
	writeCodes(w, blanked.Codes)
	writePlain(w, blanked)
	w.Break()

	// Dividing by the common step drops what never changes at the end of a
	// number, such as a time zone.
	factors := scales(patternsOf(blanked))
	for i := range all {
		all[i] *= factors[blanked.Codes[i]]
	}
	base, step := all[0], int64(0)
	for _, n := range all {
		base = min(base, n)
		if step != 1 {
			step = gcd(n-all[0], step)
		}
	}
	step = max(step, 1)
	w.Uint(uint64(base))
	w.Uint(uint64(step))
	last := int64(0)
	for _, n := range all {
		n = (n - base) / step
		if delta {
			w.Uint(stream.Zigzag(n - last))
		} else {
			w.Uint(uint64(n))
		}
		last = n
	}
}

func readNumbers(r *stream.Reader, n int, delta bool, budget int) Values {
	codes, entries := readCodes(r, n)
	blanked := ReadPlain(r, entries)
	base, step := int64(r.Uint()), int64(r.Uint())
	if r.Failed() {
		return Values{}
	}
	size := 0
	for _, code := range codes {
		size += len(blanked.Entry(int(code)))
		if size > budget {
			r.Fail()
			return Values{}
		}
	}
	patterns := patternsOf(blanked)
	factors := scales(patterns)
	v := Values{Data: make([]byte, 0, size), Spans: make([]Span, n)}
	last := int64(0)
	for i, code := range codes {
		if delta {
			last += stream.Unzigzag(r.Uint())
		} else {
			last = int64(r.Uint())
		}
		number := uint64(base + last*step)
		if factors[code] != 1 {
			number /= uint64(factors[code])
		}
		from := len(v.Data)
		v.Data = append(v.Data, blanked.Entry(int(code))...)
		v.Spans[i] = Span{uint32(from), uint32(len(v.Data))}
		slots := patterns[code].slots
		for j := len(slots) - 1; j >= 0; j-- {
			v.Data[from+int(slots[j])] = '0' + byte(number%10)
			number /= 10
		}
	}
	return v
}
