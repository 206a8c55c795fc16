package sqit

import (
	"flag"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

var coversRounds = flag.Int("rounds", 2, "how many pools of random queries to test Covers and Answerable on")

// Package sxp cannot evaluate, so its proofs are put to the test here.
func TestCoversAndAnswerableNeverSayYesWrongly(t *testing.T) {
	covers, answers := 0, 0
	for seed := range uint64(*coversRounds) {
		random := oracle.NewRandom(seed)
		random.Plain = seed%2 == 0
		var queries []*sxp.Query
		for range 70 {
			// Near relatives make for proofs that only just succeed or fail.
			base := "(" + random.Pattern() + ")"
			a, b := "["+random.Condition(1)+"]", "["+random.Condition(0)+"]"
			for _, text := range []string{base, base + a, base + a + b, base + b + "//*" + a, "//*" + b, random.Path()} {
				queries = append(queries, parseForTest(t, text))
			}
		}
		covered, answered := make([][]int, len(queries)), make([][]int, len(queries))
		for i, outer := range queries {
			for j, inner := range queries {
				if sxp.Covers(outer, inner) {
					covered[i] = append(covered[i], j)
				}
				if sxp.Answerable(outer, inner) {
					answered[i] = append(answered[i], j)
				}
			}
			covers, answers = covers+len(covered[i]), answers+len(answered[i])
		}
		for range 8 {
			checkProofs(t, random.Document(), queries, covered, answered)
		}
	}
	if t.Logf("%d proofs of Covers, %d of Answerable", covers, answers); answers < 1000**coversRounds {
		t.Error("too few proofs were tested")
	}
}

func checkProofs(t *testing.T, xml string, queries []*sxp.Query, covered, answered [][]int) {
	doc := readForTest(t, xml, codec.Options{})
	tree := doc.Tree()
	var results []codec.Selection
	var nodes [][]codec.Node
	for _, q := range queries {
		sel := evaluateAlone(q, doc, math.MaxInt64).Nodes
		results, nodes = append(results, sel), append(nodes, tree.Expand(sel))
	}
	for i, outer := range queries {
		inside := make([]bool, tree.Len())
		for _, n := range nodes[i] {
			for m := n; m < tree.End(n); m++ {
				inside[m] = true
			}
		}
		for _, j := range slices.Concat(covered[i], answered[i]) {
			if slices.ContainsFunc(nodes[j], func(n codec.Node) bool { return !inside[n] }) {
				t.Fatalf("%s does not cover %s on %s", outer, queries[j], xml)
			}
		}
		if len(results[i]) == 0 {
			continue
		}
		slice := doc.Blocks()[0].Cut(doc.Split(results[i])[0])
		sliced, err := codec.Assemble([]*codec.Block{slice.Block}, codec.Limits{})
		if err != nil {
			t.Fatal(err)
		}
		for _, j := range answered[i] {
			want, _ := slice.Rebase(doc.Split(results[j])[0])
			got := sliced.Split(evaluateAlone(queries[j], sliced, math.MaxInt64).Nodes)[0]
			if len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
				t.Fatalf("%s cannot answer %s on %s", outer, queries[j], xml)
			}
		}
	}
}
