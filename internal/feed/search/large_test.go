package search_test

import (
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/search"
	"github.com/twigcast/twigcast/sxp"
)

// Blocks of this size are evaluated while the next ones are read.
func TestLargeBlocksGiveTheWholeAnswer(t *testing.T) {
	const blockSize, records = 1 << 20, 12_000
	record := "<item><name>" + strings.Repeat("n", 1000) + "</name><price>3</price></item>"
	xml := "<shop>" + strings.Repeat(record, records) + "<end/></shop>"
	for xpath, inParts := range map[string]bool{"//item[price=3]/name": true, "/shop[end]/item": false} {
		out, parts, err := searchLarge(xml, blockSize, xpath)
		if err != nil || out != "12000\n" || parts > 1 != inParts {
			t.Errorf("%s gives %q in %d parts, and %v", xpath, out, parts, err)
		}
	}
	if out, _, err := searchLarge(xml+"<", blockSize, "//item"); err == nil || out != "" {
		t.Errorf("a malformed end gives %q and %v", out, err)
	}
}

func searchLarge(xml string, blockSize int, xpath string) (out string, parts int, err error) {
	q, err := sxp.Parse(xpath, nil)
	if err != nil {
		return "", 0, err
	}
	queries := search.Compile([]*sxp.Query{q})
	var printed strings.Builder
	outcome, err := search.Search{
		Queries: func() (*search.Queries, error) { return queries, nil },
		Printer: render.Printer{Format: render.Count}, Options: codec.Options{BlockSize: blockSize},
	}.Run(&printed, strings.NewReader(xml))
	return printed.String(), outcome.Parts, err
}
