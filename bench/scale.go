package main

import (
	"bytes"
	"fmt"
	"runtime"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
)

// workloads returns both streams with some number of queries. Those take long to
// draw, so the last ones are kept.
func (b *bench) workloads(queries int) ([]*workload, error) {
	if b.loads != nil && len(b.loads[0].queries) == queries {
		return b.loads, nil
	}
	news, err := newsWorkload(queries)
	if err != nil {
		return nil, err
	}
	feeds, err := b.feedWorkload(queries)
	b.loads = []*workload{news, feeds}
	return b.loads, err
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// scale measures the index alone: reading and evaluating messages that it has
// not seen before.
func (b *bench) scale() error {
	loads, err := b.workloads(b.most)
	if err != nil {
		return err
	}
	table("Reading and evaluating one message", "stream", "queries", "matches", "a message", "against 1,000", "parse and insert", "memory a query")
	for _, w := range loads {
		var base time.Duration
		for n := baseQueries; n <= len(w.queries); n *= 10 {
			before, start := liveBytes(), time.Now()
			index, err := indexOf(w.queries[:n])
			if err != nil {
				return err
			}
			insert := time.Since(start) / time.Duration(n)
			// The first message builds the guards, which is part of inserting.
			start = time.Now()
			if _, _, err := evaluateAll(index, [][]byte{[]byte("<a/>")}); err != nil {
				return err
			}
			insert += time.Since(start) / time.Duration(n)
			if _, _, err := evaluateAll(index, w.earlier); err != nil {
				return err
			}
			runtime.GC()
			cost, matches, err := evaluateAll(index, w.messages)
			if err != nil {
				return err
			}
			if n == baseQueries {
				base = cost
			}
			memory := (liveBytes() - before) / float64(n)
			runtime.KeepAlive(index)
			row(w.name, fmt.Sprint(n), fmt.Sprint(matches), duration(cost), fmt.Sprintf("%.1fx", float64(cost)/float64(base)),
				fmt.Sprintf("%.1f µs", insert.Seconds()*1e6), fmt.Sprintf("%.0f B", memory))
		}
	}
	return nil
}

// evaluateAll returns the mean time and matches of a message.
func evaluateAll(index *sqit.Index, messages [][]byte) (time.Duration, int, error) {
	start, matches := time.Now(), 0
	for _, m := range messages {
		doc, err := codec.Read(bytes.NewReader(m), codec.Options{})
		if err != nil {
			return 0, 0, err
		}
		matches += len(index.Evaluate(doc))
	}
	return time.Since(start) / time.Duration(len(messages)), matches / len(messages), nil
}
