package sqit

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

// weighted indexes each path as often as its weight says.
func weighted(t *testing.T, chunks int, paths []string, weights ...int) *Index {
	ix := New(WithChunks(chunks))
	for i, path := range paths {
		for range weights[i] {
			ix.Insert(parseForTest(t, path))
		}
	}
	return ix
}

func expectScheme(t *testing.T, ix *Index, want string) {
	t.Helper()
	var got []string
	for _, c := range ix.Chunks() {
		got = append(got, strings.TrimSuffix(fmt.Sprint(c.Prefix, "=", len(c.Queries), c.Filters), " []"))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("the scheme is %q, want %q", strings.Join(got, " "), want)
	}
}

func TestChunksOfFigures5And7(t *testing.T) {
	paths := []string{"/a/b/c", "/a/b/d"}
	expectScheme(t, weighted(t, 1, paths, 2, 1), "/a/b=3 /=0")
	expectScheme(t, weighted(t, 2, paths, 2, 1), "/a/b/c=2 /a/b/d=1 /=0")
	expectScheme(t, weighted(t, 9, paths, 2, 1), "/a/b/c=2 /a/b/d=1 /=0") // Figure 6 would not end
}

// The table gives percentages, which add up to 99.
func TestChunksOfTableA3(t *testing.T) {
	paths := []string{"/ejb/assembly/transaction", "/ejb/assembly/permission", "/ejb/assembly/role", "/ejb/beans/session", "/ejb/beans/driven", "/ejb/beans/entity"}
	const three = "/ejb/assembly/transaction=19 /ejb/assembly/permission=18 /ejb/assembly/role=17"
	for chunks, want := range map[int]string{
		2: "/ejb/assembly=54 /ejb/beans=45",
		3: "/ejb/beans=45 /ejb/assembly=35 /ejb/assembly/transaction=19",
		4: "/ejb/beans=45 " + three,
		5: "/ejb/beans=29 " + three + " /ejb/beans/session=16",
		6: three + " /ejb/beans/session=16 /ejb/beans/driven=15 /ejb/beans/entity=14",
	} {
		expectScheme(t, weighted(t, chunks, paths, 19, 18, 17, 16, 15, 14), want+" /=0")
	}
}

func TestPotpourriAndFilterNodes(t *testing.T) {
	expectScheme(t, weighted(t, 2, []string{"/a/b", "/a/c", "/a/d", "count(/a/b)"}, 3, 2, 1, 1), "/a/b=3 /a/c=2 /=2")
	expectScheme(t, weighted(t, 1, []string{"/a/b[c]/d/e", "/a/b/d/f"}, 1, 1), "/a/b/d=2 [/a/b/c] /=0") // Figure 8
	expectScheme(t, weighted(t, 1, []string{"/a[x/y='1']/b[@p or not(z)]/d[e]"}, 1), "/a/b/d=1 [/a/b/@p /a/b/z /a/x/y] /=0")
}

func TestSchemeFollowsQueries(t *testing.T) {
	ix := weighted(t, 1, []string{"/a/b", "/a/c"}, 2, 1)
	expectScheme(t, ix, "/a/b=2 /=1")
	tree := ix.prefixes
	ix.Insert(parseForTest(t, "/a/c/x"))
	last := ix.Insert(parseForTest(t, "/a/c[y]"))
	expectScheme(t, ix, "/a/c=3 /=2")
	for id := range last {
		ix.Delete(id)
	}
	expectScheme(t, ix, "/a/c=1 /=0")
	if ix.prefixes != tree || tree.size != 2 {
		t.Errorf("the tree was rebuilt, or kept %d prefixes", ix.prefixes.size)
	}
}

// anyScheme makes chunks of prefixes picked at random.
func anyScheme(ix *Index, rng *rand.Rand) {
	ix.scheme()
	var chosen []*prefix
	var walk func(p *prefix)
	walk = func(p *prefix) {
		for _, child := range slices.SortedFunc(maps.Values(p.children), func(a, b *prefix) int { return a.serial - b.serial }) {
			if walk(child); rng.IntN(4) == 0 {
				chosen = append(chosen, child)
			}
		}
	}
	walk(&ix.prefixes.root)
	rng.Shuffle(len(chosen), func(i, j int) { chosen[i], chosen[j] = chosen[j], chosen[i] })
	ix.prefixes.scheme = newScheme(append(chosen, &ix.prefixes.root))
}

func answersOf(doc *codec.Document, matches []Match) map[ID]oracle.Answer {
	answers := map[ID]oracle.Answer{}
	for _, m := range matches {
		answers[m.ID] += answerOf(doc, m.Result) // a match that came twice shows
	}
	return answers
}

func TestAnyChunkingGivesTheWholeAnswers(t *testing.T) {
	early, filtered := 0, 0
	for seed := range uint64(200) {
		random, rng := oracle.NewRandom(seed), rand.New(rand.NewPCG(seed, 0))
		random.Plain = seed%2 == 0
		xml := random.Document()
		doc := readForTest(t, xml, codec.Options{BlockSize: 200 * int(seed%3)})
		whole, chunked, queries := New(), New(WithChunks(1+rng.IntN(12))), map[ID]*sxp.Query{}
		for i := range 60 {
			q := parseForTest(t, []func() string{random.Pattern, random.Pattern, random.Query}[i%3]())
			queries[whole.Insert(q)] = q
			if chunked.Insert(q); i == 30 {
				chunked.scheme() // the rest arrive, and some leave, while there is a tree
			} else if gone := ID(rng.IntN(i + 1)); i%7 == 0 {
				whole.Delete(gone)
				chunked.Delete(gone)
			}
		}
		if seed%4 > 1 {
			anyScheme(chunked, rng)
		}
		var matches []Match
		chunked.EvaluateChunks(doc, func(ready []Match) { matches, early = append(matches, ready...), early+1 })
		want := answersOf(doc, whole.Evaluate(doc))
		if got := answersOf(doc, matches); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("seed %d: on %s\nchunked: %v\nwhole:   %v", seed, xml, got, want)
		}
		for _, c := range chunked.Chunks() {
			filtered += len(c.Filters)
			checkChunkStandsAlone(t, doc, c, queries)
		}
	}
	if early < 1000 || filtered < 400 {
		t.Errorf("only %d handovers and %d filters were tried", early, filtered)
	}
}

// checkChunkStandsAlone cuts a chunk out, and evaluates its queries there.
func checkChunkStandsAlone(t *testing.T, doc *codec.Document, c Chunk, queries map[ID]*sxp.Query) {
	var blocks []*codec.Block
	for i, share := range doc.Split(c.Select(doc)) {
		if len(share) > 0 {
			blocks = append(blocks, doc.Blocks()[i].Cut(share).Block)
		}
	}
	results := func(q *sxp.Query, doc *codec.Document) (texts []string) {
		for item := range evaluateAlone(q, doc, DefaultBudget).Items(doc) {
			texts = append(texts, item.XML())
		}
		return texts
	}
	cut, err := codec.Assemble(blocks, codec.Limits{})
	if err != nil && len(blocks) > 0 {
		t.Fatal(err)
	}
	for _, id := range c.Queries {
		var got []string
		q := queries[id]
		if len(q.Patterns()) > 1 {
			continue // its other patterns may be in other chunks
		} else if cut != nil {
			got = results(q, cut)
		}
		if want := results(q, doc); !slices.Equal(got, want) {
			t.Fatalf("%s in the chunk %s with %s gives %q, want %q", q, c.Prefix, c.Filters, got, want)
		}
	}
}

func TestLargeDocumentsAreChunked(t *testing.T) {
	doc := readForTest(t, "<a>"+strings.Repeat("<b><c>1</c><d>2</d></b>", parallelSize/16)+"</a>", codec.Options{})
	ix := weighted(t, 2, []string{"/a/b[d=2]/c", "/a/b/d", "//b"}, 3, 2, 1)
	matches := ix.Evaluate(doc)
	if len(matches) != 6 || ix.prefixes == nil || slices.ContainsFunc(matches, func(m Match) bool { return m.Count() != parallelSize/16 }) {
		t.Errorf("got %d matches, with the tree %v", len(matches), ix.prefixes)
	}
}
