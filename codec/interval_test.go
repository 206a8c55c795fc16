package codec_test

import (
	"math/rand/v2"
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
