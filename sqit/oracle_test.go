package sqit

import (
	"flag"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

var oraclePairs = flag.Int("pairs", 6000, "how many random pairs of query and document to compare with libxml2")

func readForTest(t testing.TB, xml string, o codec.Options) *codec.Document {
	t.Helper()
	doc, err := codec.Read(strings.NewReader(xml), o)
	if err != nil {
		t.Fatalf("%.200s: %v", xml, err)
	}
	return doc
}

func evaluateAlone(q *sxp.Query, doc *codec.Document, budget int64) Result {
	return resultOf(eval.New(doc, budget), q, doc)
}

func answerOf(doc *codec.Document, r Result) oracle.Answer {
	if r.Err != nil {
		return oracle.Answer("error " + r.Err.Error())
	}
	var namespaces []string
	for _, a := range r.Atoms {
		if a.Kind != "namespace" {
			return oracle.Answer(a.Kind + " " + a.Text)
		}
		namespaces = append(namespaces, a.Name+"="+a.Text)
	}
	return oracle.Nodes(doc, r.Nodes, namespaces)
}

// evaluateBy is Evaluate with or without the streamIndex, whatever the sizes.
func evaluateBy(ix *Index, doc *codec.Document, streamed bool) []Match {
	e := ix.begin(doc)
	defer e.end()
	e.streamed = streamed
	return e.run()
}

func resultsOf(ix *Index, doc *codec.Document, streamed bool) map[ID]Result {
	results := map[ID]Result{}
	for _, m := range evaluateBy(ix, doc, streamed) {
		results[m.ID] = m.Result
	}
	return results
}

// The index answers from the rewritten patterns and evaluateAlone from the
// syntax, so this checks the rewriting too.
func TestAgreesWithLibxml2(t *testing.T) {
	const queriesPerDocument = 100
	libxml2 := oracle.New(t)
	wrong, exact, empty := 0, 0, 0
	for seed := range uint64(*oraclePairs / queriesPerDocument) {
		random := oracle.NewRandom(seed)
		random.Plain = seed%4 == 0
		xml := random.Document()
		var options codec.Options
		if seed%3 == 0 {
			options.BlockSize = 100
		}
		doc, index := readForTest(t, xml, options), New()
		var texts []string
		var queries []*sxp.Query
		var ids []ID
		for range queriesPerDocument {
			q := parseForTest(t, random.Query())
			texts, queries, ids = append(texts, q.String()), append(queries, q), append(ids, index.Insert(q))
		}
		fresh, walked := resultsOf(index, doc, true), resultsOf(index, doc, false)
		index.stream = nil
		if seed%2 == 0 { // as among very many queries, when what occurs together is checked too
			index.stream = newStreamIndex(index.queries, ^interval(0))
			index.stream.watching += 1 << 20
		}
		for range 10 {
			resultsOf(index, readForTest(t, random.Document(), options), true)
		}
		used := resultsOf(index, doc, true)
		for i, want := range libxml2.Evaluate(xml, texts) {
			got := []oracle.Answer{
				answerOf(doc, evaluateAlone(queries[i], doc, math.MaxInt64)),
				answerOf(doc, walked[ids[i]]), answerOf(doc, fresh[ids[i]]), answerOf(doc, used[ids[i]]),
			}
			if slices.ContainsFunc(got, func(a oracle.Answer) bool { return a != want }) {
				t.Errorf("seed %d: %s\non %s\nlibxml2: %s\nalone, by the trie, as a first and as a later message: %q", seed, texts[i], xml, want, got)
				if wrong++; wrong == 20 {
					t.FailNow()
				}
			}
			if ok, _ := queries[i].Exact(); ok {
				exact++
			}
			if want == "nodes []" {
				empty++
			}
		}
	}
	t.Logf("of %d pairs, %d had an exact query and %d an empty result", *oraclePairs, exact, empty)
}
