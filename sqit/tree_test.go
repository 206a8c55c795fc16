package sqit

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

func parseForTest(t testing.TB, text string) *sxp.Query {
	t.Helper()
	q, err := sxp.Parse(text, oracle.Namespaces())
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return q
}

func TestTreeOfThePapersExample(t *testing.T) {
	texts := []string{"/a/*/d/e", "/a/b//e", "/a/*/d", "/a//e", "/a", "/x"}
	var queries []*sxp.Query
	for _, text := range texts {
		queries = append(queries, parseForTest(t, text))
	}
	tree, nodes := BuildTree(queries)
	check := func(i int, parent TreeNode, sharing int) {
		t.Helper()
		if n := nodes[i]; tree.Parent(n) != parent || tree.Sharing(n) != sharing {
			t.Errorf("%s is under %v with sharing index %d", texts[i], tree.Query(tree.Parent(n)), tree.Sharing(n))
		}
	}
	check(4, TreeRoot, 0)
	check(5, TreeRoot, 0)
	check(2, nodes[4], 1)
	check(3, nodes[4], 1)
	check(1, nodes[3], 0)
	check(0, nodes[2], 2)
	tree.Delete(nodes[2])
	check(0, nodes[3], 1)
	tree.Delete(nodes[4])
	check(3, TreeRoot, 0)
}

func TestTreeAfterInsertsAndDeletes(t *testing.T) {
	for seed := range uint64(6) {
		random, rng := oracle.NewRandom(seed), rand.New(rand.NewPCG(seed, 1))
		random.Plain = seed%2 == 0
		tree, live := NewTree(), []TreeNode{}
		// The tree compacts its queries, so the naive twin has its own copies.
		twins := map[TreeNode]*sxp.Query{}
		// Covering is transitive, though its proofs need not be.
		inherited := map[[2]*sxp.Query]bool{}
		for step := range 900 {
			if len(live) > 0 && rng.IntN(900) < step/2 {
				i := rng.IntN(len(live))
				for child := range tree.Children(live[i]) {
					inherited[[2]*sxp.Query{twins[tree.Parent(live[i])], twins[child]}] = true
				}
				tree.Delete(live[i])
				delete(twins, live[i])
				live = slices.Delete(live, i, i+1)
				continue
			}
			text := random.Pattern()
			if step%5 == 0 {
				text = random.Query()
			}
			q := parseForTest(t, text)
			if step%4 == 0 {
				checkLookups(t, tree, twins, q)
			}
			n := tree.Insert(parseForTest(t, text))
			live, twins[n] = append(live, n), q
			if step%50 == 0 {
				checkTree(t, tree, twins, inherited)
			}
		}
		checkTree(t, tree, twins, inherited)
		for _, n := range live {
			tree.Delete(n)
		}
		checkTree(t, tree, nil, nil)
		checkLookups(t, tree, nil, parseForTest(t, "//a"))
	}
}

func checkLookups(t *testing.T, tree *Tree, twins map[TreeNode]*sxp.Query, q *sxp.Query) {
	t.Helper()
	var covering, covered []TreeNode
	for n, other := range twins {
		if sxp.Covers(other, q) {
			covering = append(covering, n)
		}
		if sxp.Covers(q, other) {
			covered = append(covered, n)
		}
	}
	slices.Sort(covering)
	slices.Sort(covered)
	if got := slices.Sorted(tree.Covering(q)); !slices.Equal(got, covering) {
		t.Fatalf("Covering(%s) = %v, want %v", q, got, covering)
	}
	if got := slices.Sorted(tree.Covered(q)); !slices.Equal(got, covered) {
		t.Fatalf("Covered(%s) = %v, want %v", q, got, covered)
	}
}

func checkTree(t *testing.T, tree *Tree, twins map[TreeNode]*sxp.Query, inherited map[[2]*sxp.Query]bool) {
	t.Helper()
	reached := 0
	for queue := []TreeNode{TreeRoot}; len(queue) > 0 && reached <= len(twins); queue = queue[1:] {
		parent := queue[0]
		for n := range tree.Children(parent) {
			if tree.Parent(n) != parent || tree.Query(n).Key() != twins[n].Key() {
				t.Fatalf("node %d has the wrong parent or query", n)
			}
			if parent != TreeRoot && !inherited[[2]*sxp.Query{twins[parent], twins[n]}] && !sxp.Covers(twins[parent], twins[n]) {
				t.Fatalf("%s is under %s", twins[n], twins[parent])
			}
			reached++
			queue = append(queue, n)
		}
	}
	if reached != len(twins) || tree.Len() != len(twins) {
		t.Fatalf("reached %d queries and counted %d, of %d", reached, tree.Len(), len(twins))
	}
	for a := range tree.Children(TreeRoot) {
		for b := range tree.Children(TreeRoot) {
			if a != b && sxp.Covers(twins[a], twins[b]) {
				t.Fatalf("%s and %s are both at the top", twins[a], twins[b])
			}
		}
	}
}

func valueQuery(i int) string {
	v := uint32(i) * 2654435761
	switch i % 8 {
	case 0:
		return fmt.Sprintf("/site/auctions/auction[price>%d.%d]/seller", v%100_000, v%97)
	case 1:
		return fmt.Sprintf("//item[contains(description,'w%x')]/name", v)
	case 2:
		return fmt.Sprintf("/site/auctions/auction[type='Regular'][@id=%d]", v)
	case 3:
		return fmt.Sprintf("//person[@id='p%d' or @id='q%d']/name", v, v)
	}
	return fmt.Sprintf("/site/people/person[address/zip='z%d']/f%d", v, i%50)
}

// Look-ups must reach one query among many that differ only in a value.
func TestTreeFindsQueriesByValue(t *testing.T) {
	tree := NewTree()
	var nodes []TreeNode
	for i := range 20_000 {
		nodes = append(nodes, tree.Insert(parseForTest(t, valueQuery(i))))
	}
	for i := 0; i < len(nodes); i += 401 {
		found := false
		for n := range tree.Covering(parseForTest(t, valueQuery(i)+"/more")) {
			if found = n == nodes[i]; found {
				break
			}
		}
		if !found {
			t.Errorf("%s was not found", valueQuery(i))
		}
	}
}

func BenchmarkTreeInsert(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for _, size := range []int{10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			before := heap()
			var tree *Tree
			for b.Loop() {
				tree = NewTree()
				for i := range size {
					tree.Insert(parseForTest(b, valueQuery(i)))
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*size), "ns/query")
			b.ReportMetric((heap()-before)/float64(tree.Len()), "B/query")
			runtime.KeepAlive(tree)
		})
	}
}
