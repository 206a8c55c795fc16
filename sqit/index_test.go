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

// agree compares matches with the naive evaluation of each query.
func agree(t *testing.T, matches []Match, live map[ID]*sxp.Query, doc *codec.Document, xml string) (matched int) {
	t.Helper()
	got := map[ID]Result{}
	for _, m := range matches {
		if got[m.ID] = m.Result; live[m.ID] == nil {
			t.Fatalf("query %d was deleted, yet matches", m.ID)
		}
	}
	for id, q := range live {
		want := evaluateAlone(q, doc, DefaultBudget)
		if want.Count()+got[id].Count() > 0 && !reflect.DeepEqual(got[id], want) {
			t.Fatalf("%s on %.2000s: got %v, want %v", q, xml, got[id], want)
		}
	}
	return len(matches)
}

func TestIndexEqualsNaiveEvaluationUnderInsertsAndDeletes(t *testing.T) {
	matched := 0
	for seed := range uint64(24) {
		random, rng := oracle.NewRandom(seed), rand.New(rand.NewPCG(seed, 3))
		random.Plain = seed%2 == 0
		ix, live := New(), map[ID]*sxp.Query{}
		for round := range 24 {
			for range 25 {
				text := random.Pattern()
				if rng.IntN(8) == 0 {
					text = random.Query()
				}
				q := parseForTest(t, text)
				live[ix.Insert(q)] = q
			}
			for range 20 {
				id := ID(rng.IntN(int(ix.nextID)))
				ix.Delete(id)
				delete(live, id)
			}
			xml := random.Document()
			doc := readForTest(t, xml, codec.Options{BlockSize: rng.IntN(200)})
			e := ix.begin(doc)
			e.guarded = round%3 > 0
			matched += agree(t, e.run(), live, doc, xml)
		}
		for id := range live {
			ix.Delete(id)
		}
		if left := len(ix.root.children) + len(ix.edges) + len(ix.free) + len(ix.guards.watchers) + len(ix.guards.traits) + ix.guards.grams; left != 0 || ix.root.ends != nil {
			t.Fatalf("seed %d: an emptied index still holds %d things", seed, left)
		}
	}
	if matched < 10_000 {
		t.Errorf("only %d matches were compared", matched)
	}
}

// A large document brings in the indexes on values and further goroutines.
func TestIndexEqualsNaiveEvaluationOnALargeDocument(t *testing.T) {
	random := oracle.NewRandom(1)
	random.Plain = true
	var xml strings.Builder
	for xml.WriteString("<a>"); xml.Len() < parallelSize; {
		xml.WriteString(random.Document())
	}
	xml.WriteString("</a>")
	ix, live := New(), map[ID]*sxp.Query{}
	for i := range 260 {
		text := random.Pattern()
		if i < 60 {
			text = fmt.Sprintf("/a/*[@p %s %d]", []string{"<", "<=", "=", ">=", ">"}[i%5], i/5-1)
		}
		q := parseForTest(t, text)
		live[ix.Insert(q)] = q
	}
	doc := readForTest(t, xml.String(), codec.Options{BlockSize: 50_000})
	if matched := agree(t, ix.Evaluate(doc), live, doc, ""); matched < 80 {
		t.Errorf("only %d matches were compared", matched)
	}
}

func TestGuardsLeaveOnlyCandidates(t *testing.T) {
	ix := New()
	for i := range 1000 {
		ix.Insert(parseForTest(t, fmt.Sprintf("/alert[area='zone %d']", i)))
		ix.Insert(parseForTest(t, fmt.Sprintf("/alert[level>%d]", i)))
		ix.Insert(parseForTest(t, fmt.Sprintf("/alert[contains(text,'#%04d')]", i)))
	}
	doc := readForTest(t, "<alert><area>zone 7</area><level>2</level><text>see #0042</text></alert>", codec.Options{})
	matches, marked := ix.Evaluate(doc), 0
	for n := ix.root.first.first; n != nil; n = n.following {
		marked++
	}
	if len(matches) != 4 || marked > 10 {
		t.Errorf("%d matches, from %d candidates", len(matches), marked)
	}
}

func TestCostlyQueryFailsAlone(t *testing.T) {
	doc := readForTest(t, "<r>"+strings.Repeat(strings.Repeat("<a>some text", 40)+strings.Repeat("</a>", 40), 100)+"</r>", codec.Options{})
	var words []string
	for i := range 200 {
		words = append(words, fmt.Sprintf("contains(.,'%d')", i))
	}
	ix := New(WithBudget(1000))
	for _, text := range []string{"//a[" + strings.Join(words, " or ") + "]/a", "//a[count(preceding::a/following::a)=1]", "//a[contains(.,'0') or a]"} {
		ix.Insert(parseForTest(t, text))
	}
	if m := ix.Evaluate(doc); len(m) != 3 || m[0].Err == nil || m[1].Err == nil || m[2].Err != nil || m[2].Count() != 3900 {
		t.Errorf("got %.300v", fmt.Sprint(m))
	}
}
