package xquery

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cockroachdb/apd/v3"
)

// A date or time without a zone is taken to be in UTC.

const (
	secondsPerDay = 86400
	maxZone       = 14 * 60
	// These bound a duration, far beyond the years that a date may have.
	maxSeconds = 1 << 48
	maxMonths  = 1 << 27
)

// time returns a date or time in its own zone.
func (it Item) time() time.Time {
	t := time.Unix(int64(it.number), int64(it.nanos))
	if it.zone == 0 {
		return t.UTC()
	}
	return t.In(time.FixedZone("", 60*int(it.zone)))
}

// moment returns what a type keeps of t. XQuery compares dates at their
// midnights, and times on the last day of 1972.
func moment(t time.Time, typ itemType, hasZone bool) Item {
	switch typ {
	case date:
		t = time.Date(t.Year(), t.Month(), t.Day(), 0, 0, 0, 0, t.Location())
	case timeOfDay:
		t = time.Date(1972, 12, 31, t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), t.Location())
	}
	if t.Year() < 1 || t.Year() > 9999 {
		fail("a date lies outside the years 1 to 9999")
	}
	_, offset := t.Zone()
	return Item{typ: typ, number: float64(t.Unix()), nanos: int32(t.Nanosecond()), zone: int16(offset / 60), hasZone: hasZone}
}

func utcItem(t time.Time) Item { return moment(t.UTC(), dateTime, true) }

// onClock returns the time in a zone that a clock shows as it shows t.
func onClock(t time.Time, zone *time.Location) time.Time {
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), zone)
}

func layoutOf(typ itemType) string {
	switch typ {
	case date:
		return time.DateOnly
	case timeOfDay:
		return time.TimeOnly
	}
	return "2006-01-02T15:04:05"
}

func parseMoment(s string, typ itemType) (Item, bool) {
	layout, zone := layoutOf(typ), time.UTC
	s, hasZone := strings.CutSuffix(s, "Z")
	if at := len(s) - len("+00:00"); !hasZone && at >= len(layout) && (s[at] == '+' || s[at] == '-') {
		t, err := time.Parse("-07:00", s[at:])
		_, offset := t.Zone()
		if err != nil || max(offset, -offset) > 60*maxZone {
			return Item{}, false
		}
		s, zone, hasZone = s[:at], time.FixedZone("", offset), true
	}
	if len(s) < len(layout) || len(s) > len(layout) && s[len(layout)] != '.' {
		return Item{}, false
	}
	days := 0
	if before, isMidnight := strings.CutSuffix(s, "24:00:00"); isMidnight {
		s, days = before+"00:00:00", 1
	}
	t, err := time.ParseInLocation(layout, s, zone)
	if err != nil || typ != timeOfDay && t.Year() == 0 {
		return Item{}, false
	}
	return moment(t.AddDate(0, 0, days), typ, hasZone), true
}

func formatMoment(it Item) string {
	layout := layoutOf(it.typ)
	if it.typ != date {
		layout += ".999999999"
	}
	if it.hasZone {
		layout += "Z07:00"
	}
	return it.time().Format(layout)
}

var durationSyntax = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(-?)P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.(\d+))?S)?)?$`)
})

func parseDuration(s string, typ itemType) (Item, bool) {
	fields := durationSyntax().FindStringSubmatch(s)
	if fields == nil || strings.HasSuffix(s, "P") || strings.HasSuffix(s, "T") ||
		typ == dayTimeDuration && fields[2]+fields[3] != "" || typ == yearMonthDuration && strings.ContainsAny(s, "DT") {
		return Item{}, false
	}
	fields[8] = (fields[8] + "000000000")[:9]
	field := func(i int) float64 {
		n, _ := strconv.ParseFloat(fields[1]+"0"+fields[i], 64) // an overflow is refused below
		return n
	}
	return makeDuration(typ, 12*field(2)+field(3), secondsPerDay*field(4)+3600*field(5)+60*field(6)+field(7), int64(field(8))), true
}

func makeDuration(typ itemType, months, seconds float64, nanos int64) Item {
	seconds, nanos = seconds+float64(nanos/1e9), nanos%1e9
	if nanos < 0 {
		seconds, nanos = seconds-1, nanos+1e9
	}
	if math.Abs(months) > maxMonths || math.Abs(seconds) > maxSeconds {
		fail("a duration is too long")
	}
	return Item{typ: typ, months: int32(months), number: seconds, nanos: int32(nanos)}
}

// magnitude returns a duration's parts without their sign, and the sign.
func (it Item) magnitude() (months, seconds, nanos, sign int64) {
	sign = 1
	if it.months < 0 || it.number < 0 {
		it, sign = makeDuration(it.typ, -float64(it.months), -it.number, -int64(it.nanos)), -1
	}
	return int64(it.months), int64(it.number), int64(it.nanos), sign
}

func formatDuration(it Item) string {
	months, seconds, nanos, sign := it.magnitude()
	field := func(n int64, unit string) string {
		if n == 0 {
			return ""
		}
		return strconv.FormatInt(n, 10) + unit
	}
	last := field(seconds%60, "S")
	if nanos > 0 {
		last = strings.TrimRight(fmt.Sprintf("%d.%09d", seconds%60, nanos), "0") + "S"
	}
	s := field(months/12, "Y") + field(months%12, "M") + field(seconds/secondsPerDay, "D") +
		strings.TrimSuffix("T"+field(seconds/3600%24, "H")+field(seconds/60%60, "M")+last, "T")
	switch {
	case s == "" && it.typ == yearMonthDuration:
		return "P0M"
	case s == "":
		return "PT0S"
	case sign < 0:
		return "-P" + s
	}
	return "P" + s
}

// decimalSeconds joins seconds and nanoseconds in one decimal.
func decimalSeconds(seconds, nanos int64) Item {
	d := new(apd.Decimal)
	_, _ = exactContext(apd.RoundDown).Add(d, apd.New(seconds, 0), apd.New(nanos, -9)) // both are small
	return exact(d, decimal)
}

// length returns a duration as a number of months or of seconds.
func (it Item) length() Item {
	if it.typ == yearMonthDuration {
		return Integer(int64(it.months))
	}
	return decimalSeconds(int64(it.number), int64(it.nanos))
}

// durationOfLength is the inverse of length.
func (ev *Evaluator) durationOfLength(n Item, typ itemType) Item {
	if typ == yearMonthDuration {
		return makeDuration(typ, roundTo(n, 0, halfUpwards(n)).number, 0, 0)
	}
	seconds := roundTo(n, 0, apd.RoundFloor)
	nanos := ev.calculate(ev.calculate(n, "-", seconds), "*", Integer(1e9))
	return makeDuration(typ, 0, seconds.number, int64(math.Round(nanos.number)))
}

// shift adds a duration to a date or time, or with a sign of -1 subtracts it. A
// month after 31 January is the last day of February.
func shift(at, by Item, sign int) Item {
	t := at.time()
	if by.months != 0 {
		first := t.AddDate(0, sign*int(by.months), 1-t.Day())
		t = first.AddDate(0, 0, min(t.Day(), first.AddDate(0, 1, -1).Day())-1)
	}
	shifted := time.Unix(t.Unix()+int64(sign)*int64(by.number), int64(t.Nanosecond()+sign*int(by.nanos)))
	return moment(shifted.In(t.Location()), at.typ, at.hasZone)
}

// calculateTimes applies an arithmetic operator where an operand is not a number.
func (ev *Evaluator) calculateTimes(a Item, op string, b Item) Item {
	measurable := func(it Item) bool { return it.typ == dayTimeDuration || it.typ == yearMonthDuration }
	if op == "+" && b.typ.isMoment() && measurable(a) || op == "*" && measurable(b) && a.typ.isNumber() {
		a, b = b, a
	}
	adds := op == "+" || op == "-"
	switch {
	case a.typ.isMoment() && a.typ == b.typ && op == "-":
		return makeDuration(dayTimeDuration, 0, a.number-b.number, int64(a.nanos-b.nanos))
	case a.typ.isMoment() && adds && measurable(b) && (a.typ != timeOfDay || b.typ == dayTimeDuration):
		if op == "-" {
			return shift(a, b, -1)
		}
		return shift(a, b, 1)
	case measurable(a) && a.typ == b.typ && adds:
		return ev.durationOfLength(ev.calculate(a.length(), op, b.length()), a.typ)
	case measurable(a) && a.typ == b.typ && op == "div":
		return ev.calculate(a.length(), op, b.length())
	case measurable(a) && b.typ.isNumber() && (op == "*" || op == "div"):
		return ev.durationOfLength(ev.calculate(a.length(), op, ev.cast(b, decimal)), a.typ)
	case a.typ == duration || b.typ == duration:
		failAt(a.from(b), "%q does not take an xs:duration: use xs:dayTimeDuration or xs:yearMonthDuration", op)
	}
	failAt(a.from(b), "%q cannot be applied to %s and %s", op, a.typ, b.typ)
	return Item{}
}
