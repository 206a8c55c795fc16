package sqit

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

// plainPath returns a path without predicates, often longer than an interval.
func plainPath(rng *rand.Rand) (path string) {
	for range 1 + rng.IntN(8) {
		path += []string{"/", "/", "//"}[rng.IntN(3)] + []string{"a", "a", "b", "b", "*", "*", "c", "n:a"}[rng.IntN(8)]
	}
	return path + []string{"", "", "", "/@p", "//@*", "/text()", "//node()", "/comment()", " | //c"}[rng.IntN(9)]
}

// Over many documents, watches move and known paths outlive changes to the queries.
func TestALongStreamEqualsNaiveEvaluation(t *testing.T) {
	matched := 0
	for seed := range uint64(4) {
		random, rng := oracle.NewRandom(seed), rand.New(rand.NewPCG(seed, 5))
		random.Plain = seed%2 == 0
		ix, live := New(), map[ID]*sxp.Query{}
		var last, lastCopy []Match
		for round := range 150 {
			for i := 0; i < 2 && round%4 == 0 || len(live) < 150; i++ {
				text := random.Pattern()
				if rng.IntN(2) == 0 {
					text = plainPath(rng)
				}
				q := parseForTest(t, text)
				live[ix.Insert(q)] = q
			}
			if id := ID(rng.IntN(int(ix.nextID))); round%3 == 0 {
				ix.Delete(id)
				delete(live, id)
			}
			xml := random.Document()
			doc := readForTest(t, xml, codec.Options{})
			matches := ix.Evaluate(doc)
			matched += agree(t, matches, live, doc, xml)
			if !reflect.DeepEqual(last, lastCopy) {
				t.Fatal("an evaluation changed the results of the one before")
			}
			last, lastCopy = matches, deepCopy(matches)
		}
		expectEmptied(t, ix, live)
	}
	if matched < 10_000 {
		t.Errorf("only %d matches were compared", matched)
	}
}

func deepCopy(matches []Match) (copied []Match) {
	for _, m := range matches {
		nodes := m.Nodes
		m.Nodes = nil
		for _, entry := range nodes {
			m.Nodes = append(m.Nodes, codec.PathRuns{Path: entry.Path, Runs: append(runs(nil), entry.Runs...)})
		}
		copied = append(copied, m)
	}
	return copied
}

func TestNamesWithOneTagStayApart(t *testing.T) {
	twin := 0
	for tagOf(codec.Element, fmt.Sprint("n", twin)) != tagOf(codec.Element, "a") {
		twin++
	}
	ix, live := New(), map[ID]*sxp.Query{}
	for _, text := range []string{"/r/a", "/r/n%d", "//a//b", "//n%d//b", "/r[a=1]", "/r[n%d=1]", "/r[a=2]", "/r[n%d=2]"} {
		q := parseForTest(t, strings.ReplaceAll(text, "%d", fmt.Sprint(twin)))
		live[ix.Insert(q)] = q
	}
	xml := fmt.Sprintf("<r><a>1<b/></a><n%d>2</n%[1]d></r>", twin)
	doc := readForTest(t, xml, codec.Options{})
	if matched := agree(t, evaluateBy(ix, doc, true), live, doc, xml); matched != 5 {
		t.Errorf("%d matches", matched)
	}
}

func TestKnownPathsStayBoundedWhenShapesNeverRepeat(t *testing.T) {
	ix, live := New(), map[ID]*sxp.Query{}
	for _, text := range []string{"//*", "/r/*/x", "//*[x='7']", "/r/*[@p>2]/x"} {
		q := parseForTest(t, text)
		live[ix.Insert(q)] = q
	}
	names, forgotten, most := 0, 0, pathBytes+pathBytesPerQuery*len(live)
	for _, records := range []int{2000, 2000, 2000, 2000, 2000, 3, 16_000, 3} { // one is too large by itself
		var xml strings.Builder
		for range records {
			names++
			fmt.Fprintf(&xml, `<n%d p="%d"><x>%d</x></n%[1]d>`, names, names%5, names%9)
		}
		doc := readForTest(t, "<r>"+xml.String()+"</r>", codec.Options{})
		before := 0
		if ix.stream != nil {
			before = ix.stream.known.bytes
		}
		agree(t, evaluateBy(ix, doc, true), live, doc, "")
		known := &ix.stream.known
		if known.bytes < before {
			forgotten++
		}
		if known.bytes > 2*most || 200*len(known.byHash) > known.bytes {
			t.Fatalf("%d paths are kept, in %d bytes", len(known.byHash), known.bytes)
		}
	}
	if forgotten < 2 {
		t.Errorf("the paths were forgotten %d times", forgotten)
	}
}

// workOn returns the units of work that evaluating a document takes in the trie.
func workOn(ix *Index, doc *codec.Document, streamed bool) (matches int, work int64) {
	e := ix.begin(doc)
	defer e.end()
	e.streamed, e.shared.total = streamed, 1<<50
	return len(e.run()), e.shared.spent.Load()
}

func TestWorkFollowsMatchesAndNotQueries(t *testing.T) {
	doc := readForTest(t, `<alert at="1970-01-01T00:00:03Z"><area>Zone 7</area><level>2</level><text>See #0042 and #0043</text>
		<shape>1.5,1.5 1.5,3.5 3.5,3.5 3.5,1.5 1.5,1.5</shape><n7/></alert>`, codec.Options{})
	for format, want := range map[string]int{
		"/alert[area='Zone %d']":                          1,
		"/alert[level>%d]":                                2,
		"/alert[level=%d]/text":                           1,
		"/alert[n%d]":                                     1,
		"//n%d":                                           1,
		"/alert[contains(text,'#%04d')]":                  2,
		"/alert[lower-case(area)='zone %d']":              1,
		"/alert[contains(upper-case(text),'SEE #%04d')]":  1,
		"/alert[matches(text,'(see|and) #%04d\\b','i')]":  2,
		"/alert[area='Zone %d' or level='%[1]d']":         2,
		"/alert[epoch(@at)>=%d]":                          4,
		"/alert[contains-point(shape,%d,%[1]d)]":          2,
		"/alert[area='Zone 7'][level<3][n%d][text!='no']": 1,
	} {
		ix := New()
		for i := range 1000 {
			ix.Insert(parseForTest(t, fmt.Sprintf(format, i)))
		}
		if matches, work := workOn(ix, doc, true); matches != want || work > 600 {
			t.Errorf("%s: %d matches, want %d, for %d units of work", format, matches, want, work)
		}
	}
}

func TestBothEndsOfARangeKeepAPatternAsleep(t *testing.T) {
	ix := New()
	for i := range 500 {
		ix.Insert(parseForTest(t, fmt.Sprintf("//record[*/time>=%d][*/time<%d]", i, i+2)))
	}
	for i := range 100 {
		doc := readForTest(t, fmt.Sprintf("<record><data><time>%d</time></data></record>", 1+i*137%499), codec.Options{})
		if matches, work := workOn(ix, doc, true); matches != 2 || work > 100 {
			t.Fatalf("message %d has %d matches, for %d units of work", i, matches, work)
		}
	}
}

func TestPatternsMoveToTheNeedThatIsRare(t *testing.T) {
	ix := New()
	for i := range 1000 {
		ix.Insert(parseForTest(t, fmt.Sprintf("/alert[status='an actual alert'][level>%d]", i)))
	}
	doc := readForTest(t, "<alert><status>an actual alert</status><level>2</level></alert>", codec.Options{})
	for range firstPatience / passedOver {
		ix.Evaluate(doc)
	}
	for _, list := range ix.stream.byValue {
		if len(list.watchers) != 2 {
			t.Errorf("%d patterns still watch the common value", len(list.watchers))
		}
	}
	if matches, work := workOn(ix, doc, true); matches != 2 || work > 100 || len(ix.stream.byValue) != 1 {
		t.Errorf("%d matches for %d units of work", matches, work)
	}
}

func TestAKnownMessageAllocatesLittle(t *testing.T) {
	ix := New()
	for i := range 1000 {
		ix.Insert(parseForTest(t, fmt.Sprintf("/alert[area='zone %d']/text | /alert/n%[1]d", i/20)))
	}
	doc := readForTest(t, "<alert><area>zone 7</area><text>Floods</text><n3/></alert>", codec.Options{})
	if allocations := testing.AllocsPerRun(50, func() { ix.Evaluate(doc) }); allocations > 3 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestWhatNeverOccursTogetherKeepsAPatternAsleep(t *testing.T) {
	doc := readForTest(t, `<r><td><media/></td><td><p class="x"/><p class="y"><q/></p></td></r>`, codec.Options{})
	for _, format := range []string{"//td[media]/p[.!='%d']", "/r/*[media]//q[.!='%d']", "//p[@class='x'][q!='%d']", "/r[td[media][p]][.!='%d']"} {
		ix := New()
		ix.Insert(parseForTest(t, "//p[@class='y']/q"))
		for i := range 200 {
			ix.Insert(parseForTest(t, fmt.Sprintf(format, i)))
		}
		alone := New()
		alone.Insert(parseForTest(t, "//p[@class='y']/q"))
		_, want := workOn(alone, doc, true)
		for range 5 {
			if matches, work := workOn(ix, doc, true); matches != 1 || work != want {
				t.Fatalf("%s: %d matches for %d units of work, want %d", format, matches, work, want)
			}
		}
	}
}

// The patterns here are many enough for the checks of what occurs together.
func TestACrowdOfPatternsEqualsTheTrie(t *testing.T) {
	checked := 0
	for seed := range uint64(4) {
		random, ix := oracle.NewRandom(seed), New()
		random.Plain = seed%2 == 0
		for range 2500 {
			ix.Insert(parseForTest(t, random.Pattern()))
		}
		for range 25 {
			xml := random.Document()
			doc := readForTest(t, xml, codec.Options{BlockSize: int(seed / 2 * 100)})
			got, want := resultsOf(ix, doc, true), resultsOf(ix, doc, false)
			for id, q := range ix.queries {
				if !reflect.DeepEqual(got[id], want[id]) {
					t.Fatalf("%s on %s: got %v, want %v", q, xml, got[id], want[id])
				}
			}
		}
		for _, q := range ix.queries {
			if len(q.branches) > 0 && q.branches[0].checks != nil {
				checked++
			}
		}
	}
	if checked < 100 {
		t.Errorf("only %d patterns kept a check", checked)
	}
}
