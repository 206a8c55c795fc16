package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const (
	baseQueries = 1000
	minMessage  = 2_000
	maxMessage  = 20_000
)

// A workload is a stream of messages and distinct queries. Only the first
// baseQueries match any message, which holds the matches level as more are added.
type workload struct {
	name     string
	earlier  [][]byte // others of the stream, to warm up on
	messages [][]byte
	queries  []string
}

func parseAll(messages [][]byte) ([]*codec.Document, error) {
	docs := make([]*codec.Document, len(messages))
	for i, m := range messages {
		var err error
		if docs[i], err = codec.Read(bytes.NewReader(m), codec.Options{}); err != nil {
			return nil, err
		}
	}
	return docs, nil
}

func stories(firstSeed, n int) ([][]byte, error) {
	schema, all := generate.News(), make([][]byte, n)
	for i := range all {
		var story bytes.Buffer
		size := minMessage + int64(i*7919%(maxMessage-2*minMessage))
		if err := schema.Write(&story, generate.Shape{Seed: uint64(firstSeed + i), Size: size}); err != nil {
			return nil, err
		}
		all[i] = story.Bytes()
	}
	return all, nil
}

// newsWorkload draws its queries from other stories of the same recursive
// schema, so the ones that do not match fail by their structure or their values.
func newsWorkload(total int) (*workload, error) {
	messages, err := stories(0, 100)
	if err != nil {
		return nil, err
	}
	others, err := stories(len(messages), 3300)
	if err != nil {
		return nil, err
	}
	mix := generate.PaperMix()
	mix.Wildcard, mix.Descendant, mix.Predicate, mix.Nested = 0.2, 0.2, 0.1, 0.1
	w := &workload{name: "news", earlier: others[:300], messages: messages}
	return w, w.ask(others[300:], mix, total, func(q string, _ int) string { return q })
}

// feedWorkload has real alerts, news items and traffic reports. Its further
// queries test the same fields for values that do not occur.
func (b *bench) feedWorkload(total int) (*workload, error) {
	files, err := filepath.Glob(filepath.Join(b.data, feedFiles))
	w := &workload{name: "real feeds"}
	for i := 0; i < len(files) && err == nil; i++ {
		var data []byte
		if data, err = os.ReadFile(files[i]); len(data) >= minMessage && len(data) <= maxMessage {
			w.messages = append(w.messages, data)
		}
	}
	if err != nil {
		return nil, err
	} else if len(w.messages) < 6 {
		return nil, fmt.Errorf("%s has fewer than 6 feeds of 2 to 20 kB", b.data)
	}
	mix := generate.PaperMix()
	mix.Predicate = 0.5
	all := w.messages
	w.messages = nil
	for i := 0; i+1 < len(all); i += 2 {
		w.earlier, w.messages = append(w.earlier, all[i]), append(w.messages, all[i+1])
	}
	return w, w.ask(all, mix, total, func(q string, n int) string {
		at := strings.LastIndex(q, "']")
		if at < 0 {
			return q
		}
		return fmt.Sprint(q[:at], n, q[at:])
	})
}

// ask fills the workload's queries, with vary applied to all after the first.
func (w *workload) ask(samples [][]byte, mix generate.Mix, total int, vary func(q string, n int) string) error {
	from, err := parseAll(samples)
	if err != nil {
		return err
	}
	stream, err := parseAll(w.messages)
	if err != nil {
		return err
	}
	mix.Count, mix.Distinct = baseQueries, true
	w.queries = generate.Queries(from, mix)
	seen := map[string]bool{}
	for _, q := range w.queries {
		seen[q] = true
	}
	for mix.Count = 20_000; len(w.queries) < total; {
		mix.Seed++
		var fresh []string
		for _, q := range generate.Queries(from, mix) {
			if q = vary(q, len(seen)); !seen[q] {
				fresh, seen[q] = append(fresh, q), true
			}
		}
		index, err := indexOf(fresh)
		if err != nil {
			return err
		}
		for _, doc := range stream {
			for _, m := range index.Evaluate(doc) {
				fresh[m.ID] = ""
				index.Delete(m.ID)
			}
		}
		if fresh = slices.DeleteFunc(fresh, func(q string) bool { return q == "" }); len(fresh) == 0 {
			return fmt.Errorf("%s has only %d queries", w.name, len(w.queries))
		}
		w.queries = append(w.queries, fresh...)
	}
	w.queries = w.queries[:total]
	return nil
}

func indexOf(queries []string) (*sqit.Index, error) {
	index := sqit.New()
	for _, text := range queries {
		q, err := sxp.Parse(text, nil)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", text, err)
		}
		index.Insert(q)
	}
	return index, nil
}
