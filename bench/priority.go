package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/peer"
)

// priority measures how long two peers with the same query wait for a large document,
// on a channel with many other queries. One of the two has priority.
func (b *bench) priority() error {
	const query = `/site/people/person[@id="person0"]/name`
	document, err1 := os.ReadFile(filepath.Join(b.data, xmarkFile))
	others, err2 := os.ReadFile(filepath.Join(b.data, values10k))
	dtd, err3 := os.ReadFile(filepath.Join(b.data, "xmark/auction.dtd"))
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	queries := slices.Compact(slices.Sorted(strings.Lines(string(others))))
	table("From storing XMark 11 MB to a result, beside `values-10k`", "queries", "without priority", "with priority")
	for _, name := range []string{"as written", "rewritten"} {
		schema := dtd
		if name == "as written" {
			schema = nil
		}
		waits, err := b.priorityRun(document, schema, query, queries)
		if err != nil {
			return err
		}
		row(name, duration(middle(waits[0])), duration(middle(waits[1])))
	}
	return nil
}

func (b *bench) priorityRun(document, schema []byte, query string, others []string) (waits [2][]time.Duration, err error) {
	n, err := b.network()
	if err != nil {
		return waits, err
	}
	defer n.close()
	if schema != nil {
		if err := n.SetSchema(n.ctx, channel, schema); err != nil {
			return waits, err
		}
	}
	got := [2]*arrivals{newArrivals(), newArrivals()}
	config := func(a *arrivals, priority bool) peer.Config {
		return peer.Config{Servers: n.Addrs()[:1], Handle: a.handle, Priority: priority}
	}
	// The others are only told of matches, so that their deliveries take little of the processors.
	crowd := config(newArrivals(), false)
	crowd.NotifyOnly = true
	if err := errors.Join(n.join(crowd, others...), n.join(config(got[0], false), query), n.join(config(got[1], true), query)); err != nil {
		return waits, err
	}
	for run := range b.runs + 1 { // the first builds the indexes
		if err := n.publish(document); err != nil {
			return waits, err
		}
		stored := time.Now()
		for i, a := range got {
			wait, err := a.await(n.ctx, stored, expected{results: 1, items: 1})
			if err != nil {
				return waits, err
			} else if run > 0 {
				waits[i] = append(waits[i], wait[0])
			}
		}
	}
	return waits, nil
}
