package sqit

import (
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/sxp"
)

// unpruned evaluates each node on the whole document, and only then keeps what
// lies within its parent's results. Nothing below an empty result is skipped.
func unpruned(m *matcher, n *node, set, reachable codec.Selection) (count int) {
	for b := n.ends; b != nil; b = b.next {
		count += set.Count()
	}
	depth := len(m.sets)
	for _, child := range n.children {
		m.left, m.sets, m.found = math.MaxInt64, m.sets[:depth], m.found[:0]
		if child.cond != nil {
			m.filter(reachable, child.cond)
			count += unpruned(m, child, m.filter(set, child.cond), reachable)
			continue
		}
		step := child.link.Step
		var anywhere codec.Selection
		for _, path := range m.targets(0, &sxp.Step{Test: step.Test, Descendant: true}) {
			anywhere = append(anywhere, codec.PathRuns{Path: path, Runs: m.all(path)})
		}
		count += unpruned(m, child, m.step(set, &step), anywhere)
	}
	return count
}

var xmarkFolder = flag.String("xmark", "", "the folder with the inputs of BenchmarkIdeas")

// BenchmarkIdeas switches off one idea of the paper at a time. Each run starts
// from the bytes of a .twc file and parsed queries, and counts all results.
func BenchmarkIdeas(b *testing.B) {
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	folder := *xmarkFolder
	if folder == "" {
		folder = testenv.Shared(b, "data/xmark")
	}
	zipped, err := os.ReadFile(filepath.Join(folder, "xmark-11mb.xml.gz"))
	check(err)
	var twc bytes.Buffer
	check(codec.Compress(&twc, bytes.NewReader(zipped), codec.Options{}))
	open := func() *codec.Document { return readForTest(b, twc.String(), codec.Options{}) }
	total := func(matches []Match) (count int) {
		for _, m := range matches {
			count += m.Count()
		}
		return count
	}
	for _, work := range []string{"paper-1k", "values-10k"} {
		text, err := os.ReadFile(filepath.Join(folder, work+".xpath"))
		check(err)
		together := New()
		var apart []*Index
		var queries []*sxp.Query
		for line := range strings.Lines(string(text)) {
			q, own := parseForTest(b, line), New()
			together.Insert(q)
			own.Insert(q)
			queries, apart = append(queries, q), append(apart, own)
		}
		want := total(together.Evaluate(open()))
		run := func(name string, count func() int) {
			b.Run(work+"/"+name, func(b *testing.B) {
				for b.Loop() {
					if got := count(); got != want {
						b.Fatalf("%d results, want %d", got, want)
					}
				}
			})
		}
		run("everything", func() int { return total(together.Evaluate(open())) })
		run("decompressed_first", func() int {
			var xml strings.Builder
			check(codec.Decompress(&xml, bytes.NewReader(twc.Bytes()), codec.Options{}))
			return total(together.Evaluate(readForTest(b, xml.String(), codec.Options{})))
		})
		run("no_pruning", func() int {
			m := newMatcher(newDocumentContext(open()))
			root := codec.Selection{{Path: 0, Runs: m.all(0)}}
			return unpruned(m, together.root, root, root)
		})
		run("no_sharing", func() (count int) {
			doc := open()
			for _, own := range apart {
				count += total(own.Evaluate(doc))
			}
			return count
		})
		run("node_by_node", func() (count int) {
			doc := open()
			for _, q := range queries {
				count += evaluateAlone(q, doc, DefaultBudget).Count()
			}
			return count
		})
	}
}

var streamFolder = flag.String("streams", "", "a folder for BenchmarkIdeasOnMessages, with a folder of *.xml and queries.xpath for each stream")

// BenchmarkIdeasOnMessages evaluates a stream once, on an index that has seen none
// of it. The time is that of a message, without reading it.
func BenchmarkIdeasOnMessages(b *testing.B) {
	if *streamFolder == "" {
		b.Skip("bench/ makes the streams")
	}
	lists, _ := filepath.Glob(filepath.Join(*streamFolder, "*", "queries.xpath"))
	for _, list := range lists {
		ix, docs := streamIn(b, filepath.Dir(list))
		want := 0
		run := func(name string, precision interval, evaluate func(*codec.Document) []Match) {
			b.Run(fmt.Sprint(filepath.Base(filepath.Dir(list)), "/", name), func(b *testing.B) {
				for b.Loop() {
					b.StopTimer()
					ix.stream = newStreamIndex(ix.queries, precision)
					b.StartTimer()
					got := 0
					for _, doc := range docs {
						got += len(evaluate(doc))
					}
					if want = cmp.Or(want, got); got != want {
						b.Fatalf("%d matches, want %d", got, want)
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds()/int64(b.N*len(docs))), "ns/op")
			})
		}
		run("everything", ^interval(0), ix.Evaluate)
		run("no_intervals", 0, ix.Evaluate)
		run("no_paths_kept", ^interval(0), func(doc *codec.Document) []Match {
			ix.stream.known.forget()
			return ix.Evaluate(doc)
		})
		run("shared_prefixes_alone", 0, func(doc *codec.Document) []Match { return evaluateBy(ix, doc, false) })
	}
}

func streamIn(b *testing.B, folder string) (ix *Index, docs []*codec.Document) {
	read := func(name string) string {
		data, err := os.ReadFile(name)
		if err != nil {
			b.Fatal(err)
		}
		return string(data)
	}
	ix = New()
	for line := range strings.Lines(read(filepath.Join(folder, "queries.xpath"))) {
		ix.Insert(parseForTest(b, line))
	}
	names, _ := filepath.Glob(filepath.Join(folder, "*.xml"))
	for _, name := range names {
		docs = append(docs, readForTest(b, read(name), codec.Options{}))
	}
	return ix, docs
}
