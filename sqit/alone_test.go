package sqit

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/sxp"
)

func itemTexts(doc *codec.Document, r Result) []string {
	var texts []string
	for item := range r.Items(doc) {
		texts = append(texts, item.Text())
	}
	return texts
}

func TestXPathCases(t *testing.T) {
	data, err := os.ReadFile("testdata/xpath.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	var earlier []*codec.Document
	for line := range strings.Lines(string(data)) {
		var c struct {
			About, XML, XPath string
			Namespaces        sxp.Namespaces
			Text              []string
		}
		if err := json.Unmarshal([]byte(line), &c); err != nil {
			t.Fatal(err)
		}
		q, err := sxp.Parse(c.XPath, c.Namespaces)
		if err != nil {
			t.Fatal(err)
		}
		doc, index := readForTest(t, c.XML, codec.Options{}), New()
		index.Insert(q)
		walked, fresh := resultsOf(index, doc, false)[0], resultsOf(index, doc, true)[0]
		for _, other := range earlier {
			resultsOf(index, other, true)
		}
		earlier = append(earlier, doc)
		for _, r := range []Result{walked, fresh, resultsOf(index, doc, true)[0], evaluateAlone(q, doc, DefaultBudget)} {
			if got := itemTexts(doc, r); r.Err != nil || !slices.Equal(got, c.Text) {
				t.Errorf("%s: %s gives %q, %v", c.About, c.XPath, got, r.Err)
			}
		}
	}
}

// These are the cases that libxml2 cannot judge: what XPath 2.0 added, and
// where it departs from the standard.
func TestBeyondLibxml2(t *testing.T) {
	doc := readForTest(t, `<r xmlns:n="urn:n" p="1"><n:a xmlns="urn:d">Straße<b xmlns="" xml:id="k">1e3</b></n:a><a>É 12</a></r><!--end-->`, codec.Options{})
	for text, want := range map[string]string{
		"count(//*:a)":                           "2",
		"upper-case(//n:a/text())":               "STRASSE",
		"lower-case(/r/a)":                       "é 12",
		"//*[ends-with(., '12')]/@p":             "1",
		`//a[matches(., '^é \s \d{2}$', 'ix')]`:  "É 12",
		"matches('a.c', concat('.', 'c'), 'q')":  "true",
		"concat(empty(//z), empty(//a))":         "truefalse",
		"id('k')":                                "1e3",
		"number(//b)":                            "NaN",
		"number('-')":                            "NaN",
		"string(1 div 3)":                        "0.3333333333333333",
		"string(10000000000 * 1000000000000)":    "10000000000000000000000",
		"round(0.49999999999999994)":             "0",
		"1 div round(-0.5)":                      "-Infinity",
		"count(/r/@p/following::*)":              "3",
		"count(/r/namespace::n/following::*)":    "3",
		"count(/comment()/preceding::*)":         "4",
		"count(.//.)":                            "9",
		"count(//b/namespace::*)":                "2",
		"//n:a/namespace::* | //n:a/text() | /*": "Straße1e3É 12|http://www.w3.org/XML/1998/namespace|urn:n|urn:d|Straße",
	} {
		r := evaluateAlone(parseForTest(t, text), doc, DefaultBudget)
		if got := strings.Join(itemTexts(doc, r), "|"); r.Err != nil || got != want {
			t.Errorf("%s gives %q, %v; want %q", text, got, r.Err, want)
		}
	}
	if r := evaluateAlone(parseForTest(t, "matches('x', concat('(', ''))"), doc, DefaultBudget); r.Err == nil {
		t.Error("a computed pattern that is malformed gave no error")
	}
}

func wideDocument(t *testing.T, records int) *codec.Document {
	var b strings.Builder
	for i := range records {
		fmt.Fprintf(&b, `<a p="%d"><b q="%d">some text</b></a>`, i, 2*i)
	}
	return readForTest(t, "<r>"+b.String()+"</r>", codec.Options{})
}

// Each of these is quadratic when evaluated as the standard words it.
func TestCommonQueriesTakeLinearWork(t *testing.T) {
	const n = 4000
	doc := wideDocument(t, n)
	for text, want := range map[string]int{
		"//a[@p = //b/@q]":                   n / 2,
		"//a[@p + 1 = //b/@q]":               n / 2,
		"//a[not(@p < //a/@p)]":              1,
		"//a[@p > sum(//@p) div count(//a)]": n / 2,
		"//a/following-sibling::a[1]":        n - 1,
		"//a/following-sibling::a":           n - 1,
		"//a[preceding-sibling::a]":          n - 1,
		"//a/preceding::b[position() < 3]":   n - 1,
		"//b/following::b":                   n - 1,
		"//b/ancestor::*":                    n + 1,
		"//b[last()]":                        n,
	} {
		if r := evaluateAlone(parseForTest(t, text), doc, 150*n); r.Err != nil || r.Count() != want {
			t.Errorf("%s gives %d nodes, %v; want %d", text, r.Count(), r.Err, want)
		}
	}
}

func TestBudgetBoundsWorkAndMemory(t *testing.T) {
	const budget = 2_000_000
	doc := wideDocument(t, 4000)
	doc.Tree()
	for _, text := range []string{
		"//a[count(following::a[count(following::a) > 1]) > 1]",
		"concat(/" + strings.Repeat(", /", 5000) + ")",
		"//a[translate(.., 'abc', @p) = 'x']",
		"matches(/, '(.?){999}z')",
		"//a[matches(., concat('x{999}', @p))]",
		"//a[../a/@p = ../a/b]",
		"//a/following::*[position() > 0]",
	} {
		q := parseForTest(t, text)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r := evaluateAlone(q, doc, budget)
		runtime.ReadMemStats(&after)
		// This counts garbage too, such as the earlier copies of a growing slice.
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(r.Err, eval.ErrBudget) || allocated > 32*budget {
			t.Errorf("%.50s: %v after allocating %d bytes", text, r.Err, allocated)
		}
	}
}

func TestHint(t *testing.T) {
	doc := readForTest(t, `<r xmlns="urn:d" xmlns:k="urn:k"><a k:p="1"/><k:b/><c xmlns=""/><e xmlns="it's"/></r>`, codec.Options{})
	for text, want := range map[string]string{
		"/r/a":        `the element r is in the namespace "urn:d" here, but the query asks for it in no namespace: add -N '=urn:d'`,
		"/r/b":        "add -N '=*'",
		"count(/*/e)": "add -N '=*'",
		"//n:b":       "use -N 'n=urn:k'",
		"//n:c":       "leave out the prefix n",
		"//*:a[@p]":   "write @k:p and add -N 'k=urn:k'",
		"//c/missing": "",
		"//*:a[@*:p]": "",
		"//@xml:p":    "",
	} {
		if got := Hint(parseForTest(t, text), doc); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestCommentsInTheDTDAreNoNodes(t *testing.T) {
	doc := readForTest(t, "<!DOCTYPE a [<!--in-->]><!--out--><a/>", codec.Options{})
	r := evaluateAlone(parseForTest(t, "//comment()"), doc, DefaultBudget)
	if got := strings.Join(itemTexts(doc, r), "|"); r.Err != nil || got != "out" {
		t.Errorf("got %q, %v", got, r.Err)
	}
}
