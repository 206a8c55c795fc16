package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
)

// journeyMessages makes a message of each record in the versions of a DATEX II feed of
// journey times, as its publisher would push it: inside its own version's envelope.
func (b *bench) journeyMessages() (messages [][]byte, err error) {
	versions, err := b.versionsOf("datex-journeytimes", 30)
	const open, shut = "<elaboratedData ", "</elaboratedData>"
	for _, v := range versions {
		first, last := bytes.Index(v, []byte(open)), bytes.LastIndex(v, []byte(shut))+len(shut)
		for record := range bytes.SplitAfterSeq(v[first:last], []byte(shut)) {
			if len(record) > 0 {
				messages = append(messages, slices.Concat(v[:first], bytes.TrimSpace(record), v[last:]))
			}
		}
	}
	return messages, err
}

// valueQueries returns distinct queries that select a record by one of its values, or by
// a range of one. Together they give about resultsEach results a message.
func valueQueries(messages [][]byte, count, resultsEach int) ([]string, error) {
	r := rand.New(rand.NewPCG(1, 1))
	fields := []string{"travelTime", "freeFlowTravelTime", "normallyExpectedTravelTime"}
	values := map[string][]float64{}
	for _, name := range fields {
		pattern := regexp.MustCompile("<" + name + ">([0-9.]+)<")
		for _, m := range messages {
			if found := pattern.FindSubmatch(m); found != nil {
				value, err := strconv.ParseFloat(string(found[1]), 64)
				if err != nil {
					return nil, err
				}
				values[name] = append(values[name], value)
			}
		}
		slices.Sort(values[name])
	}
	distinct := map[string]bool{}
	var queries []string
	for len(queries) < count {
		name := fields[r.IntN(len(fields))]
		sorted := values[name]
		// Half of the queries are ranges, and those bring nearly all of the results.
		width := 2 * resultsEach * len(sorted) / count * 9 / 10
		from := r.IntN(len(sorted) - width)
		q := fmt.Sprintf("//*:elaboratedData[*/*:%s=%v]", name, sorted[from])
		if len(queries)%2 == 0 {
			q = fmt.Sprintf("//*:elaboratedData[*/*:%s>=%v][*/*:%[1]s<%[3]v]", name, sorted[from], sorted[from+width])
		}
		if !distinct[q] {
			distinct[q], queries = true, append(queries, q)
		}
	}
	return queries, nil
}
