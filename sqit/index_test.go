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
	for i, m := range matches {
		if i > 0 && matches[i-1].ID >= m.ID {
			t.Fatalf("match %d comes after %d", m.ID, matches[i-1].ID)
		}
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

// expectEmptied deletes every query, and checks that nothing of them is left.
func expectEmptied(t *testing.T, ix *Index, live map[ID]*sxp.Query) {
	t.Helper()
	for id := range live {
		ix.Delete(id)
	}
	s := ix.stream
	left := len(ix.root.children) + len(ix.edges) + len(ix.links) + len(ix.uncovered) + ix.literals.words.Len() + ix.literals.points.Len() +
		len(s.components.byInterval) + len(s.byValue) + s.watching
	if left != 0 || ix.root.ends != nil {
		t.Fatalf("an emptied index still holds %d things", left)
	}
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
			matched += agree(t, evaluateBy(ix, doc, round%3 > 0), live, doc, xml)
		}
		expectEmptied(t, ix, live)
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
