package xpath

import (
	"math"
	"strconv"
	"unsafe"
)

// IsSpace reports whether c is XML white space.
func IsSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15}

// ParseNumber is XPath's number() of a string: optional white space, an
// optional minus and decimal digits with an optional point. Anything else,
// exponents and a plus sign included, is NaN. It does not allocate.
func ParseNumber(b []byte) float64 {
	for len(b) > 0 && IsSpace(b[0]) {
		b = b[1:]
	}
	for len(b) > 0 && IsSpace(b[len(b)-1]) {
		b = b[:len(b)-1]
	}
	sign := 1.0
	if len(b) > 0 && b[0] == '-' {
		sign, b = -1, b[1:]
	}
	var mantissa uint64
	digits, point := 0, -1
	for _, c := range b {
		switch {
		case c-'0' <= 9:
			mantissa = mantissa*10 + uint64(c-'0')
			digits++
		case c == '.' && point < 0:
			point = digits
		default:
			return math.NaN()
		}
	}
	switch {
	case digits == 0:
		return math.NaN()
	case digits >= len(powersOfTen):
		// The only error left is overflow, which gives the infinity wanted.
		f, _ := strconv.ParseFloat(unsafe.String(&b[0], len(b)), 64)
		return sign * f
	case point < 0:
		return sign * float64(mantissa)
	}
	// Both operands are exact, so the quotient is correctly rounded.
	return sign * float64(mantissa) / powersOfTen[digits-point]
}

// FormatNumber is XPath's string() of a number: the shortest decimal that
// identifies it, never with an exponent.
func FormatNumber(f float64) string {
	switch {
	case f == 0:
		return "0"
	case math.IsInf(f, 1):
		return "Infinity"
	case math.IsInf(f, -1):
		return "-Infinity"
	}
	return strconv.FormatFloat(f, 'f', -1, 64)
}

// CompareNumbers applies a comparison. Only != holds of a NaN.
func CompareNumbers(op Op, a, b float64) bool {
	switch op {
	case Equal:
		return a == b
	case NotEqual:
		return a != b
	case Less:
		return a < b
	case LessEqual:
		return a <= b
	case Greater:
		return a > b
	}
	return a >= b
}
