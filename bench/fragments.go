package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const fragmentSize = 20_000

// fragments prints the tables for docs/internals/measurements.md. Times are within this
// process, from the bytes of a .twc file to the answers.
func (b *bench) fragments() error {
	name, err := b.xmark()
	if err != nil {
		return err
	}
	xml, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	f := fragmented{bench: b, xml: xml}
	if f.whole, err = f.cut(codec.Cutting{}); err != nil {
		return err
	}
	for _, part := range []func() error{f.headers, b.cutFeeds, f.cutting, f.matching, b.pipedQueries, b.smallDevice} {
		if err := part(); err != nil {
			return err
		}
	}
	return nil
}

type fragmented struct {
	*bench
	xml, whole []byte
}

func (f *fragmented) cut(cutting codec.Cutting, queries ...*sxp.Query) ([]byte, error) {
	var demands []sqit.Demand
	for _, q := range queries {
		demands = append(demands, sqit.Demand{Query: q, Frequency: 1})
	}
	var packed bytes.Buffer
	err := sqit.Cut(&packed, bytes.NewReader(f.xml), codec.Options{Cutting: cutting}, demands)
	return packed.Bytes(), err
}

// A reading is one way to answer some queries, and what that took.
type reading struct {
	file     []byte
	schedule sqit.Schedule

	times       []time.Duration
	opened, all int
}

func (r *reading) time() time.Duration { return slices.Sorted(slices.Values(r.times))[len(r.times)/2] }

func (r *reading) answer(queries []*sxp.Query, want sqit.Want) (string, error) {
	start, index := time.Now(), sqit.New()
	for _, q := range queries {
		index.Insert(q)
	}
	sieve := index.Sieve(func(sqit.ID) sqit.Want { return want }, r.schedule)
	doc, err := codec.Read(bytes.NewReader(r.file), codec.Options{Sift: sieve.Sift})
	if err != nil {
		return "", err
	}
	var answers []byte
	for _, m := range sieve.Merge(index.Evaluate(doc)) {
		if want == sqit.WantNodes {
			for item := range m.Items(doc) {
				answers = item.AppendXML(answers)
			}
		} else if m.True() {
			answers = fmt.Append(answers, m.ID, " ")
		}
	}
	r.times = append(r.times, time.Since(start))
	r.opened, r.all = sieve.Fragments()
	return string(answers), doc.Err()
}

// compare has the readings take turns, and checks that they agree.
func (f *fragmented) compare(queries []*sxp.Query, want sqit.Want, readings ...*reading) error {
	for range min(f.runs, 7) {
		var first string
		for i, r := range readings {
			answers, err := r.answer(queries, want)
			if err != nil {
				return err
			} else if i == 0 {
				first = answers
			} else if answers != first {
				return fmt.Errorf("the answers to %s differ", queries)
			}
		}
	}
	return nil
}

func parseQueries(texts ...string) ([]*sxp.Query, error) {
	queries := make([]*sxp.Query, len(texts))
	for i, text := range texts {
		var err error
		if queries[i], err = sxp.Parse(text, nil); err != nil {
			return nil, err
		}
	}
	return queries, nil
}

func percent(part, whole int) string { return fmt.Sprintf("%.2f%%", 100*float64(part)/float64(whole)) }

func (f *fragmented) headers() error {
	queries, err := parseQueries(`/site/regions/africa/item/name`, `/site/people/person[@id="person1234"]/name`, `//item[@id="item900"]`, `/site/people/person/homepage`)
	if err != nil {
		return err
	}
	columns := []string{"header", "file", "fragments", "the largest", "headers"}
	for _, q := range queries {
		columns = append(columns, "`"+q.String()+"`")
	}
	table("XMark in fragments of 20 kB: shares of the XML, and of the fragments read", columns...)
	for detail, name := range []string{codec.AllPaths: "paths", codec.Prefix: "prefix", codec.PrefixLevel: "level"} {
		file, err := f.cut(codec.Cutting{MaxSize: fragmentSize, Detail: codec.Detail(detail)})
		if err != nil {
			return err
		}
		headers, largest := 0, 0
		doc, err := codec.Read(bytes.NewReader(file), codec.Options{Sift: func(f *codec.Fragment) (bool, error) {
			headers = f.Directory.Packed
			return true, nil
		}})
		if err != nil {
			return err
		}
		for _, block := range doc.Blocks() {
			largest = max(largest, block.FragmentSize())
		}
		cells := []string{"`" + name + "`", percent(len(file), len(f.xml)), fmt.Sprint(len(doc.Blocks())), fmt.Sprint(largest), percent(headers, len(f.xml))}
		for i := range queries {
			r := &reading{file: file}
			if err := f.compare(queries[i:i+1], sqit.WantNodes, &reading{file: f.whole}, r); err != nil {
				return err
			}
			cells = append(cells, percent(r.opened, r.all))
		}
		row(cells...)
	}
	return nil
}

// kimAndKang reads the queries of Table 2 from their paper.
func (f *fragmented) kimAndKang() ([]*sxp.Query, error) {
	papers, _ := filepath.Glob(filepath.Join(f.data, paperText)) // check has found one
	text, err := os.ReadFile(papers[0])
	if err != nil {
		return nil, err
	}
	var texts []string
	for _, line := range regexp.MustCompile(`(?m)^Q [^\t]*\t(/.*)$`).FindAllStringSubmatch(string(text), 20) {
		texts = append(texts, strings.NewReplacer("“", `"`, "”", `"`).Replace(line[1]))
	}
	if len(texts) < 20 {
		return nil, fmt.Errorf("%s has %d queries, and not 20", papers[0], len(texts))
	}
	return parseQueries(texts...)
}

// atRepeats makes a fragment of each element that can occur twice in its parent.
func (f *fragmented) atRepeats() ([]byte, error) {
	doc, err := codec.Read(bytes.NewReader(f.xml), codec.Options{})
	if err != nil {
		return nil, err
	}
	cutting := codec.Cutting{MaxSize: fragmentSize, Paths: doc.Paths(), Rules: make([]codec.Rule, len(doc.Paths()))}
	for id, p := range cutting.Paths {
		cutting.Rules[id].Group = cutting.Rules[p.Parent].Group
		nodes := doc.Nodes(codec.PathID(id))
		for i := 1; i < len(nodes) && p.Kind == codec.Element; i++ {
			if doc.Tree().Parent(nodes[i]) == doc.Tree().Parent(nodes[i-1]) {
				cutting.Rules[id] = codec.Rule{Group: id, Alone: true}
			}
		}
	}
	return f.cut(cutting)
}

func (f *fragmented) cutting() error {
	queries, err := f.kimAndKang()
	if err != nil {
		return err
	}
	repeats, err := f.atRepeats()
	if err != nil {
		return err
	}
	bySize, err := f.cut(codec.Cutting{MaxSize: fragmentSize})
	if err != nil {
		return err
	}
	forAll, err := f.cut(codec.Cutting{MaxSize: fragmentSize}, queries...)
	if err != nil {
		return err
	}
	names := []string{"at every repeated element", "by size alone", "for all 20 queries", "for the one query", "not cut"}
	times, fragments := make([]time.Duration, len(names)), make([]int, len(names))
	for i, q := range queries {
		forOne, err := f.cut(codec.Cutting{MaxSize: fragmentSize}, q)
		if err != nil {
			return err
		}
		readings := []*reading{{file: repeats}, {file: bySize}, {file: forAll}, {file: forOne}, {file: f.whole}}
		if err := f.compare(queries[i:i+1], sqit.WantNodes, readings...); err != nil {
			return err
		}
		for j, r := range readings {
			times[j], fragments[j] = times[j]+r.time(), fragments[j]+r.all
		}
	}
	table("Kim and Kang's 20 queries, each alone", "cut", "fragments", "mean time", "less than the first")
	for i, name := range names {
		row(name, fmt.Sprint(fragments[i]/len(queries)), duration(times[i]/time.Duration(len(queries))), fmt.Sprintf("%.0f%%", 100-100*times[i].Seconds()/times[0].Seconds()))
	}
	return nil
}

// Half of these match and half do not. Each half has a path, a //, and two twigs.
var booleans = [2][]string{
	{
		`/site/closed_auctions/closed_auction/annotation/description/parlist`,
		`//profile[@income>100000]`,
		`/site[people/person/watches/watch]/regions/europe/item[quantity>1]/mailbox/mail`,
		`/site[regions//item[quantity>2]][open_auctions/open_auction[initial>300]/bidder]/catgraph/edge`,
	}, {
		`/site/people/person[profile/age>200]`,
		`//bidder[increase<0]`,
		`/site[regions//item[quantity>0]]/categories/category[name<0]`,
		`/site[open_auctions/open_auction[bidder]/current>5000]/closed_auctions/closed_auction[quantity>100]`,
	},
}

func (f *fragmented) matching() error {
	file, err := f.cut(codec.Cutting{MaxSize: fragmentSize})
	if err != nil {
		return err
	}
	ways := []struct {
		name string
		reading
	}{
		{"not cut", reading{file: f.whole}},
		{"not cut, from XML", reading{file: f.xml}},
		{"most critical (the default)", reading{file: file}},
		{"most specific", reading{file: file, schedule: sqit.Schedule{Policy: sqit.MostSpecific}}},
		{"maximal matching", reading{file: file, schedule: sqit.Schedule{Policy: sqit.MaximalMatching}}},
		{"topological", reading{file: file, schedule: sqit.Schedule{Policy: sqit.Topological}}},
		{"reverse topological", reading{file: file, schedule: sqit.Schedule{Policy: sqit.ReverseTopological}}},
		{"default, keeping redundant work", reading{file: file, schedule: sqit.Schedule{KeepRedundant: true}}},
		{"default, keeping unnecessary work", reading{file: file, schedule: sqit.Schedule{KeepUnnecessary: true}}},
		{"default, a window of 16", reading{file: file, schedule: sqit.Schedule{Window: 16}}},
	}
	paper, err := os.ReadFile(filepath.Join(f.data, paper1k))
	if err != nil {
		return err
	}
	many := strings.Split(string(paper), "\n")
	// A column is the mean over some sets of queries.
	columns := [][][]string{slices.Collect(slices.Chunk(booleans[0], 1)), slices.Collect(slices.Chunk(booleans[1], 1)), {many[:10]}, {many[:60]}, {many[:1000]}}
	cells := make([][]string, len(ways))
	for _, sets := range columns {
		times, opened := make([]time.Duration, len(ways)), make([]int, len(ways))
		for _, texts := range sets {
			queries, err := parseQueries(texts...)
			if err != nil {
				return err
			}
			readings := make([]*reading, len(ways))
			for i, way := range ways {
				readings[i] = &way.reading
			}
			if err := f.compare(queries, sqit.WantMatch, readings...); err != nil {
				return err
			}
			for i, r := range readings {
				times[i], opened[i] = times[i]+r.time(), opened[i]+r.opened
			}
		}
		for i := range ways {
			cells[i] = append(cells[i], fmt.Sprintf("%s, %.1fx, %d", duration(times[i]/time.Duration(len(sets))), times[0].Seconds()/times[i].Seconds(), opened[i]/len(sets)))
		}
	}
	table("Matching: time, speed against the first row, and fragments read", "schedule", "a query that matches", "one that does not", "10 together", "60", "1,000")
	for i, way := range ways {
		row(append([]string{way.name}, cells[i]...)...)
	}
	return nil
}
