package main

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// functions measures queries that differ only in a word, a time or a point, on
// generated CAP alerts. Only the first few match, which holds the matches level.
func (b *bench) functions() error {
	rng := rand.New(rand.NewPCG(1, 1))
	words := distinctWords(rng, 12_000)
	used, unused := words[:2000], words[2000:]
	var alerts [][]byte
	for range 200 {
		alerts = append(alerts, capAlert(rng, used))
	}
	word := func(i int) string {
		if i < 100 {
			return used[i]
		}
		return unused[i]
	}
	threeWords := func(i int) string { // word(i) and two that never occur
		return strings.Join([]string{unused[i] + "n", word(i), unused[len(unused)-1-i] + "s"}, "|")
	}
	table("Queries that differ in a constant, on CAP alerts", "query", "queries", "matches", "reading a message", "evaluating it", "both, against the fewer", "evaluating, against the fewer")
	for _, kind := range []struct {
		format    string
		few, many int
		constant  func(i int) string
	}{
		{"//*:info[contains(*:description, '%s')]", 100, 10_000, word},
		{`//*:info[matches(*:description, '\b%s\b', 'i')]`, 100, 10_000, word},
		{`//*:info[matches(*:description, '\b(%s)\b', 'i')]`, 100, 10_000, threeWords},
		{"//*:info[lower-case(*:event) = '%s']", 100, 10_000, word},
		{"//*:info[epoch(*:expires) > %s]", 1000, 100_000, func(i int) string { return fmt.Sprint(alertTime.Unix() + 60*int64(i-20)) }},
		{"//*:info[contains-point(*:area, %s)]", 1000, 100_000, func(i int) string {
			// Alerts reach from 6° to 15° east. Further subscribers live on both sides.
			lat, lon := 47+8*rng.Float64(), 6+9*rng.Float64()
			if i >= 1000 {
				lon += float64(18*(i%2) - 9)
			}
			return fmt.Sprintf("%.5f, %.5f", lat, lon)
		}},
	} {
		var queries []string
		for i := range kind.many {
			queries = append(queries, fmt.Sprintf(kind.format, kind.constant(i)))
		}
		var base messageCost
		for _, n := range []int{kind.few, kind.many} {
			cost, err := costOf(queries[:n], alerts)
			if err != nil {
				return err
			}
			if n == kind.few {
				base = cost
			}
			if cost.matches != base.matches || cost.matches == 0 {
				return fmt.Errorf("%s has %d matches and then %d", kind.format, base.matches, cost.matches)
			}
			row("`"+fmt.Sprintf(kind.format, "…")+"`", fmt.Sprint(n), fmt.Sprintf("%.1f", float64(cost.matches)/float64(len(alerts))),
				microseconds(cost.reading), microseconds(cost.evaluating),
				fmt.Sprintf("%.1fx", float64(cost.reading+cost.evaluating)/float64(base.reading+base.evaluating)),
				fmt.Sprintf("%.1fx", float64(cost.evaluating)/float64(base.evaluating)))
		}
	}
	return nil
}

func microseconds(d time.Duration) string { return fmt.Sprintf("%.1f µs", d.Seconds()*1e6) }

type messageCost struct {
	reading, evaluating time.Duration // the median for a message
	matches             int           // of all the messages
}

func costOf(queries []string, messages [][]byte) (cost messageCost, err error) {
	index, err := indexOf(queries)
	if err != nil {
		return cost, err
	}
	runtime.GC() // or one that building the index began could last through all the messages
	var reading, evaluating []time.Duration
	for _, m := range messages {
		start := time.Now()
		doc, err := codec.Read(bytes.NewReader(m), codec.Options{})
		if err != nil {
			return cost, err
		}
		read := time.Now()
		cost.matches += len(index.Evaluate(doc))
		reading, evaluating = append(reading, read.Sub(start)), append(evaluating, time.Since(read))
	}
	slices.Sort(reading)
	slices.Sort(evaluating)
	cost.reading, cost.evaluating = reading[len(messages)/2], evaluating[len(messages)/2]
	return cost, nil
}

// distinctWords are made of a few syllables, so that they share most of their
// beginnings. None holds another.
func distinctWords(rng *rand.Rand, n int) (words []string) {
	syllables := strings.Fields("ba de fi go hu ka le mi no pu ra se ti vo wu za")
	seen := map[string]bool{}
	for len(words) < n {
		var word string
		for range 4 {
			word += syllables[rng.IntN(len(syllables))]
		}
		if !seen[word] {
			words, seen[word] = append(words, word), true
		}
	}
	return words
}

var alertTime = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// capAlert has a description of 200 words, and a polygon of 40 corners over Germany.
func capAlert(rng *rand.Rand, words []string) []byte {
	alert := fmt.Appendf(nil, `<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>%d</identifier><sender>weather@example.org</sender>
<status>Actual</status><msgType>Alert</msgType><scope>Public</scope><info><category>Met</category><event>%s</event>
<urgency>Expected</urgency><severity>Moderate</severity><certainty>Likely</certainty><expires>%s</expires><description>`,
		rng.Uint32(), strings.ToUpper(words[rng.IntN(100)]), alertTime.Format(time.RFC3339))
	for range 200 {
		alert = append(append(alert, words[rng.IntN(len(words))]...), ' ')
	}
	alert = append(alert, "</description><area><areaDesc>A district</areaDesc><polygon>"...)
	lat, lon := 48+6*rng.Float64(), 7+7*rng.Float64()
	for corner := range 40 {
		north, east := math.Sincos(float64(corner) * 2 * math.Pi / 40)
		radius := 0.4 + 0.5*rng.Float64()
		alert = fmt.Appendf(alert, "%.4f,%.4f ", lat+radius*north, lon+radius*east)
	}
	return append(alert, "</polygon></area></info></alert>"...)
}
