package xquery

import (
	"math"
	"regexp"
	"strings"
	"sync"

	"github.com/cockroachdb/apd/v3"

	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/query/eval"
)

func (l library) addNumberFunctions() {
	l.add("number", 1, 1, basic|defaultsToContext, func(c call) { c.result(Double(c.anyNumber(0))) })
	unary := func(name string, most int, apply func(c call, it Item) Item) {
		l.add(name, 1, most, 0, func(c call) {
			if it, present := c.typed(0, double); present {
				c.result(apply(c, it))
			}
		})
	}
	unary("abs", 1, func(_ call, it Item) Item {
		if math.Signbit(it.number) {
			return negate(it)
		}
		return it
	})
	unary("floor", 1, func(c call, it Item) Item { return c.round(it, math.Floor, apd.RoundFloor) })
	unary("ceiling", 1, func(c call, it Item) Item { return c.round(it, math.Ceil, apd.RoundCeiling) })
	unary("round", 2, func(c call, it Item) Item { return c.round(it, eval.Round, halfUpwards(it)) })
	unary("round-half-to-even", 2, func(c call, it Item) Item { return c.round(it, math.RoundToEven, apd.RoundHalfEven) })
	l.add("format-number", 2, 2, notNumeric, func(c call) {
		it, present := c.typed(0, double)
		if !present {
			it = Double(math.NaN())
		}
		c.newText([]byte(c.formatNumber(it, string(c.text(1)))))
	})
	l.add("distance-km", 4, 4, 0, func(c call) { c.result(Double(geo.DistanceKm(c.point(0), c.point(2)))) })
}

// anyNumber returns an argument as number() takes it: what is no number is NaN.
func (c call) anyNumber(arg int) float64 {
	it, _ := c.atom(arg)
	if n, ok := c.tryCast(it, double); ok {
		return n.number
	}
	return math.NaN()
}

func (c call) point(firstArg int) geo.Point {
	return geo.Point{Lat: c.anyNumber(firstArg), Lon: c.anyNumber(firstArg + 1)}
}

// round rounds to the places in the second argument, or else to a whole number.
func (c call) round(it Item, whole func(float64) float64, rounding apd.Rounder) Item {
	places := 0
	if c.given(1) {
		places = c.integer(1)
	} else if it.typ == double {
		return Double(whole(it.number))
	}
	c.spend(int64(64 + len(it.text) + min(max(-places, 0), maxDigits)))
	return roundTo(it, places, rounding)
}

// A picture is a prefix, whole digits, decimal places and a suffix.
var numberPicture = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^([^#0-9.,;]*)([#,]*[0,]*)(?:\.(0*)(#*))?([^#0-9.,;]*)$`)
})

func (c call) formatNumber(it Item, picture string) string {
	parts := numberPicture().FindStringSubmatch(picture)
	if parts == nil || len(picture) > maxDigits || !strings.ContainsAny(picture, "#0") || strings.HasSuffix(parts[2], ",") {
		fail(`format-number() does not support the picture %.40q: it takes the likes of "#,##0.00" and "0%%"`, picture)
	}
	c.spend(int64(256 + len(picture) + len(it.text)))
	prefix, wholePicture, places, suffix := parts[1], parts[2], len(parts[3]), parts[5]
	if it.isNaN() {
		return "NaN"
	} else if strings.Contains(prefix+suffix, "%") {
		it = c.calculate(it, "*", Integer(100))
	}
	if math.Signbit(it.number) {
		it, prefix = negate(it), "-"+prefix
	}
	if math.IsInf(it.number, 0) && it.typ == double {
		return prefix + "Infinity" + suffix
	}
	whole, fraction, _ := strings.Cut(roundTo(c.cast(it, decimal), places+len(parts[4]), apd.RoundHalfEven).String(), ".")
	fraction += strings.Repeat("0", max(0, places-len(fraction)))
	if whole == "0" && fraction != "" {
		whole = ""
	}
	whole = strings.Repeat("0", max(0, strings.Count(wholePicture, "0")-len(whole))) + whole
	if comma := strings.LastIndex(wholePicture, ","); comma >= 0 {
		group := len(wholePicture) - comma - 1
		for i := len(whole) - group; i > 0; i -= group {
			whole = whole[:i] + "," + whole[i:]
		}
	}
	return prefix + strings.TrimSuffix(whole+"."+fraction, ".") + suffix
}
