package search_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/search"
	"github.com/twigcast/twigcast/sxp"
)

// catalogue has small records under two large sections, the second of which
// starts long after the first part has been evaluated.
func catalogue() string {
	var b strings.Builder
	b.WriteString(`<shop xmlns:x="urn:x" open="yes">`)
	for _, section := range []string{"books", "games"} {
		fmt.Fprintf(&b, "<%s>", section)
		for i := range 400 {
			fmt.Fprintf(&b, `<item n="%d"><x:name>R & D %d</x:name><price>%d</price><price>5</price></item>`, i, i, i%17)
		}
		fmt.Fprintf(&b, "<end/></%s>", section)
	}
	return b.String() + "</shop>"
}

func run(t *testing.T, r io.Reader, blockSize int, format render.Format, xpaths ...string) (out string, parts, mends int) {
	t.Helper()
	var list []*sxp.Query
	for _, xpath := range xpaths {
		q, err := sxp.Parse(xpath, sxp.Namespaces{"x": "urn:x"})
		if err != nil {
			t.Fatal(err)
		}
		list = append(list, q)
	}
	if format == render.Feed {
		var err error
		if list, err = filter.Queries(list); err != nil {
			t.Fatal(err)
		}
	}
	queries := search.Compile(list)
	var printed bytes.Buffer
	outcome, err := search.Search{
		Queries: func() (*search.Queries, error) { return queries, nil }, Printer: render.Printer{Format: format},
		Options: codec.Options{BlockSize: blockSize, Recover: func(codec.Mend) { mends++ }},
	}.Run(&printed, r)
	if err != nil {
		t.Fatal(err)
	}
	return printed.String(), outcome.Parts, mends
}

func TestPartsGiveTheWholeAnswer(t *testing.T) {
	xml := catalogue()
	for xpath, local := range map[string]bool{
		"//item[price<2]/x:name":         true,
		"/shop/@open | //end":            true,
		"//item[@n mod 50=1]/price[2]":   true,
		"/shop/games/item[not(price=3)]": true,
		"/shop[games]//item":             false,
		"/shop/games[end]/item/@n":       false,
		"/shop/games":                    false,
		"//item[1]":                      false,
		"/shop/games/item[last()]":       false,
		"(//price)[900]":                 false,
		"//item[@n=//end/../item/price]": false,
		"count(//item)":                  false,
	} {
		for _, format := range []render.Format{render.JSONL, render.Count} {
			want, _, wantMends := run(t, strings.NewReader(xml), 0, format, "//item[@n=7]", xpath)
			for _, r := range []io.Reader{strings.NewReader(xml), io.MultiReader(strings.NewReader(xml))} {
				got, parts, mends := run(t, r, 1000, format, "//item[@n=7]", xpath)
				if got != want || mends != wantMends || parts > 1 != local {
					t.Errorf("%s as %s from %T: %d parts, %d mends of %d, same output %v", xpath, format, r, parts, mends, wantMends, got == want)
				}
			}
		}
	}
}

func TestAFeedIsWrittenInParts(t *testing.T) {
	xml := strings.NewReplacer("<item", "\n<item", "</games>", "\n</games>").Replace(catalogue())
	for xpath, local := range map[string]bool{"//item[price<2]": true, "/shop/games/item[@n mod 50=1]": true, "//item[none]": true, "//item[last()]": false} {
		want, _, _ := run(t, strings.NewReader(xml), 0, render.Feed, xpath)
		got, parts, _ := run(t, strings.NewReader(xml), 1000, render.Feed, xpath)
		if _, err := codec.Read(strings.NewReader(got), codec.Options{}); err != nil || got != want || parts > 1 != local || len(got) > len(xml)*3/4 {
			t.Errorf("%s: %d parts, %d bytes, same output %v, %v", xpath, parts, len(got), got == want, err)
		}
		var cut bytes.Buffer
		if err := codec.Compress(&cut, strings.NewReader(xml), codec.Options{Cutting: codec.Cutting{MaxSize: 400}, Recover: func(codec.Mend) {}}); err != nil {
			t.Fatal(err)
		}
		if got, _, _ := run(t, &cut, 1000, render.Feed, xpath); got != want {
			t.Errorf("%s on fragments: got %.300s", xpath, got)
		}
	}
}
