package codec_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/apd/v3"

	"github.com/twigcast/twigcast/codec"
)

// Figure 2 of Zhou et al. has three books, three names and four authors.
func TestPaperWorkedIntervals(t *testing.T) {
	doc := read(t, `<book><name/><auth/><book><name/><auth/></book><book><name/><auth/><auth/></book></book>`, codec.Options{})
	for name, want := range map[string][2]string{"book": {"0", "0.3"}, "name": {"0.3", "0.39"}, "auth": {"0.6", "0.72"}} {
		if low, high := doc.Ranking().Interval(find(doc, name)); [2]string{low, high} != want {
			t.Errorf("%s: got [%s, %s), want %v", name, low, high, want)
		}
	}
}

func TestDeepPathsStayDistinct(t *testing.T) {
	chain := strings.Repeat("<s>", 200) + strings.Repeat("</s>", 200)
	for _, xml := range []string{chain, "<r><x>" + chain + "</x><y>" + chain + "</y></r>"} {
		doc := read(t, xml, codec.Options{})
		seen := map[[2]string]bool{}
		for id := 1; id < len(doc.Paths()); id++ {
			low, high := doc.Ranking().Interval(codec.PathID(id))
			if seen[[2]string{low, high}] || low >= high {
				t.Fatalf("path %d has the interval [%s, %s)", id, low, high)
			}
			seen[[2]string{low, high}] = true
		}
	}
}

// The ranks that Narrow gives for some steps must be the paths that end in
// those steps, which must be the paths whose exact intervals lie in theirs.
func TestRankRangesAreIntervalContainment(t *testing.T) {
	for seed := range uint64(40) {
		doc := read(t, randomDocument(rand.New(rand.NewPCG(seed, 2))), codec.Options{})
		r := doc.Ranking()
		var steps [][]int
		var bounds [][2]*apd.Decimal
		var ids []codec.PathID
		for id, p := range doc.Paths() {
			if p.Kind != codec.Element {
				continue
			}
			var tags []int
			for at := codec.PathID(id); at != 0; at = doc.Paths()[at].Parent {
				tags = append(tags, r.Tag(at))
			}
			low, high := r.Interval(codec.PathID(id))
			from, _, _ := apd.NewFromString(low)
			to, _, _ := apd.NewFromString(high)
			ids, steps, bounds = append(ids, codec.PathID(id)), append(steps, tags), append(bounds, [2]*apd.Decimal{from, to})
		}
		for i := range ids {
			last := len(steps[i]) - rand.New(rand.NewPCG(seed, uint64(i))).IntN(len(steps[i]))
			suffix := steps[i][:last]
			ranks := r.Tags()[suffix[last-1]].Paths
			for _, tag := range slices.Backward(suffix[:last-1]) {
				ranks = r.Narrow(r.Tags()[tag].Paths, ranks)
			}
			for j, id := range ids {
				ends := len(steps[j]) >= last && slices.Equal(steps[j][:last], suffix)
				if rank := r.Rank(id); ends != (rank >= ranks.From && rank < ranks.To) || r.Path(rank) != id {
					t.Fatalf("seed %d: path %v against the steps %v", seed, steps[j], suffix)
				}
				inside := bounds[j][0].Cmp(bounds[i][0]) >= 0 && bounds[j][1].Cmp(bounds[i][1]) <= 0
				if last == len(steps[i]) && inside != ends {
					t.Fatalf("seed %d: the interval of %v against that of %v", seed, steps[j], suffix)
				}
			}
		}
	}
}

// Long runs of few tags make paths that differ only far above their last step,
// and two prefixes for one namespace make paths with equal intervals.
func TestRanksFollowTheExactIntervals(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 3))
		xml, open := `<r xmlns:p="u" xmlns:q="u">`, []string{}
		for range 300 {
			if last := len(open) - 1; last >= 0 && random.IntN(5) < 2 {
				xml, open = xml+"</"+open[last]+">", open[:last]
				continue
			}
			name := []string{"a", "a", "a", "a", "a", "r", "p:b", "q:b"}[random.IntN(8)]
			xml, open = xml+"<"+name+">", append(open, name)
		}
		for _, name := range slices.Backward(open) {
			xml += "</" + name + ">"
		}
		doc := read(t, xml+"</r>", codec.Options{})
		r, tags := doc.Ranking(), doc.Ranking().Tags()
		for rank := int32(1); rank < tags[len(tags)-1].Paths.To; rank++ {
			a, b := r.Path(rank-1), r.Path(rank)
			lowA, highA := r.Interval(a)
			lowB, highB := r.Interval(b)
			// Decimals below 1 without trailing zeros sort as text.
			if lowA > lowB || lowA == lowB && highA < highB {
				t.Fatalf("seed %d: [%s, %s) ranks before [%s, %s)", seed, lowA, highA, lowB, highB)
			}
			if r.Tag(a) == r.Tag(b) && r.Rank(doc.Paths()[a].Parent) > r.Rank(doc.Paths()[b].Parent) {
				t.Fatalf("seed %d: the parents of ranks %d and %d descend", seed, rank-1, rank)
			}
		}
	}
}

func TestRankingTakesMemoryByPathsAndNotByDepth(t *testing.T) {
	var leaves strings.Builder
	for i := range 10000 {
		fmt.Fprintf(&leaves, "<l%d/>", i)
	}
	doc := read(t, strings.Repeat("<a>", 999)+leaves.String()+strings.Repeat("</a>", 999), codec.Options{})
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	doc.Ranking()
	runtime.ReadMemStats(&after)
	allocated := after.TotalAlloc - before.TotalAlloc
	t.Logf("ranking allocated %d KiB", allocated>>10)
	if allocated > 16<<20 {
		t.Error("that is more than 16 MiB")
	}
}
