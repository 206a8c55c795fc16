package archive_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/twigcast/twigcast/internal/archive/workload"
)

// TestPaperQueries compares the 29 queries, byte for byte and in order, with BaseX
// on the unsplit collections.
func TestPaperQueries(t *testing.T) {
	oracle := sitesOf(t, "basex", 1)[0]
	g := workload.NewGenerator(1)
	var items, articles []string
	for i := range 400 {
		items, articles = append(items, string(g.Item(i))), append(articles, string(g.Article(i, 1)))
	}
	for _, c := range []struct {
		name      string
		documents []string
		queries   []string
		designs   [][]workload.Fragment
		oneSite   []int // the queries that match one fragment
	}{
		{"items", items, workload.Table2(), [][]workload.Fragment{workload.Horizontal(2), workload.Horizontal(4), workload.Horizontal(8)}, []int{2, 3, 4, 6, 8}},
		{"articles", articles, workload.Table3(), [][]workload.Fragment{workload.Vertical()}, []int{1, 2, 5, 6, 10}},
		{"store", []string{string(g.Store(400))}, workload.Table5(), [][]workload.Fragment{workload.Hybrid()}, []int{2, 3, 4, 6, 8, 9, 10}},
	} {
		folder, files := folderOf(t, c.documents...)
		if err := oracle.Build(c.name, files); err != nil {
			t.Fatal(err)
		}
		var answers []string
		for i, query := range c.queries {
			answers = append(answers, string(must(oracle.Ask(query, nil))))
			if answers[i] == "" {
				t.Errorf("%s Q%d has an empty answer, which shows little", c.name, i+1)
			}
			twigcast("xquery", "--collection", c.name+"="+folder, "-e", query).Want(t, 0, answers[i])
		}
		for _, design := range c.designs {
			t.Run(fmt.Sprint(c.name, len(design)), func(t *testing.T) {
				onBothDrivers(t, len(design), func(t *testing.T, sites []*workload.Site) {
					catalog := catalogOf(t, c.name, design, sites)
					load(catalog, c.name, folder).Want(t, 0, loaded(len(files)))
					for i, query := range c.queries {
						t.Run(fmt.Sprint("Q", i+1), func(t *testing.T) {
							got := ask(catalog, query, "--stats")
							got.Want(t, 0, answers[i])
							if asked := statsOf(t, got).Sites; slices.Contains(c.oneSite, i+1) && len(asked) != 1 {
								t.Errorf("asked %v, want one site", asked)
							}
						})
					}
				})
			})
		}
	}
}
