package xpath

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestParseTime(t *testing.T) {
	const noon = 1772366400 // 2026-03-01T12:00:00Z
	for want, texts := range map[float64][]string{
		noon: {
			" 2026-03-01T12:00:00Z\n", "2026-03-01t12:00z", "2026-03-01 12:00:00", "2026-03-01T12", "2026-03-01T13:00+01", "2026-03-01T06:30:00-0530",
			"2026-03-01 13:00:00 +01:00", "20260301T120000Z", "2026-W09-7T12:00", "2026-060T12:00", "2026-03-01T11:59:60Z", "2026-03-01T12:00:00-00:00",
			"Sun, 01 Mar 2026 12:00:00 +0000 (UTC)", "sunday,1 MARCH 26 4:00 pst", "Sunday, 01-Mar-26 12:00:00 GMT", "01 Mar 2026 13:00:00 GMT+0100",
			"20260301120000", "202603011300 BST", "2026030112 +0000", "20260301070000 -0500",
		},
		noon + 0.25:  {"2026-03-01T12:00:00.25Z", "2026-03-01T12:00:00,250000000000Z"},
		noon + 1800:  {"2026-03-01T12.5Z"},
		noon - 43200: {"2026-03-01", "2026-03", "202603", "20260301", "2026-02-28T24:00:00", "2026-03-01Z", "1 Mar 2026"},
		noon - 25200: {"2026-03-01-05:00"},
		-86400:       {"1969-12-31", "31 Dec 69 00:00 UT"},
		1767225600:   {"2026"},
	} {
		for _, text := range texts {
			if got := ParseTime([]byte(text)); got != want {
				t.Errorf("%q: got %f, want %f", text, got, want)
			}
		}
	}
	for _, text := range []string{
		"", "12", "2026-13", "2026-02-29", "2026-00-10", "2026-03-01T25:00", "2026-03-01T24:01", "2026-03-01T12:61", "2026-03-01T", "2026-03-01T12:",
		"2026-03-01T12:00:00.", "2026-03-01T12:00+1", "2026-03-01T12:00+25:00", "2026-3-1", "03/01/2026", "1701011212", "2026-366", "2026-W54-1",
		"1 Foo 2026", "Foo, 1 Mar 2026", "1 Mar 2026 12:00 IST", "1 Mar 2026 1:00 PM", "32 Mar 2026", "1 Mar 202", "2026030112000000", "2026-03-01 and more",
	} {
		if got := ParseTime([]byte(text)); !math.IsNaN(got) {
			t.Errorf("%q: got %f", text, got)
		}
	}
}

func TestParseTimeReadsWhatGoWrites(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 3000 {
		at := time.Unix(rng.Int64N(8e9)-2e9, 0).In(time.FixedZone("", (rng.IntN(96)-44)*900))
		for _, layout := range []string{time.RFC3339, time.RFC1123Z, "20060102150405 -0700", "2006-002T150405-0700"} {
			text := []byte(at.Format(layout))
			if got := ParseTime(text); got != Seconds(at) {
				t.Fatalf("%s: got %f, want %d", text, got, at.Unix())
			}
			text[rng.IntN(len(text))] = byte(rng.Uint32())
			ParseTime(text[:rng.IntN(len(text)+1)]) // must not panic
		}
	}
}
