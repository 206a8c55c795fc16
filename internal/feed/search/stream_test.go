package search_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/render"
)

func TestACutFileFromAPipeIsEvaluatedAFewFragmentsAtATime(t *testing.T) {
	var xml strings.Builder
	xml.WriteString("<shop>")
	for shelf := range 6 { // each is larger than a part
		fmt.Fprintf(&xml, `<shelf n="%d">`, shelf)
		for i := range 400 {
			fmt.Fprintf(&xml, `<item n="%d"><price>%d</price><about>%s</about></item>`, i, i%17, strings.Repeat("words ", 80))
		}
		xml.WriteString("</shelf>")
	}
	xml.WriteString("</shop>")
	var cut bytes.Buffer
	if err := codec.Compress(&cut, strings.NewReader(xml.String()), codec.Options{Cutting: codec.Cutting{MaxSize: 10_000}}); err != nil {
		t.Fatal(err)
	}
	for xpath, leastParts := range map[string]int{
		"//item[price<2]":                   8,
		"//shelf[item/price=3]/item/@n":     2,
		"//item[@n=7][price=7][about]/@n":   8,
		"count(//item)":                     1,
		"/shop[shelf/@n=5]//item[@n=3]/@n":  1,
		"//shelf[last()]/item[price=16]/@n": 1,
	} {
		for _, format := range []render.Format{render.JSONL, render.Count, render.Match} {
			want, fileParts, _ := run(t, bytes.NewReader(cut.Bytes()), 0, format, xpath)
			got, parts, _ := run(t, io.MultiReader(bytes.NewReader(cut.Bytes())), 0, format, xpath)
			if got != want || fileParts != 1 || format != render.Match && parts < leastParts {
				t.Errorf("%s as %s: %d parts, %d from a file, same output %v", xpath, format, parts, fileParts, got == want)
			}
		}
	}
}
