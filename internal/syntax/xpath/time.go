package xpath

import (
	"bytes"
	"math"
	"time"
)

// ParseTime is epoch(): the seconds since 1970 of a time in the form of ISO 8601,
// RFC 822 or XMLTV. A time without a zone is in UTC. Anything else is NaN.
func ParseTime(text []byte) float64 {
	text = bytes.Trim(text, " \t\r\n")
	for _, read := range [...]func(timeReader) (timeReader, bool){readISO, readDigitsOnly, readRFC822} {
		r, ok := read(timeReader{rest: text, month: 1, day: 1})
		if ok && r.readZone() && len(r.rest) == 0 {
			return r.seconds()
		}
	}
	return math.NaN()
}

// Seconds returns a time as epoch() and now() give it.
func Seconds(t time.Time) float64 { return float64(t.Unix()) + float64(t.Nanosecond())/1e9 }

// timeReader holds the text that is still to be read, and the parts read so far.
type timeReader struct {
	rest                 []byte
	year, month, day     int
	hour, minute, second int
	fraction             float64 // in seconds
	offset               int     // of the zone, in minutes east
}

func (r *timeReader) seconds() float64 {
	date := time.Date(r.year, time.Month(r.month), r.day, 0, 0, 0, 0, time.UTC)
	endOfDay := r.hour == 24 && r.minute == 0 && r.second == 0 && r.fraction == 0
	if int(date.Month()) != r.month || date.Day() != r.day || r.hour > 23 && !endOfDay || r.minute > 59 || r.second > 60 {
		return math.NaN()
	}
	return float64(date.Unix()+int64(r.hour*3600+(r.minute-r.offset)*60+r.second)) + r.fraction
}

// readISO reads 2026-03-01T12:00:00.5, or less of it, or the date as 2026-W09-7 or
// 2026-060. With a T, the dashes and colons may be left out.
func readISO(r timeReader) (timeReader, bool) {
	if !r.number(4, &r.year) {
		return r, false
	}
	dashes := r.accept("-")
	var ok bool
	switch {
	case r.accept("W"):
		ok = r.readWeekDate()
	case dashes && r.digits() == 3:
		ok = r.number(3, &r.day) && r.setDate(time.Date(r.year, 1, r.day, 0, 0, 0, 0, time.UTC))
	case dashes && len(r.rest) == 2:
		ok = r.number(2, &r.month)
	default:
		ok = r.number(2, &r.month) && (!dashes || r.accept("-")) && r.number(2, &r.day)
	}
	if ok && len(r.rest) > 1 && isDigit(r.rest[1]) && (r.accept("Tt") || dashes && r.accept(" ")) {
		ok = r.readClock()
	}
	return r, ok
}

// setDate takes a date of the year already read.
func (r *timeReader) setDate(t time.Time) bool {
	r.month, r.day = int(t.Month()), t.Day()
	return t.Year() == r.year
}

func (r *timeReader) readWeekDate() bool {
	var week, weekday int
	if !r.number(2, &week) {
		return false
	}
	r.accept("-")
	if !r.number(1, &weekday) || weekday < 1 || weekday > 7 {
		return false
	}
	fourth := time.Date(r.year, 1, 4, 0, 0, 0, 0, time.UTC) // always in week 1
	date := fourth.AddDate(0, 0, (week-1)*7+weekday-1-(int(fourth.Weekday())+6)%7)
	_, found := date.ISOWeek()
	r.year = date.Year()
	return r.setDate(date) && found == week
}

// readClock reads 12, 12:00 or 12:00:00, with or without colons, and any fraction
// of the last part.
func (r *timeReader) readClock() bool {
	hourDigits := 2
	if r.digits() == 1 && len(r.rest) > 1 && r.rest[1] == ':' {
		hourDigits = 1
	}
	if !r.number(hourDigits, &r.hour) {
		return false
	}
	unit := 3600.0
	for _, part := range [...]*int{&r.minute, &r.second} {
		if !r.accept(":") && r.digits() == 0 {
			break
		}
		if !r.number(2, part) {
			return false
		}
		unit /= 60
	}
	if !r.accept(".,") {
		return true
	}
	count, fraction := r.digits(), 0
	kept := min(count, 9)
	r.number(kept, &fraction)
	r.rest, r.fraction = r.rest[count-kept:], unit*float64(fraction)/powersOfTen[kept]
	return count > 0
}

// readDigitsOnly reads XMLTV's YYYYMMDDhhmmss, or the start of it. Ten digits alone
// are not read, since they are more likely a count of seconds.
func readDigitsOnly(r timeReader) (timeReader, bool) {
	count := r.digits()
	if count%2 != 0 || count == 10 && len(r.rest) == 10 || !r.number(4, &r.year) {
		return r, false
	}
	for _, part := range [...]*int{&r.month, &r.day, &r.hour, &r.minute, &r.second} {
		r.number(2, part)
	}
	return r, count >= 8 || len(r.rest) == 0 || r.rest[0] == ' ' // 2026-13 is no year with a zone
}

// readRFC822 reads "Sun, 01 Mar 2026 12:00:00". The weekday, seconds and the whole
// clock may be left out, and names may be written in full.
func readRFC822(r timeReader) (timeReader, bool) {
	if name := r.word(); len(name) > 0 {
		known := false
		for day := range time.Weekday(7) {
			known = known || abbreviates(name, day.String())
		}
		if !known {
			return r, false
		}
		r.accept(",")
		r.skipSpace()
	}
	if !r.number(min(max(r.digits(), 1), 2), &r.day) || !r.skipSpace() && !r.accept("-") {
		return r, false
	}
	name := r.word()
	for r.month <= 12 && !abbreviates(name, time.Month(r.month).String()) {
		r.month++
	}
	if r.month > 12 || !r.skipSpace() && !r.accept("-") {
		return r, false
	}
	switch count := r.digits(); {
	case count != 2 && count != 4 || !r.number(count, &r.year):
		return r, false
	case count == 2 && r.year < 50: // as RFC 2822 says
		r.year += 2000
	case count == 2:
		r.year += 1900
	}
	ok := !r.skipSpace() || r.digits() == 0 || r.readClock()
	return r, ok
}

func abbreviates(word []byte, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && bytes.EqualFold(word, []byte(name[:len(word)]))
}

// zoneOffset returns the minutes east of RFC 822's zone names, and of some others
// that feeds use. Names with several common meanings, such as IST, are left out.
func zoneOffset(name []byte) (minutes int, known bool) {
	for _, zone := range [...]struct {
		name  string
		hours float64
	}{
		{"Z", 0}, {"GMT", 0}, {"UT", 0}, {"UTC", 0},
		{"EST", -5}, {"EDT", -4}, {"CST", -6}, {"CDT", -5}, {"MST", -7}, {"MDT", -6}, {"PST", -8}, {"PDT", -7},
		{"AKST", -9}, {"AKDT", -8}, {"HST", -10},
		{"WET", 0}, {"WEST", 1}, {"BST", 1}, {"CET", 1}, {"CEST", 2}, {"EET", 2}, {"EEST", 3}, {"MSK", 3},
		{"JST", 9}, {"KST", 9}, {"AWST", 8}, {"ACST", 9.5}, {"ACDT", 10.5}, {"AEST", 10}, {"AEDT", 11}, {"NZST", 12}, {"NZDT", 13},
	} {
		if bytes.EqualFold(name, []byte(zone.name)) {
			return int(zone.hours * 60), true
		}
	}
	return 0, false
}

// readZone reads nothing, or a zone such as Z, EST, +01, +01:00 or GMT+0100, and
// then any comment in brackets.
func (r *timeReader) readZone() bool {
	r.skipSpace()
	if name := r.word(); len(name) > 0 {
		var known bool
		if r.offset, known = zoneOffset(name); !known {
			return false
		}
	}
	west := bytes.HasPrefix(r.rest, []byte("-"))
	if r.offset == 0 && r.accept("+-") {
		var hours, minutes int
		if !r.number(2, &hours) || (r.accept(":") || r.digits() > 0) && !r.number(2, &minutes) || hours > 23 || minutes > 59 {
			return false
		}
		if r.offset = hours*60 + minutes; west {
			r.offset = -r.offset
		}
	}
	if r.skipSpace() && bytes.HasPrefix(r.rest, []byte("(")) && bytes.HasSuffix(r.rest, []byte(")")) {
		r.rest = nil
	}
	return true
}

// digits returns how many digits are ahead.
func (r *timeReader) digits() (n int) {
	for n < len(r.rest) && isDigit(r.rest[n]) {
		n++
	}
	return n
}

// number reads a number of so many digits, or else changes nothing.
func (r *timeReader) number(digits int, into *int) bool {
	if r.digits() < digits {
		return false
	}
	*into = 0
	for _, c := range r.rest[:digits] {
		*into = *into*10 + int(c-'0')
	}
	r.rest = r.rest[digits:]
	return true
}

// accept passes over one byte, if it is among some.
func (r *timeReader) accept(among string) bool {
	if len(r.rest) == 0 || !bytes.ContainsAny(r.rest[:1], among) {
		return false
	}
	r.rest = r.rest[1:]
	return true
}

func (r *timeReader) skipSpace() (skipped bool) {
	for len(r.rest) > 0 && IsSpace(r.rest[0]) {
		r.rest, skipped = r.rest[1:], true
	}
	return skipped
}

func (r *timeReader) word() (letters []byte) {
	n := 0
	for n < len(r.rest) && r.rest[n]|0x20-'a' < 26 {
		n++
	}
	letters, r.rest = r.rest[:n], r.rest[n:]
	return letters
}
