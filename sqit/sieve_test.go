package sqit

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

func cutForTest(t testing.TB, xml string, cutting codec.Cutting, demands ...Demand) (packed bytes.Buffer) {
	t.Helper()
	if err := Cut(&packed, strings.NewReader(xml), codec.Options{Level: codec.Fast, Cutting: cutting}, demands); err != nil {
		t.Fatalf("%v in %s", err, xml)
	}
	return packed
}

func fragmentsOf(t testing.TB, packed bytes.Buffer) (all []*codec.Fragment) {
	readForTest(t, packed.String(), codec.Options{Sift: func(f *codec.Fragment) (bool, error) {
		all = append(all, f)
		return false, nil
	}})
	return all
}

// cutAt has each element with one of some names start a fragment, and another
// start after it.
func cutAt(t testing.TB, xml string, detail codec.Detail, roots func(name string) bool) codec.Cutting {
	survey, err := codec.Survey(strings.NewReader(xml), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	cutting := codec.Cutting{MaxSize: 4000, Detail: detail, Paths: survey.Paths, Rules: make([]codec.Rule, len(survey.Paths))}
	for id, p := range survey.Paths {
		if cutting.Rules[id].Group = cutting.Rules[p.Parent].Group; p.Kind == codec.Element && roots(p.Local) {
			cutting.Rules[id] = codec.Rule{Group: id, Alone: true}
		}
	}
	return cutting
}

// sift shows a sieve the fragments in the order given, and evaluates what it keeps.
func sift(t testing.TB, ix *Index, sieve *Sieve, packed bytes.Buffer, arrivals []*codec.Fragment) (*codec.Document, map[ID]Result) {
	kept := map[int]bool{}
	for _, f := range arrivals {
		keep, err := sieve.Sift(f)
		if kept[f.Number] = keep; err != nil {
			t.Fatal(err)
		}
	}
	doc := readForTest(t, packed.String(), codec.Options{Sift: func(f *codec.Fragment) (bool, error) { return kept[f.Number], nil }})
	results := map[ID]Result{}
	for _, m := range sieve.Merge(ix.Evaluate(doc)) {
		results[m.ID] = m.Result
	}
	return doc, results
}

func wanted(want Want, doc *codec.Document, r Result) string {
	switch want {
	case WantMatch:
		return fmt.Sprint(r.True(), r.Err)
	case WantCount:
		return fmt.Sprint(r.Count(), r.Atoms, r.Err)
	}
	var items []string
	for item := range r.Items(doc) {
		items = append(items, item.Kind(), item.Text(), fmt.Sprint(len(item.XML())))
	}
	return fmt.Sprint(items, r.Err)
}

func TestAnyCutOrderAndPolicyGiveTheWholeDocumentsAnswers(t *testing.T) {
	var skipped, scheduled, matched int
	for seed := range uint64(700) {
		random, rng := oracle.NewRandom(seed), rand.New(rand.NewPCG(seed, 0))
		random.Plain = seed%3 > 0
		xml := random.Document()
		if seed%5 == 0 { // texts that no fragment holds whole
			xml = strings.Replace(xml, "</b>", strings.Repeat("x", 500)+"</b>", 2)
		}
		whole, detail := readForTest(t, xml, codec.Options{}), codec.Detail(rng.IntN(3))
		query := func() *sxp.Query {
			q, err := sxp.Parse([]func() string{random.Pattern, random.Pattern, random.Path, random.Query}[rng.IntN(4)](), oracle.Namespaces())
			if err != nil {
				return parseForTest(t, "//a")
			}
			return q
		}
		cutting, demands := codec.Cutting{MaxSize: 130 + rng.IntN(150), Detail: detail}, []Demand(nil)
		if !random.Plain {
			cutting.MaxSize += 300
		}
		switch seed % 4 {
		case 0:
			cutting = cutAt(t, xml, detail, func(string) bool { return rng.IntN(2) == 0 })
		case 1:
			demands = []Demand{{query(), 1}, {query(), 5}}
		}
		packed := cutForTest(t, xml, cutting, demands...)
		arrivals := fragmentsOf(t, packed)
		for range 12 {
			ix, queries, wants := New(), []*sxp.Query(nil), []Want(nil)
			for range 1 + rng.IntN(2)*rng.IntN(4) {
				queries, wants = append(queries, query()), append(wants, min(WantMatch, Want(rng.IntN(5))))
				ix.Insert(queries[len(queries)-1])
			}
			schedule := Schedule{Policy(rng.IntN(5)), rng.IntN(5), rng.IntN(2) == 0, rng.IntN(2) == 0}
			rng.Shuffle(len(arrivals), func(i, j int) { arrivals[i], arrivals[j] = arrivals[j], arrivals[i] })
			sieve := ix.Sieve(func(id ID) Want { return wants[id] }, schedule)
			doc, results := sift(t, ix, sieve, packed, arrivals)
			for id, q := range queries {
				right := evaluateAlone(q, whole, DefaultBudget)
				if got, want := wanted(wants[id], doc, results[ID(id)]), wanted(wants[id], whole, right); got != want {
					t.Fatalf("seed %d: %s, want %d, %+v: got %s, want %s in %s", seed, q, wants[id], schedule, got, want, xml)
				}
				if sieve.goals != nil && sieve.goals.queries[ID(id)] != nil {
					if scheduled++; right.True() {
						matched++
					}
				}
			}
			opened, all := sieve.Fragments()
			skipped += all - opened
		}
	}
	if skipped < 5000 || matched < 300 || scheduled-matched < 300 {
		t.Errorf("too little was tried: %d fragments skipped, %d queries scheduled, %d of them matched", skipped, scheduled, matched)
	}
}

// The random documents above are too small for their headers to summarise values.
func TestSummariesPassOverOtherRecordsAndLoseNone(t *testing.T) {
	opened, fragments := 0, 0
	for seed := range uint64(25) {
		rng := rand.New(rand.NewPCG(seed, 1))
		var record func(depth int) string
		record = func(depth int) string {
			body := fmt.Sprintf("<n>v%d</n><p>%s</p>", rng.IntN(300), strings.Repeat("pad ", 100+rng.IntN(2)*rng.IntN(2)*rng.IntN(1500)))
			if rng.IntN(9) == 0 && depth < 2 {
				body += record(depth + 1)
			} else if seed%5 == 0 && rng.IntN(3) == 0 {
				body = fmt.Sprintf("<n>v<!---->%d</n>", rng.IntN(300)) + body
			}
			return fmt.Sprintf("<e k='v%d'>%s<z>v%d</z></e>", rng.IntN(300), body, rng.IntN(300))
		}
		xml := "<r>"
		for range 120 {
			xml += record(0)
		}
		xml += "</r>"
		whole, packed := readForTest(t, xml, codec.Options{}), cutForTest(t, xml, codec.Cutting{MaxSize: 5000})
		arrivals := fragmentsOf(t, packed)
		for range 40 {
			forms := []string{"/r/e[@k=%q]/n", "//e[n=%q]", "//e[z=%q][p]/@k", "/r/e[.//@k=%q]//z", "/r[e/n=%q]/e/@k", "//n[.=%q]", "/r/e[not(@k=%q)]/z", "/r/e[e[@k=%q] or z]/n", "//*[.=%q]"}
			q, want := parseForTest(t, fmt.Sprintf(forms[rng.IntN(len(forms))], fmt.Sprint("v", rng.IntN(300)))), Want(rng.IntN(3))
			ix := New()
			ix.Insert(q)
			sieve := ix.Sieve(func(ID) Want { return want }, Schedule{})
			doc, results := sift(t, ix, sieve, packed, arrivals)
			if got, right := wanted(want, doc, results[0]), wanted(want, whole, evaluateAlone(q, whole, DefaultBudget)); got != right {
				t.Fatalf("seed %d: %s, want %d: got %.300s, want %.300s", seed, q, want, got, right)
			}
			if read, all := sieve.Fragments(); strings.HasPrefix(q.String(), "/r/e[@k") {
				opened, fragments = opened+read, fragments+all
			}
		}
	}
	if opened > fragments/2 {
		t.Errorf("a search for one record opened %d of %d fragments", opened, fragments)
	}
}

// tried returns whether a query matches, and the text of the fragments opened.
func tried(t *testing.T, packed bytes.Buffer, xpath string, schedule Schedule) (bool, string) {
	ix := New()
	ix.Insert(parseForTest(t, xpath))
	sieve, fragments := ix.Sieve(func(ID) Want { return WantMatch }, schedule), fragmentsOf(t, packed)
	_, results := sift(t, ix, sieve, packed, fragments)
	var opened []string
	for i, f := range fragments {
		if b, err := f.Open(); err != nil {
			t.Fatal(err)
		} else if doc, _ := codec.Assemble([]*codec.Block{b}, codec.Limits{}); sieve.opened[i] {
			opened = append(opened, string(doc.Tree().AppendText(nil, 0)))
		}
	}
	return results[0].True(), strings.TrimSpace(strings.Join(opened, " "))
}

// Chan and Ni's Figure 1 is not in the text. This document has what Examples 2.1
// to 4.1 say of it: f under b in two fragments, and two c under m, each with its
// k in another fragment, of which only one has s/y. The texts name the fragments.
const figure1 = `<a><b><f><i>1</i></f><f><i>2</i></f></b>` +
	`<m><c><s><y v="yes">4</y></s><k v="yes">3</k></c><c><s><y v="no">6</y></s><k v="no">5</k></c></m></a>`

func TestChanAndNisExamples(t *testing.T) {
	roots := func(name string) bool { return name == "f" || name == "s" || name == "k" }
	packed := cutForTest(t, figure1, cutAt(t, figure1, codec.AllPaths, roots))
	const q = `/a[b/f//i]//m/c[k/@v="yes"]/s/y[@v="yes"]`
	for name, c := range map[string]struct {
		xpath    string
		schedule Schedule
		matches  bool
		opened   string
	}{
		"2.1, 3.3: parts of a match in several fragments are joined": {q, Schedule{Policy: Topological, KeepRedundant: true}, true, "1 2 4 3"},
		"4.1: after one f, the other is redundant":                   {q, Schedule{Policy: Topological}, true, "1 4 3"},
		"4.1: a c without its k makes its s unnecessary":             {q, Schedule{Policy: ReverseTopological}, true, "2 4 3 5"},
		"4.1: which is otherwise tried":                              {q, Schedule{Policy: ReverseTopological, KeepUnnecessary: true}, true, "2 4 3 6 5"},
		"3.2: the critical step shows that there is no match":        {`/a[*//*/@v="yes"][b/f/i="7"]`, Schedule{}, false, "1 2"},
		"3.2: the most specific step goes first":                     {`/a[b//*="1" or m/c/k="3"]`, Schedule{Policy: MostSpecific}, true, "3"},
		"headers alone show a match":                                 {`/a/m/c`, Schedule{}, true, ""},
		"the tag structure alone shows that there is none":           {`/a[b/f//j]`, Schedule{}, false, ""},
		"a window of one takes fragments as they come":               {`//*[@v="no"]`, Schedule{Policy: ReverseTopological, Window: 1}, true, "4 3 6"},
	} {
		if matches, opened := tried(t, packed, c.xpath, c.schedule); matches != c.matches || opened != c.opened {
			t.Errorf("%s: got %v from %q, want %v from %q", name, matches, opened, c.matches, c.opened)
		}
	}
}

// Example 3.1: a subtree that is too low for a step is relevant by its prefix,
// but not by its level.
func TestLevelRulesOutLowSubtrees(t *testing.T) {
	const xml = `<a><b><e>low</e></b><b><m><c><s>high</s></c></m></b></a>`
	for detail, want := range map[codec.Detail]string{codec.Prefix: "low high", codec.PrefixLevel: "high"} {
		packed := cutForTest(t, xml, cutAt(t, xml, detail, func(name string) bool { return name == "b" }))
		if matches, opened := tried(t, packed, "/a//m/c/s", Schedule{Policy: Topological}); !matches || opened != want {
			t.Errorf("detail %d: got %v from %q", detail, matches, opened)
		}
	}
}

// Kim and Kang's Figures 5 and 7, with their constants: e is taken out for the
// result step, and the siblings f and g, which no step needs, go together.
func TestStepReductionAndSiblingMerge(t *testing.T) {
	bulk := strings.Repeat("<x/>", 20)
	xml := "<a>" + strings.Repeat("<b><c>DOG</c><d><h>"+bulk+"</h><e>1</e></d><f>"+bulk+"</f><g>"+bulk+"</g></b>", 3) + "</a>"
	survey, err := codec.Survey(strings.NewReader(xml), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	const element = 8 // bytes
	groupsFor := func(c costs, demands ...Demand) map[string]int {
		groups := map[string]int{}
		for id, rule := range newPlanner(survey, demands, 20_000, c).plan() {
			groups[survey.Paths[id].Local] = rule.Group
		}
		return groups
	}
	papers, query := costs{check: element, open: 5 * element}, Demand{parseForTest(t, "/a/b[c='DOG']/d/e"), 1}
	if g := groupsFor(papers, query); g["b"] != g["c"] || g["f"] != g["g"] || g["f"] == g["b"] || g["h"] == g["e"] {
		t.Errorf("got the groups %v", g)
	}
	if g := groupsFor(papers, query, Demand{parseForTest(t, "/a/b"), 1000}); g["f"] != g["b"] || g["h"] != g["b"] {
		t.Errorf("a frequent query for all of b should keep it whole: %v", g)
	}
	if g := groupsFor(measuredCosts, query); slices.Max([]int{g["e"], g["f"], g["h"]}) > 0 {
		t.Errorf("parts this small do not repay a fragment here: %v", g)
	}
}

func TestEquation6(t *testing.T) {
	survey, err := codec.Survey(strings.NewReader("<a><b><c/><d/></b><b><c/><d/></b></a>"), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	p := newPlanner(survey, []Demand{{parseForTest(t, "/a/b/d"), 3}}, 1000, costs{check: 1, open: 5})
	p.roots[len(p.roots)-1] = codec.PathID(len(p.roots) - 1) // d
	// Two fragments of d, and three around them; the two relevant ones have 16 bytes.
	if got, want := p.cost(), 3.0*(5+16+5*2); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
