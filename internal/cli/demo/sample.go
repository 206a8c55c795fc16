package demo

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// Sample fills the feed with bulletins of an invented coastal region: warnings,
// ferries and river gauges. Each changes a few records of the one before. They are the
// same on every run.
func (f *Feed) Sample() error {
	f.title = "a coastal region's warnings, ferries and river gauges, changing a little each time"
	for i := range 10 {
		if err := f.Add(bulletin(i), codec.Options{}); err != nil {
			return err
		}
	}
	return f.subscribe(nil,
		"/bulletin/warnings",
		"/bulletin/warnings/warning[@level>=2]",
		"/bulletin/warnings/warning[@level>=3]",
		"/bulletin/warnings/warning[@level=4]/headline",
		"/bulletin/warnings/warning[hazard='flood']",
		"/bulletin/ferries/sailing",
		"/bulletin/ferries/sailing",
		"/bulletin/ferries/sailing[from='Saltwick']",
		"/bulletin/ferries/sailing[delay>10]",
		"/bulletin/rivers/gauge",
		"/bulletin/rivers/gauge[@river='Wend']",
		"/bulletin[warnings/warning/@level=4]/rivers/gauge/reading",
	)
}

// renewedEvery is how many bulletins a record lasts.
const renewedEvery = 6

func bulletin(number int) *bytes.Buffer {
	start := time.Date(2025, 11, 3, 6, 0, 0, 0, time.UTC)
	var random *rand.Rand
	var now time.Time
	// nextRecord goes back to the bulletin in which the record was last renewed.
	record := 0
	nextRecord := func() {
		record++
		renewed := number - (number+record)%renewedEvery
		random, now = rand.New(rand.NewPCG(uint64(record), uint64(renewed))), start.Add(time.Duration(renewed)*time.Minute)
	}
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	town := func() string {
		return pick("Saltwick", "Marram", "Tern Point", "Eelby", "Nether Shingle", "Cockle Bay", "Withy Quay", "Samphire")
	}
	clock := func(minutes int) string { return now.Add(time.Duration(minutes) * time.Minute).Format(time.RFC3339) }
	b := new(bytes.Buffer)
	fmt.Fprintf(b, "<bulletin issued=%q>\n<warnings>\n", start.Add(time.Duration(number)*time.Minute).Format(time.RFC3339))
	for range 60 {
		nextRecord()
		hazard, area := pick("flood", "gale", "fog", "ice", "surge"), town()
		fmt.Fprintf(b, `<warning id="%08x" level="%d"><hazard>%s</hazard><area>%s</area><until>%s</until>`+
			"<headline>Risk of %s %s %s</headline><position>%.4f %.4f</position><advice>%s</advice></warning>\n",
			random.Uint32(), 1+random.IntN(4), hazard, area, clock(random.IntN(900)), hazard, pick("north of", "south of", "in", "off"), area,
			54+random.Float64(), random.Float64(), pick("Keep away from the sea wall.", "Travel only if you must.", "Move cars to high ground.", "Secure boats and loose gear."))
	}
	b.WriteString("</warnings>\n<ferries>\n")
	for range 80 {
		nextRecord()
		fmt.Fprintf(b, `<sailing number="%d"><from>%s</from><to>%s</to><departs>%s</departs><delay>%d</delay><seats>%d</seats></sailing>`+"\n",
			1000+random.IntN(9000), town(), town(), clock(random.IntN(600)), random.IntN(30), random.IntN(240))
	}
	b.WriteString("</ferries>\n<rivers>\n")
	for i := range 30 {
		nextRecord()
		fmt.Fprintf(b, `<gauge id="g%d" river="%s">`, i, [...]string{"Wend", "Lode", "Sallow"}[i%3])
		for step := range 6 {
			fmt.Fprintf(b, `<reading time="%s">%.3f</reading>`, clock(10*(step-5)), 1+3*random.Float64())
		}
		b.WriteString("</gauge>\n")
	}
	b.WriteString("</rivers>\n</bulletin>\n")
	return b
}
