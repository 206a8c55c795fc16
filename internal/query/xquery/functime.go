package xquery

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func (l library) addTimeFunctions() {
	for typ := dateTime; typ <= timeOfDay; typ++ {
		l.addFunctionsOf(typ)
	}
	l.addDurationFunctions()
	l.add("implicit-timezone", 0, 0, 0, func(c call) { c.result(Item{typ: dayTimeDuration}) })
	l.add("dateTime", 2, 2, 0, func(c call) {
		day, hasDay := c.typed(0, date)
		clock, hasClock := c.typed(1, timeOfDay)
		if c.result(); !hasDay || !hasClock {
			return
		} else if day.hasZone && clock.hasZone && day.zone != clock.zone {
			failAt(day, "dateTime() got a date and a time in different zones")
		}
		d, t := day.time(), clock.time()
		zone := time.FixedZone("", 60*int(cmp.Or(day.zone, clock.zone)))
		joined := time.Date(d.Year(), d.Month(), d.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), zone)
		c.result(moment(joined, dateTime, day.hasZone || clock.hasZone))
	})
	l.add("now", 0, 0, readsClock, func(c call) { c.result(Double(xpath.Seconds(c.Now))) })
	l.add("epoch", 1, 1, 0, func(c call) {
		it, _ := c.atom(0)
		c.spend(int64(32 + len(it.text)))
		c.result(Double(xpath.ParseTime(it.bytes())))
	})
	l.add("parse-ietf-date", 1, 1, 0, func(c call) {
		if it, present := c.typed(0, text); present {
			c.spend(int64(32 + len(it.text)))
			seconds := xpath.ParseTime(it.text)
			if math.IsNaN(seconds) {
				failAt(it, "%.40q is not a date and time", it.text)
			}
			c.result(utcItem(time.UnixMilli(int64(math.Round(1000 * seconds)))))
		}
	})
}

// addFunctionsOf adds the functions that are named after a type of date or time.
func (l library) addFunctionsOf(typ itemType) {
	name := typeNames[typ]
	l.add("current-"+name, 0, 0, readsClock, func(c call) { c.result(moment(c.Now.UTC(), typ, true)) })
	component := func(part string, of func(time.Time) Item) {
		l.add(part+"-from-"+name, 1, 1, 0, func(c call) {
			if it, present := c.typed(0, typ); present {
				c.result(of(it.time()))
			}
		})
	}
	if typ != timeOfDay {
		component("year", func(t time.Time) Item { return intItem(t.Year()) })
		component("month", func(t time.Time) Item { return intItem(int(t.Month())) })
		component("day", func(t time.Time) Item { return intItem(t.Day()) })
	}
	if typ != date {
		component("hours", func(t time.Time) Item { return intItem(t.Hour()) })
		component("minutes", func(t time.Time) Item { return intItem(t.Minute()) })
		component("seconds", func(t time.Time) Item { return decimalSeconds(int64(t.Second()), int64(t.Nanosecond())) })
	}
	l.add("timezone-from-"+name, 1, 1, 0, func(c call) {
		it, _ := c.typed(0, typ)
		if c.result(); it.hasZone {
			c.result(Item{typ: dayTimeDuration, number: 60 * float64(it.zone)})
		}
	})
	l.add("adjust-"+name+"-to-timezone", 1, 2, 0, func(c call) {
		if it, present := c.typed(0, typ); present {
			c.result(c.adjust(it))
		}
	})
	l.add("format-"+name, 2, 2, notNumeric, func(c call) {
		if it, present := c.typed(0, typ); present {
			c.newText(formatTime(it, string(c.text(1))))
		}
	})
}

// adjust moves a date or time to the zone in the second argument. An empty
// argument takes its zone away.
func (c call) adjust(it Item) Item {
	offset, hasZone := Item{}, true
	if c.given(1) {
		offset, hasZone = c.typed(1, dayTimeDuration)
	}
	if math.Abs(offset.number) > 60*maxZone || int(offset.number)%60 != 0 || offset.nanos != 0 || offset.months != 0 {
		fail("%s is not a time zone", offset)
	}
	zone := time.FixedZone("", int(offset.number))
	if hasZone && it.hasZone {
		return moment(it.time().In(zone), it.typ, true)
	}
	return moment(onClock(it.time(), zone), it.typ, hasZone)
}

func (l library) addDurationFunctions() {
	for i, part := range []string{"years", "months", "days", "hours", "minutes", "seconds"} {
		l.add(part+"-from-duration", 1, 1, 0, func(c call) {
			it, present := c.typed(0, duration)
			if !present {
				return
			}
			months, seconds, nanos, sign := it.magnitude()
			if part == "seconds" {
				c.result(decimalSeconds(sign*(seconds%60), sign*nanos))
			} else {
				c.result(Integer(sign * [...]int64{months / 12, months % 12, seconds / secondsPerDay, seconds / 3600 % 24, seconds / 60 % 60}[i]))
			}
		})
	}
}

// formatTime fills in a picture such as "[Y]-[M01]-[D01] [H01]:[m01]".
func formatTime(it Item, picture string) (out []byte) {
	for picture != "" {
		if strings.HasPrefix(picture, "[[") || strings.HasPrefix(picture, "]]") {
			out, picture = append(out, picture[0]), picture[2:]
		} else if picture[0] != '[' {
			out, picture = append(out, picture[0]), picture[1:]
		} else if marker, rest, closed := strings.Cut(picture[1:], "]"); closed && marker != "" {
			out, picture = append(out, formatComponent(it, marker)...), rest
		} else {
			fail("a picture has a [ that starts no component")
		}
	}
	return out
}

func formatComponent(it Item, marker string) string {
	t, form := it.time(), marker[1:]
	if it.typ == date && strings.Contains("Hhms", marker[:1]) || it.typ == timeOfDay && strings.Contains("YMDdWF", marker[:1]) {
		fail("%s has no component [%.40s]", it.typ, marker)
	}
	switch marker {
	case "MNn":
		return t.Month().String()
	case "F", "FNn":
		return t.Weekday().String()
	case "Z":
		if !it.hasZone {
			return ""
		}
		return t.Format("-07:00")
	case "m", "s":
		form = "01"
	}
	_, week := t.ISOWeek()
	n, known := map[byte]int{'Y': t.Year(), 'M': int(t.Month()), 'D': t.Day(), 'd': t.YearDay(), 'W': week,
		'H': t.Hour(), 'h': (t.Hour()+11)%12 + 1, 'm': t.Minute(), 's': t.Second()}[marker[0]]
	if !known || strings.Trim(form, "01") != "" {
		fail("the component [%.40s] is not supported in a picture", marker)
	} else if marker[0] == 'Y' && len(form) == 2 {
		n %= 100
	}
	return fmt.Sprintf("%0*d", len(form), n)
}
