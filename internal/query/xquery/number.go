package xquery

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

const (
	// Whole numbers below maxWhole are exact in a double, and so need no apd.
	maxWhole = 1 << 53
	// maxDigits bounds an integer or a decimal, as it is written out.
	maxDigits = 1000
	// quotientPlaces is how many decimal places a quotient gets, at least.
	quotientPlaces = 18
)

// Integer returns an integer as an item.
func Integer(n int64) Item {
	it := Item{typ: integer, number: float64(n)}
	if n >= maxWhole || n <= -maxWhole {
		it.text = strconv.AppendInt(nil, n, 10)
	}
	return it
}

func intItem(n int) Item { return Integer(int64(n)) }

// exactContext has room for the product or quotient of any two numbers.
func exactContext(rounding apd.Rounder) *apd.Context {
	c := apd.BaseContext.WithPrecision(2*maxDigits + 2*quotientPlaces)
	c.Rounding = rounding
	return c
}

// exact returns d as an integer or a decimal. It may change d.
func exact(d *apd.Decimal, typ itemType) Item {
	d.Reduce(d)
	if d.NumDigits()+int64(max(d.Exponent, 0)) > maxDigits || d.Exponent < -maxDigits {
		fail("a number has more than %d digits", maxDigits)
	}
	if d.IsZero() {
		return Item{typ: typ}
	}
	digits := d.Append(nil, 'f')
	it := Item{typ: typ, number: xpath.ParseNumber(digits)}
	if d.Exponent < 0 || math.Abs(it.number) >= maxWhole {
		it.text = digits
	}
	return it
}

// decimal returns the value of a finite number. That of a double is the shortest
// decimal that identifies it.
func (it Item) decimal() *apd.Decimal {
	if it.typ != double && it.text == nil {
		return apd.New(int64(it.number), 0)
	}
	digits := string(it.text)
	if it.typ == double {
		digits = strconv.FormatFloat(it.number, 'e', -1, 64)
	}
	d, _, err := apd.NewFromString(digits)
	if err != nil || d.Form != apd.Finite {
		failAt(it, "%s is not a finite number", it)
	}
	return d
}

// parseExact reads the digits of an integer or a decimal.
func parseExact(s []byte, typ itemType) (Item, bool) {
	if !bytes.HasPrefix(s, []byte("+-")) {
		s = bytes.TrimPrefix(s, []byte("+"))
	}
	n := xpath.ParseNumber(s)
	hasPoint := bytes.IndexByte(s, '.') >= 0
	if math.IsNaN(n) || len(s) > maxDigits || hasPoint && typ == integer || xpath.IsSpace(s[0]) {
		return Item{}, false
	} else if !hasPoint && math.Abs(n) < maxWhole {
		return whole(n, typ), true
	}
	return exact(Item{typ: typ, text: s}.decimal(), typ), true
}

// whole returns a small whole number as an integer or decimal, which have no -0.
func whole(n float64, typ itemType) Item {
	if n == 0 {
		return Item{typ: typ}
	}
	return Item{typ: typ, number: n}
}

// ParseDouble casts a string to a double.
func ParseDouble(s []byte) (float64, bool) {
	if n := xpath.ParseNumber(s); !math.IsNaN(n) {
		return n, true
	}
	s = trimSpace(s)
	word := string(s)
	isSpecial := word == "INF" || word == "-INF" || word == "+INF" || word == "NaN"
	if !isSpecial && strings.ContainsFunc(word, func(r rune) bool { return !strings.ContainsRune("0123456789.eE+-", r) }) {
		return math.NaN(), false
	}
	n, err := strconv.ParseFloat(word, 64)
	if err != nil && !math.IsInf(n, 0) {
		return math.NaN(), false
	}
	return n, true
}

func formatDouble(n float64) string {
	switch size := math.Abs(n); {
	case math.IsInf(n, 1):
		return "INF"
	case math.IsInf(n, -1):
		return "-INF"
	case n == 0 || math.IsNaN(n) || size >= 1e-6 && size < 1e6:
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(n, 'e', -1, 64), "e")
	if !strings.Contains(mantissa, ".") {
		mantissa += ".0"
	}
	power, _ := strconv.Atoi(exponent)
	return fmt.Sprintf("%sE%d", mantissa, power)
}

// compareNumbers puts NaN before all other numbers.
func compareNumbers(a, b Item) int {
	order := cmp.Compare(a.number, b.number)
	if order == 0 && a.typ != double && b.typ != double && !bytes.Equal(a.text, b.text) {
		return a.decimal().Cmp(b.decimal())
	}
	return order
}

func negate(it Item) Item {
	switch {
	case it.typ == double:
		return Double(-it.number)
	case it.text == nil:
		return whole(-it.number, it.typ)
	}
	d := it.decimal()
	return exact(d.Neg(d), it.typ)
}

// calculate applies an arithmetic operator to two numbers.
func (ev *Evaluator) calculate(a Item, op string, b Item) Item {
	typ := max(a.typ, b.typ)
	divides := op == "div" || op == "idiv" || op == "mod"
	if divides && b.number == 0 && b.text == nil && (typ != double || op == "idiv") {
		failAt(b.from(a), "division by zero")
	}
	if typ == double || a.text == nil && b.text == nil && op != "div" && op != "idiv" {
		n := calculateDoubles(a.number, op, b.number)
		switch {
		case op == "idiv":
			return ev.cast(Double(n).from(a), integer)
		case typ == double:
			return Double(n)
		case math.Abs(n) < maxWhole:
			return whole(n, typ)
		}
	}
	digits := int64(len(a.text) + len(b.text))
	ev.spend(16 + digits*(1+digits/64))
	ev.allocate(int(digits))
	x, y, result, c := a.decimal(), b.decimal(), new(apd.Decimal), exactContext(apd.RoundDown)
	var err error
	switch op {
	case "+":
		_, err = c.Add(result, x, y)
	case "-":
		_, err = c.Sub(result, x, y)
	case "*":
		_, err = c.Mul(result, x, y)
	case "mod":
		_, err = c.Rem(result, x, y)
	case "idiv":
		typ = integer
		_, err = c.QuoInteger(result, x, y)
	default:
		typ, result = decimal, quotient(x, y)
	}
	if err != nil {
		fail("%s %s %s is out of range", a, op, b)
	}
	return exact(result, typ)
}

func calculateDoubles(a float64, op string, b float64) float64 {
	switch op {
	case "+":
		return a + b
	case "-":
		return a - b
	case "*":
		return a * b
	case "mod":
		return math.Mod(a, b)
	}
	return a / b
}

// quotient divides to a fixed number of decimal places. apd's own division takes
// a number of significant digits instead.
func quotient(x, y *apd.Decimal) *apd.Decimal {
	places := quotientPlaces + max(0, y.Exponent-x.Exponent)
	var scaled, rest apd.BigInt
	scaled.Exp(apd.NewBigInt(10), apd.NewBigInt(int64(places+x.Exponent-y.Exponent)), nil)
	q := &apd.Decimal{Negative: x.Negative != y.Negative, Exponent: -places}
	q.Coeff.QuoRem(scaled.Mul(&scaled, &x.Coeff), &y.Coeff, &rest)
	if rest.Add(&rest, &rest).Cmp(&y.Coeff) > 0 {
		q.Coeff.Add(&q.Coeff, apd.NewBigInt(1))
	}
	return q
}

// roundTo rounds a number to some decimal places, and keeps its type.
func roundTo(it Item, places int, rounding apd.Rounder) Item {
	d := new(apd.Decimal)
	switch {
	case it.typ != double:
		d = it.decimal()
	case it.isNaN() || math.IsInf(it.number, 0):
		return it
	default: // 2.675e0 is a little below 2.675, and must round as what it is
		_, _, _ = d.SetString(strconv.FormatFloat(it.number, 'e', 60, 64))
	}
	if d = quantize(d, places, rounding); it.typ != double {
		return exact(d, it.typ)
	}
	n, _ := d.Float64() // it overflows to infinity
	return Double(math.Copysign(n, it.number))
}

func quantize(d *apd.Decimal, places int, rounding apd.Rounder) *apd.Decimal {
	exponent := int32(-max(min(places, maxDigits), -maxDigits))
	if d.Exponent >= exponent {
		return d
	}
	var unit, rest apd.BigInt
	unit.Exp(apd.NewBigInt(10), apd.NewBigInt(int64(exponent-d.Exponent)), nil)
	rounded := &apd.Decimal{Negative: d.Negative, Exponent: exponent}
	rounded.Coeff.QuoRem(&d.Coeff, &unit, &rest)
	if rest.Sign() != 0 && rounding.ShouldAddOne(&rounded.Coeff, d.Negative, rest.Add(&rest, &rest).Cmp(&unit)) {
		rounded.Coeff.Add(&rounded.Coeff, apd.NewBigInt(1))
	}
	return rounded
}

// halfUpwards is the rounding of round(), which takes -2.5 to -2.
func halfUpwards(it Item) apd.Rounder {
	if it.number < 0 {
		return apd.RoundHalfDown
	}
	return apd.RoundHalfUp
}
