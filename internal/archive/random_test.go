package archive_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/workload"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// dice makes small documents and queries over a few names and values, so that
// paths often have no value, or several.
type dice struct{ *rand.Rand }

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

// expand rewrites a random rule for each ‹symbol›, and the first at depth 0.
func (d dice) expand(rules map[string][]string, symbol string, depth int) string {
	text := rules[symbol][0]
	if depth > 0 {
		text = d.pick(rules[symbol]...)
	}
	for {
		before, rest, found := strings.Cut(text, "‹")
		if !found {
			return text
		}
		inner, after, _ := strings.Cut(rest, "›")
		text = before + d.expand(rules, inner, depth-1) + after
	}
}

var documentRules = map[string][]string{
	"doc":  {`‹misc›<r k="‹n›">‹s›‹head›‹misc›‹s›‹list›‹text›</r>`},
	"head": {"", `<h k="‹n›">‹s›‹text›<t>‹s›</t>‹s›</h>`, `<h>‹s›‹s›</h>`},
	"list": {"", `<l k="‹n›">‹i›‹text›‹i›‹s›‹i›‹i›</l>`, `<l>‹i›</l><l k="‹n›">‹i›‹i›</l>`},
	"i":    {"", `<i k="‹n›">‹s›‹s›</i>`, `<i>‹s›<t>‹s›</t>‹text›</i>`, `<i k="‹n›">‹s›</i>`},
	"s":    {"", "<s>‹n›</s>", "<s>‹n›</s>"},
	"text": {"", " ", "1"},
	"misc": {"", "<!--c-->", "<?p d?>"},
	"n":    {"1", "2", "3"},
}

var queryRules = map[string][]string{
	"query": {"‹nodes›", "‹flwor›", "‹flwor›", "‹flwor›", "count(‹nodes›)", "count(‹flwor›)", "<o>{‹flwor›}{empty(‹nodes›)}</o>", "‹total›(‹from›/‹leaf›)",
		"let $v := ‹from› return (count($v), $v/‹path›)", "(‹nodes›)[2]", "for $x in ‹from›, $y in ‹from› where $x << $y and ‹where› return count($y/‹path›)",
		"‹nodes› ! name()", "subsequence(‹nodes›, 2, 2)/‹path›", "distinct-values(‹from›/‹leaf›)", "count(‹nodes› except ‹nodes›)",
		"declare function local:f($x) { $x/‹path› }; for $x in ‹from› where ‹where› return local:f($x)"},
	"total": {"sum", "min", "max", "avg"},
	"flwor": {"for $x in ‹from› return ‹result›", "for $x in ‹from› where ‹where› return ‹result›", "for $x in ‹from› where ‹where› and ‹where› return ‹result›",
		"for $x in ‹from› where ‹where› order by count($x/‹path›) descending return ‹result›",
		"for $x at $i in ‹from› where ‹where› return ($i, ‹result›)", "for $x in ‹from› count $i where ‹where› return $i",
		"for $x in ‹from› where ‹where› group by $k := $x/@k where ‹where› return count($x/‹path›)"},
	"result": {"$x", "$x/‹path›", "$x/‹path›", "<e>{$x/‹path›}</e>", "string($x)", "count($x/‹path›)", "$x/text()", "<e k='{$x/@k}'/>",
		"if (‹where›) then $x else ()", "name($x)", "concat($x/@k, '-', count($x/‹path›) + 1)", "$x/(s | ‹path›)", "reverse($x/‹path›)", "root($x)/r/s"},
	"where": {"$x/‹leaf› ‹op› ‹value›", "$x/‹leaf› = ‹value›", "not(‹where›)", "(‹where› or ‹where›)", "empty($x/‹path›)", "$x/‹path›", "(every $s in $x/‹leaf› satisfies $s = 1)", "$x/‹leaf› = ‹total›(C/r/s)",
		"$x/@k + 1 ‹op› 3", "$x/@k eq '1'", "matches(string($x), '12')", "$x/*/name() = 'h'", "deep-equal($x/‹path›, $x/‹path›)"},
	"nodes":  {"‹from›", "‹from›/‹path›"},
	"from":   {"C/r‹filter›", "C", "C/r‹filter›/h‹filter›", "C/r/l/i‹filter›", "C/r/l/i", "C/r‹filter›/l‹filter›/i‹filter›‹filter›", "C/r/l‹filter›", "C/r/h/t", "C//i‹filter›", "C/r/l/i‹filter›/t‹filter›", "C/r/s‹filter›", "C/*/*‹filter›"},
	"filter": {"", "", "[‹test›]", "[‹test›]", "[1]", "[last()]"},
	"test":   {"s = 1", "‹leaf› ‹op› ‹value›", "‹leaf› = ‹value›", "not(‹test›)", "‹test› and ‹test›", "‹test› or ‹test›", "‹path›", "count(‹path›) > 1", "/r/s = ‹value›"},
	"leaf":   {"s", "s", "s", "@k", "t/s", "h/s", "r/s", "i/s", "l/i/s", "r/@k", "*/s", ".//s"},
	"path":   {"s", "t", "h", "l", "i", "l/i", "r/h", "h/t", "*", "node()", "text()", "..", "self::*", "following-sibling::*[1]", ".//t", "processing-instruction()", "s[1]"},
	"op":     {"=", "!=", "<", ">="},
	"value":  {`"1"`, `"2"`, `"3"`, "1", "2", "3", `("1", "2")`},
}

func answer(query string, c *catalog.Catalog, sites *archive.Sites, local map[string][]xquery.Document) (string, archive.Stats) {
	var text []byte
	plan := archive.NewPlan(must(xquery.Parse(query, xquery.Options{})), c)
	stats, err := plan.Run(context.Background(), sites, archive.Options{Local: local, Limit: archive.DefaultLimit}, func(item []byte) error {
		text = append(append(text, item...), '\n')
		return nil
	})
	if err != nil {
		return "error: " + err.Error(), stats
	}
	return string(text), stats
}

// TestSplitAnswersAsUnsplit holds pruning, push-down and joining to the plain
// evaluation of the same query on the documents that were accepted.
func TestSplitAnswersAsUnsplit(t *testing.T) {
	designs := [][]string{
		{`/r s = "1"`, `/r s = "2"`, "/r"},
		{`/r not(s != "1")`, `/r s != "1" and h`, `/r s != "1" and empty(h)`},
		{"/r @k < 2", "/r @k >= 2", "/r/h", "/r/h/t"},
		{"/r", `/r/l/i s = "1"`, `/r/l/i s = 2 and not(@k = 1)`, "/r/l/i", "/r/h/t"},
		{"/r l/i/s = 3", "/r", "/r/l @k = 1", "/r/l", "/r/l/i/t s = 1", "/r/l/i/t", "/r/h"},
	}
	onBothDrivers(t, 2, func(t *testing.T, sites []*workload.Site) {
		rounds, telling := 300, 0
		if strings.HasSuffix(t.Name(), "basex") {
			rounds = 20
		}
		for n, entries := range designs {
			d, name := dice{rand.New(rand.NewPCG(uint64(n), uint64(rounds)))}, fmt.Sprint("random", n)
			var design []workload.Fragment
			for i, entry := range entries {
				path, where, _ := strings.Cut(entry, " ")
				design = append(design, workload.Fragment{Name: fmt.Sprint("f", i), Path: path, Where: where})
			}
			c := must(catalog.Read(catalogOf(t, name, design, sites)))
			drivers := archive.NewSites(c)
			defer drivers.Close()
			loader := must(archive.NewLoader(t.Context(), drivers, c.Collections[name]))
			loader.BatchBytes = 4000
			var docs []xquery.Document
			for len(docs) < 25 {
				doc := must(codec.Read(strings.NewReader(d.expand(documentRules, "doc", 9)), codec.Options{}))
				if split, err := archive.SplitDocument(t.Context(), c.Collections[name], archive.Input{Name: fmt.Sprint(100 + len(docs))}, doc); err == nil {
					docs = append(docs, xquery.Document{Read: func() (*codec.Document, error) { return doc, nil }})
					must(loader.Add(t.Context(), split, false))
				}
			}
			if err := loader.Commit(t.Context()); err != nil {
				t.Fatal(err)
			}
			for range rounds {
				query := strings.ReplaceAll(d.expand(queryRules, "query", 6), "C", fmt.Sprintf("collection(%q)", name))
				want, _ := answer(query, &catalog.Catalog{}, nil, map[string][]xquery.Document{name: docs})
				got, stats := answer(query, c, drivers, nil)
				if strings.HasPrefix(got, "error: ") && strings.HasPrefix(want, "error: ") {
					continue // they name the document differently
				} else if got != want {
					t.Fatalf("design %q, query %s:\ngot  %.500q\nwant %.500q", entries, query, got, want)
				} else if len(want) > 2 && stats.Requests < len(design) {
					telling++
				}
			}
		}
		if telling < rounds/4 {
			t.Errorf("only %d queries with an answer skipped a fragment", telling)
		}
	})
}
