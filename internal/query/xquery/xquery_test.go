package xquery_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/query/xquery/xquerytest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(query string) *xquery.Query {
	return must(xquery.Parse(strings.ReplaceAll(query, "©", `collection("c")`), xquery.Options{}))
}

// A channel has documents that came a minute apart, and notes which are read.
type channel struct {
	documents []xquery.Document
	mu        sync.Mutex
	read      []int
}

var noon = time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)

func channelOf(xml ...string) *channel {
	c := &channel{}
	for i, text := range xml {
		name := fmt.Sprintf("%d.xml", i+1)
		c.documents = append(c.documents, xquery.Document{
			Name: name, Origin: name, Number: uint64(i + 1),
			Time: func() (time.Time, error) { return noon.Add(time.Duration(i+1-len(xml)) * time.Minute), nil },
			Read: func() (*codec.Document, error) {
				c.mu.Lock()
				defer c.mu.Unlock()
				c.read = append(c.read, i+1)
				return codec.Read(strings.NewReader(text), codec.Options{})
			},
		})
	}
	return c
}

func (c *channel) evaluator(ctx context.Context) *xquery.Evaluator {
	ev := xquery.NewEvaluator(ctx)
	ev.Now, ev.Readers, c.read = noon, 4, nil
	ev.AddCollection("c", c.documents)
	return ev
}

func answer(ev *xquery.Evaluator, q *xquery.Query, external ...[]xquery.Item) (string, error) {
	var out []byte
	err := ev.Write(q, func(item []byte) error {
		out = append(append(out, item...), '\n')
		return nil
	}, external...)
	return string(out), err
}

func casesAndChannel(t testing.TB) ([]xquerytest.Case, *channel) {
	cases, folder := xquerytest.Read(t, "testdata")
	var xml []string
	for _, file := range must(filepath.Glob(filepath.Join(folder, "*.xml"))) {
		xml = append(xml, string(must(os.ReadFile(file))))
	}
	c := channelOf(xml...)
	for i := range c.documents {
		c.documents[i].Number = 0 // as in a folder
	}
	return cases, c
}

func TestCases(t *testing.T) {
	cases, documents := casesAndChannel(t)
	for _, c := range cases {
		q, err := xquery.Parse(c.Query, xquery.Options{})
		got := ""
		if err == nil {
			ev := documents.evaluator(t.Context())
			ev.KeepRecent(0)
			ev.CacheBytes = 0
			got, err = answer(ev, q)
		}
		if c.Error == "" && (err != nil || got != c.Answer) || c.Error != "" && !strings.Contains(fmt.Sprint(err), c.Error) {
			t.Errorf("%s\ngot  %q, %v\nwant %q %s", c.Query, got, err, c.Answer, c.Error)
		}
	}
}

func numbered(n int, format string) (xml []string) {
	for i := 1; i <= n; i++ {
		xml = append(xml, fmt.Sprintf(format, i, i%7))
	}
	return xml
}

func TestOnlyTheChosenDocumentsAreRead(t *testing.T) {
	c := channelOf(numbered(100, `<r><n>%d</n><k>%d</k></r>`)...)
	const since = `current-dateTime() - xs:dayTimeDuration("PT3M")`
	for query, want := range map[string][]int{
		`©[document-time() > ` + since + `]/r/n/text()`:                                                      {98, 99, 100},
		`©/r[k >= 0 and document-time(.) > ` + since + `]/n/text()`:                                          {98, 99, 100},
		`let $t := ` + since + ` for $r in ©/r where $r/k >= 0 and document-time($r) > $t return data($r/n)`: {98, 99, 100},
		`for $d in © let $i := document-number($d) where $i >= 5 and $i < 8 return $d//n/text()`:             {5, 6, 7},
		`for $n in ©//n where document-name($n) = "40.xml" return string($n)`:                                {40},
		`©[last()]/r/n/text()`: {100},
		`©[count(©) = 0]`:      nil,
	} {
		got := must(answer(c.evaluator(t.Context()), parse(query)))
		if slices.Sort(c.read); !slices.Equal(c.read, want) || fmt.Sprint(strings.Fields(got)) != fmt.Sprint(want) {
			t.Errorf("%s read %v and gave %q, want %v", query, c.read, got, want)
		}
	}
}

func TestOnePassKeepsFewDocuments(t *testing.T) {
	c := channelOf(numbered(50, `<r><n>%d</n><k>%d</k></r>`)...)
	for _, query := range []string{
		`©/r[k = 1]/n`, `sum(©//n)`, `distinct-values(©/r/k)`, `<all>{for $r in ©/r where $r/k > 2 return $r/n}</all>`,
		`for $r in ©/r order by $r/k return $r/n`, `for $r in ©/r group by $k := $r/k return count($r)`,
		`every $r in ©/r satisfies $r/n > 0`, `string-join(©/r/string(n), ",")`,
	} {
		ev := c.evaluator(t.Context())
		ev.KeepRecent(0)
		must(answer(ev, parse(query)))
		if len(c.read) != 50 || ev.InMemory() > 2 {
			t.Errorf("%s read %d documents and kept %d", query, len(c.read), ev.InMemory())
		}
	}
	// Further passes fill the larger cache, and then read nothing.
	ev := c.evaluator(t.Context())
	ev.KeepRecent(0)
	if must(answer(ev, parse(`sum(©//n), sum(©//k), max(©//n), max(©//k)`))); len(c.read) > 100 {
		t.Errorf("four passes read %d documents", len(c.read))
	}
}

func TestADocumentThatChangesIsNoticed(t *testing.T) {
	c := channelOf(numbered(5, `<r><n>%d</n><k>%d</k></r>`)...)
	xml := "<r><n/><n/></r>"
	c.documents[0].Read = func() (*codec.Document, error) {
		defer func() { xml = "<r/>" }()
		return codec.Read(strings.NewReader(xml), codec.Options{})
	}
	ev := c.evaluator(t.Context())
	ev.KeepRecent(0)
	if _, err := answer(ev, parse(`reverse(©//n)`)); !strings.Contains(fmt.Sprint(err), "1.xml changed") {
		t.Errorf("got %v", err)
	}
}

// TestJoinsAreNotNestedLoops counts work, which does not depend on the machine.
func TestJoinsAreNotNestedLoops(t *testing.T) {
	const n = 2000
	c := channelOf("<r>" + strings.Join(numbered(n, `<a id="%[1]d" k="%[2]d"/><b ref="%[1]d"/>`), "") + "</r>")
	for _, query := range []string{
		`for $a in ©/r/a, $b in ©/r/b where $a/@id = $b/@ref return 1`,
		`for $a in ©/r/a, $b in ©/r/b, $c in ©/r/a where $b/@ref eq $a/@id and $c/@id = $b/@ref return 1`,
		`for $a in ©/r/a let $all := ©/r/b return for $b in $all let $k := $b/@ref where $k = $a/@id return 1`,
		`for $a in ©/r/a return ©/r/b[@ref = $a/@id]/@ref`,
		`for $i in 1 to 2000 return ©//b[@ref = $i]`,
		`let $ids := ©//@ref return ©/r/a[@id = $ids]`,
		`©/r/a[some $b in ©/r/b satisfies $b/@ref + 0 = number(@id)]`,
		`for $r in ©/r, $a in $r/a, $b in $r/b where $a/@id = $b/@ref return 1`,
		`declare variable $bs := ©//b; declare function local:b($id) { $bs[@ref = $id] }; ©//a/local:b(@id)`,
	} {
		ev := c.evaluator(t.Context())
		if got := must(answer(ev, parse(query))); strings.Count(got, "\n") != n || ev.Spent() > 200*n {
			t.Errorf("%s gave %d items in %d steps", query, strings.Count(got, "\n"), ev.Spent())
		}
	}
}

// expand rewrites a random rule for each ‹symbol›, and the first at depth 0.
func expand(r *rand.Rand, rules map[string][]string, symbol string, depth int) string {
	text := rules[symbol][0]
	if depth > 0 {
		text = rules[symbol][r.IntN(len(rules[symbol]))]
	}
	for strings.Contains(text, "‹") {
		before, rest, _ := strings.Cut(text, "‹")
		inner, after, _ := strings.Cut(rest, "›")
		text = before + expand(r, rules, inner, depth-1) + after
	}
	return text
}

var randomRules = map[string][]string{
	"doc": {"<r>‹a›‹a›‹a›‹a›</r>"},
	"a":   {`<a k="‹n›">‹v›‹v›</a>`, `<a>‹v›</a>`, `<a k="‹n›" odd="x">‹v›<a k="‹n›"/></a>`},
	"v":   {"<v>‹n›</v>", ""},
	"n":   {"1", "2", "3", "2.0", "NaN"},
	"query": {
		"for $x in ‹all›, $y in ‹all› where ‹join› return ($x/@k, $y/v)",
		"for $x in ‹all› return count(for $y ‹at› in ‹all› let $z := $y/v where ‹join› and ‹join› return $z)",
		"for $x in ‹all› return count(‹all›[‹test›]‹more›)",
		"for $x in ‹all› return ©/r/a[‹test›]‹more›/v",
		"for $x in ‹all› return (some $y in ‹all› satisfies ‹join›)",
		"for $x in ‹all›, $y in ‹all› ‹between› where ‹join› return $y/v",
		"for $r in ©/r let $all := ($r/a, $r/a, $r/a) for $x in $all, $y in $all where ‹join› return $y/v",
		"declare function local:f($all, $n) { for $x in $all[position() < 4] return (if ($n > 0) then local:f(tail($all), $n - 1) else (), count($all[‹test›])) }; local:f(‹all›, 2)",
	},
	"at":      {"", "", "at $i"},
	"between": {"order by $y/@k", "count $n where $n mod 2 = 0", "group by $x := string($x/@k), $k := $y/@k let $x := <a k='{$x}'/>"},
	"more":    {"", "[1]", "[v]", "[last()]"},
	"all":     {"©//a", "©/r/a", "©/r/a[v]", "reverse(©//a)", "©/r/a[document-number() > 1]", "©//a/(., ..)"},
	"join":    {"‹x› ‹op› ‹y›", "‹y› ‹op› ‹x›", "$x/@k eq $y/@k", "not($y/@odd) and number($x/@k) = $y/(@k, @odd)", "document-number($y) ‹op› document-number($x)", "$x/@k = ©//v"},
	"test":    {"@k ‹op› ‹x›", "‹x› = v", "v/number() ‹op› ‹x›", "@k = $x/@k and v", "@k = $x/@k or v", "document-number() = document-number($x)", "position() = $x/@k"},
	"x":       {"$x/@k", "$x/v", "number($x/@k)", "$x/v/number()", "count($x/v)"},
	"y":       {"$y/@k", "$y/v", "$y/@k * 1", "$y/v/number()", "count($y/v)", "($y/@k, count($y/v))", "$y/v[. = $x/@k]"},
	"op":      {"=", "=", "=", "<", ">=", "!="},
}

// TestOptimizingChangesNoAnswer also has the documents leave memory all the time.
func TestOptimizingChangesNoAnswer(t *testing.T) {
	r, compared := rand.New(rand.NewPCG(1, 2)), 0
	for round := range 600 {
		var xml []string
		for range 3 {
			xml = append(xml, expand(r, randomRules, "doc", 9))
		}
		c, text := channelOf(xml...), expand(r, randomRules, "query", 9)
		q := parse(text)
		want, err := answer(c.evaluator(t.Context()), xquery.Unoptimized(q))
		if err != nil {
			continue // XQuery lets an optimizer avoid an error
		}
		ev := c.evaluator(t.Context())
		if compared++; round%10 == 0 {
			ev.KeepRecent(0)
			ev.CacheBytes = 0
		}
		if got, err := answer(ev, q); got != want || err != nil {
			t.Fatalf("%s on %s:\ngot  %q, %v\nwant %q", text, xml, got, err, want)
		}
	}
	if compared < 400 {
		t.Errorf("only %d queries were compared", compared)
	}
}
