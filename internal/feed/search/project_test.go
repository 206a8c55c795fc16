package search_test

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/search"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/sxp"
)

// bothWays returns what a search prints and finds, without and with projection.
func bothWays(t *testing.T, document string, blockSize int, format render.Format, xpaths ...string) (printed [2]string, outcomes [2]search.Outcome) {
	t.Helper()
	var list []*sxp.Query
	for _, xpath := range xpaths {
		q, err := sxp.Parse(xpath, oracle.Namespaces())
		if err != nil {
			t.Fatal(err)
		}
		list = append(list, q)
	}
	queries := search.Compile(list)
	for i, project := range []bool{false, true} {
		var out strings.Builder
		var err error
		outcomes[i], err = search.Search{
			Queries: func() (*search.Queries, error) { return queries, nil }, Project: project,
			Printer: render.Printer{Format: format}, Options: codec.Options{BlockSize: blockSize},
		}.Run(&out, strings.NewReader(document))
		if err != nil {
			t.Fatalf("%q on %s: %v", xpaths, document, err)
		}
		printed[i] = out.String()
	}
	return printed, outcomes
}

var prologPattern = regexp.MustCompile(`^(<\?xml.*?\?>)?(<!DOCTYPE.*?]>)?`)

func TestProjectionChangesNoResult(t *testing.T) {
	const seeds, queries = 100, 40
	fewerBlocks := 0
	for seed := range uint64(seeds) {
		random := oracle.NewRandom(seed)
		random.Plain = seed%3 == 0
		// The first node of each path is always kept, so most documents come twice.
		document := random.Document()
		if prolog := prologPattern.FindString(document); seed%5 > 0 {
			document = prolog + "<c>" + strings.Repeat(document[len(prolog):], 2) + "</c>"
		}
		for i := range queries {
			xpaths := [][]string{{random.Query()}, {random.Path()}, {random.Pattern()}, {random.Query(), random.Pattern()}}[i%4]
			format := []render.Format{render.XML, render.Count, render.JSONL}[i%3]
			printed, outcomes := bothWays(t, document, cmp.Or(i%5*60, 1<<20), format, xpaths...)
			if printed[0] != printed[1] || !slices.Equal(outcomes[0].Hints, outcomes[1].Hints) && outcomes[0].Parts+outcomes[1].Parts == 2 {
				t.Fatalf("seed %d: %q on %s gives\n%s%q\nand with projection\n%s%q", seed, xpaths, document, printed[0], outcomes[0].Hints, printed[1], outcomes[1].Hints)
			}
			if outcomes[1].Read < outcomes[0].Read {
				fewerBlocks++
			}
		}
	}
	if fewerBlocks < seeds*queries/4 {
		t.Errorf("only %d searches of %d dropped nodes", fewerBlocks, seeds*queries)
	}
}

func TestProjectionDropsWhatNoQueryNeeds(t *testing.T) {
	var document strings.Builder
	document.WriteString("<shop>")
	for i := range 1000 {
		fmt.Fprintf(&document, "<item><price>%d</price><text>%s<b>x</b></text></item>", i%7, strings.Repeat("word ", 100))
	}
	document.WriteString("</shop>")
	for xpath, drops := range map[string]bool{
		"//b": true, "/shop/item[price>3][last()]/price": true, "count(//item)": true, "//b/../../price": true,
		"//price[following-sibling::text]": true, "//item": false, "//price[contains(../text, 'x')]": false, "//b[lang('en')]": false,
	} {
		printed, outcomes := bothWays(t, document.String(), 4000, render.XML, xpath)
		if all, kept := outcomes[0].Read, outcomes[1].Read; printed[0] != printed[1] || (kept < all/5) != drops {
			t.Errorf("%s keeps %d blocks of %d; the same output: %t", xpath, kept, all, printed[0] == printed[1])
		}
	}
}
