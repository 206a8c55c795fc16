package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// paperChunks is the number of chunks with which eXtract did best.
const paperChunks = 5

// university has the structure of eXtract's first scenario.
const university = `<!ELEMENT db (student+, professor+, assistant+, secretary+, lecturer+)>
<!ENTITY % person "(name, email?, url?, link?)">
<!ELEMENT student %person;> <!ELEMENT professor %person;> <!ELEMENT assistant %person;>
<!ELEMENT secretary %person;> <!ELEMENT lecturer %person;>
<!ENTITY % id "id ID #REQUIRED">
<!ATTLIST student %id;> <!ATTLIST professor %id;> <!ATTLIST assistant %id;> <!ATTLIST secretary %id;> <!ATTLIST lecturer %id;>
<!ELEMENT name (#PCDATA)> <!ELEMENT email (#PCDATA)> <!ELEMENT url (#PCDATA)> <!ELEMENT link (#PCDATA)>
<!ATTLIST url href CDATA #REQUIRED> <!ATTLIST link manager IDREF #IMPLIED subordinates IDREFS #IMPLIED>`

// A scenario is a stored document, its schema and the queries that wait for it.
type scenario struct {
	name    string
	dtd     []byte
	twc     []byte
	queries []string
}

// A chunking evaluates a document, and reports each lot of results as it has them.
type chunking func(doc *codec.Document, ready func([]sqit.Match))

func (b *bench) chunks() error {
	scenarios, err := b.scenarios()
	if err != nil {
		return err
	}
	table("Chunked against whole, from .twc in one process; eXtract reports up to 71% less time",
		"workload", "evaluation", "time", "against whole", "first results")
	var checks [][]string
	for _, s := range scenarios {
		check, err := b.chunkScenario(s)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		checks = append(checks, check)
	}
	table("What a schema costs", "workload", "validating the document", "rewriting a query", "patterns a query", "never match")
	for _, check := range checks {
		row(check...)
	}
	return nil
}

func compressed(xml []byte) ([]byte, error) {
	var twc bytes.Buffer
	err := codec.Compress(&twc, bytes.NewReader(xml), codec.Options{})
	return twc.Bytes(), err
}

func (b *bench) scenarios() ([]scenario, error) {
	if err := os.WriteFile(b.file("university.dtd"), []byte(university), 0o600); err != nil {
		return nil, err
	}
	maker, err := generate.FromDTD(os.DirFS(b.scratch), "university.dtd", "")
	if err != nil {
		return nil, err
	}
	var xml bytes.Buffer
	if err := maker.Write(&xml, generate.Shape{Seed: 1, Size: 4_850_000}); err != nil {
		return nil, err
	}
	docs, err := parseAll([][]byte{xml.Bytes()})
	if err != nil {
		return nil, err
	}
	twc, err := compressed(xml.Bytes())
	if err != nil {
		return nil, err
	}
	// The chances are for each step, and give about the paper's 30% of queries.
	mix := generate.Mix{Seed: 1, Count: 2000, MinSteps: 2, MaxSteps: 3, Descendant: 0.13, Predicate: 0.15}
	all := []scenario{{"university 4.85 MB, 2,000 queries", []byte(university), twc, generate.Queries(docs, mix)}}

	files := map[string][]byte{"auction.dtd": nil, "xmark-11mb.xml.gz": nil, "paper-1k.xpath": nil, "values-10k.xpath": nil}
	for name := range files {
		if files[name], err = os.ReadFile(filepath.Join(b.data, "xmark", name)); err != nil {
			return nil, err
		}
	}
	twc, err = compressed(files["xmark-11mb.xml.gz"])
	for _, name := range []string{"paper-1k", "values-10k"} {
		all = append(all, scenario{"XMark 11 MB, `" + name + "`", files["auction.dtd"], twc, slices.Collect(strings.Lines(string(files[name+".xpath"])))})
	}
	return all, err
}

func indexAll(queries []*sxp.Query, opts ...sqit.Option) *sqit.Index {
	index := sqit.New(opts...)
	for _, q := range queries {
		index.Insert(q)
	}
	return index
}

func whole(queries []*sxp.Query) chunking {
	index := indexAll(queries)
	return func(doc *codec.Document, ready func([]sqit.Match)) { ready(index.Evaluate(doc)) }
}

func inChunks(queries []*sxp.Query) chunking {
	return indexAll(queries, sqit.WithChunks(paperChunks)).EvaluateChunks
}

// cutOut makes a document of each chunk, as eXtract does. A query with several
// patterns is evaluated on the whole, so that its results need no merging.
func cutOut(queries []*sxp.Query) chunking {
	var single, rest []*sxp.Query
	for _, q := range queries {
		if len(q.Patterns()) == 1 {
			single = append(single, q)
		} else {
			rest = append(rest, q)
		}
	}
	chunks := indexAll(single, sqit.WithChunks(paperChunks)).Chunks()
	indexes := make([]*sqit.Index, len(chunks))
	for i, c := range chunks {
		if indexes[i] = sqit.New(); len(c.Prefix) == 0 {
			indexes[i] = indexAll(rest)
		}
		for _, id := range c.Queries {
			indexes[i].Insert(single[id])
		}
	}
	return func(doc *codec.Document, ready func([]sqit.Match)) {
		turn := make(chan struct{}, 1)
		parallel.For(len(chunks), func(i int) {
			part := doc
			if len(chunks[i].Prefix) > 0 {
				var blocks []*codec.Block
				for at, share := range doc.Split(chunks[i].Select(doc)) {
					if len(share) > 0 {
						blocks = append(blocks, doc.Blocks()[at].Cut(share).Block)
					}
				}
				var err error
				if part, err = codec.Assemble(blocks, codec.Limits{}); err != nil {
					return // the chunk is empty, or else the counts will differ
				}
			}
			matches := indexes[i].Evaluate(part)
			turn <- struct{}{}
			ready(matches)
			<-turn
		})
	}
}

func middle(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/2]
}

// chunkScenario prints a scenario's rows, and returns its row of the second table.
func (b *bench) chunkScenario(s scenario) ([]string, error) {
	schema, err := sxp.ParseSchema(s.dtd)
	if err != nil {
		return nil, err
	}
	plain, rewritten := make([]*sxp.Query, len(s.queries)), make([]*sxp.Query, len(s.queries))
	for i, text := range s.queries {
		if plain[i], err = sxp.Parse(text, nil); err != nil {
			return nil, err
		}
	}
	start, patterns, impossible := time.Now(), 0, 0
	for i, q := range plain {
		var never string
		if rewritten[i], never = schema.Rewrite(q); never != "" {
			impossible++
		}
		patterns += len(rewritten[i].Patterns())
	}
	rewriting := time.Since(start) / time.Duration(len(plain))

	ways := []struct {
		name        string
		evaluate    chunking
		total, lead []time.Duration
	}{
		{name: "whole", evaluate: whole(plain)},
		{name: "chunks", evaluate: inChunks(plain)},
		{name: "whole, rewritten", evaluate: whole(rewritten)},
		{name: "chunks, rewritten", evaluate: inChunks(rewritten)},
		{name: "chunks cut out, rewritten", evaluate: cutOut(rewritten)},
	}
	var validating []time.Duration
	want := -1
	for range b.runs { // in turns, so that other load falls on all alike
		for i := range ways {
			runtime.GC()
			w, start, count := &ways[i], time.Now(), 0
			doc, err := codec.Read(bytes.NewReader(s.twc), codec.Options{})
			if err != nil {
				return nil, err
			}
			w.evaluate(doc, func(matches []sqit.Match) {
				if len(w.lead) == len(w.total) && len(matches) > 0 {
					w.lead = append(w.lead, time.Since(start))
				}
				for _, m := range matches {
					count += m.Count()
				}
			})
			if w.total = append(w.total, time.Since(start)); count == 0 || want >= 0 && count != want {
				return nil, fmt.Errorf("%s gives %d results, and whole %d", w.name, count, want)
			}
			want = count
		}
		start := time.Now()
		doc, err := codec.Read(bytes.NewReader(s.twc), codec.Options{})
		if err == nil {
			err = validate.Document(schema.Model(), doc)
		}
		if validating = append(validating, time.Since(start)); err != nil {
			return nil, err
		}
	}
	for _, w := range ways {
		row(s.name, w.name, duration(middle(w.total)), fmt.Sprintf("%+.0f%%", 100*(float64(middle(w.total))/float64(middle(ways[0].total))-1)), duration(middle(w.lead)))
	}
	return []string{s.name, duration(middle(validating)), fmt.Sprintf("%d µs", rewriting.Microseconds()),
		fmt.Sprintf("%.1f", float64(patterns)/float64(len(plain))), fmt.Sprint(impossible)}, nil
}
