package sxp

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

func mustParse(t testing.TB, text string) *Query {
	t.Helper()
	q, err := Parse(text, Namespaces{"n": "urn:n"})
	if err != nil {
		t.Fatalf("%.80s: %v", text, err)
	}
	return q
}

func TestExactRewrites(t *testing.T) {
	for text, key := range map[string]string{
		".":                                  "/",
		"a/./b":                              "/a/b",
		"/descendant::a/attribute::node()":   "//a/@*",
		"/a[c and b][b]":                     "/a[b][c]",
		"/a[b[c[. = 'x']]]":                  "/a[b/c='x']",
		"/a['10' < b]":                       "/a[b>10]",
		"/a/b/../c":                          "/a[b]/c",
		"//@p/..":                            "//*[@p]",
		"//a/../b":                           "//*[a]/b",
		"/a/b[../@p=1]":                      "/a[@p=1]/b",
		"//b[ancestor::a]":                   "//a//b",
		"//b/ancestor::a":                    "//a[.//b]",
		"(/b|/a)/c":                          "/a/c | /b/c",
		"/a[b|c]":                            "/a[b or c]",
		"/a/descendant-or-self::a":           "/a | /a//a",
		"//*[self::a or self::b]":            "//a | //b",
		"//*[local-name()='a']":              "//*:a",
		"//*:a[namespace-uri()='urn:n']":     `//{"urn:n"}a`,
		"/a[count(b)=0][not(empty(c))]":      "/a[c][not(b)]",
		"/a[contains(@p,'x')]":               "/a[@p[contains(.,'x')]]",
		"/a[ends-with(b/c,'x')]":             "/a[ends-with(b/c,'x')]",
		"/a[number(b)='1']":                  "/a[string(b)=1]",
		"/a[(b or c) and d or e=\"it's\"]/f": "/a[(b or c) and d or e=\"it's\"]/f",
	} {
		q := mustParse(t, text)
		if exact, why := q.Exact(); !exact || q.Key() != key {
			t.Errorf("%s: key %s, want %s (%s)", text, q.Key(), key, why)
		}
	}
}

func TestInexactRewrites(t *testing.T) {
	for _, c := range [][3]string{
		{"/a/b[c][1][d]", "/a/b[c][d]", "position"},
		{"/a[b and not(c[2])]", "/a[b]", "position"},
		{"/a[b=c]/d", "/a/d", "neither of them a constant"},
		{"/a[string-length(b)>2]", "/a", "string-length()"},
		{"/a/b/following-sibling::c", "/a[b]/c", "following-sibling axis"},
		{"/a/..", "/", "root node"},
		{"id('x')/b", "//*/b", "id()"},
		{"count(/a)", "", "a number"},
		{"/a/namespace::*", "", "namespace axis"},
		{"/a/@p/b", "", "nothing"},
		{"/a" + strings.Repeat("//*/..", 40), "", "too large"},
		{"/a" + strings.Repeat("/*[self::a or self::b]", 40), "", "too large"},
	} {
		q := mustParse(t, c[0])
		var got []string
		for _, p := range q.Patterns() {
			got = append(got, p.String())
		}
		if exact, why := q.Exact(); exact || strings.Join(got, " | ") != c[1] || !strings.Contains(why, c[2]) {
			t.Errorf("%s: exact %v, patterns %v, because %q", c[0], exact, got, why)
		}
	}
}

func TestNamespacesAndCompact(t *testing.T) {
	q, err := Parse("/a/p:b[@c][@xml:lang]", Namespaces{"": "urn:d", "p": "urn:p", "unused": "urn:u"})
	if err != nil {
		t.Fatal(err)
	}
	if want := (Namespaces{"": "urn:d", "p": "urn:p"}); !maps.Equal(q.Namespaces(), want) {
		t.Errorf("uses %v", q.Namespaces())
	}
	q.Compact()
	if want := `/{"urn:d"}a/{"urn:p"}b[@c][@xml:lang]`; q.Key() != want || q.Patterns()[0].String() != want {
		t.Errorf("key %s, patterns %v", q.Key(), q.Patterns())
	}
}

func TestLimitsAdjust(t *testing.T) {
	deep := strings.Repeat("(", 300) + "a" + strings.Repeat(")", 300)
	var bad *SyntaxError
	if _, err := Parse(deep, nil); !errors.As(err, &bad) {
		t.Errorf("default depth: %v", err)
	}
	if _, err := Parse(deep, nil, MaxDepth(400)); err != nil {
		t.Errorf("raised depth: %v", err)
	}
	if _, err := Parse("/a/b", nil, MaxBytes(3)); !errors.As(err, &bad) {
		t.Errorf("lowered size: %v", err)
	}
}

// Each of these grows quadratically or worse when it is written out.
func TestRewritingIsBounded(t *testing.T) {
	const n = 4000
	list := func(format, separator string) string {
		parts := make([]string, n)
		for i := range parts {
			parts[i] = fmt.Sprintf(format, i)
		}
		return strings.Join(parts, separator)
	}
	union, all := "("+list("a%d", "|")+")", list("[b%d]", "")
	for _, text := range []string{
		union + strings.Repeat("/b", n),
		union + "[" + list("b%d", " and ") + "]",
		union + all,
		"a[" + union + "='" + strings.Repeat("x", 10*n) + "']",
		"a" + all + "/b[" + list("../c%d", " or ") + "]",
		"a" + all + strings.Repeat("/b/..", n),
		strings.Repeat("//a", n) + "/ancestor::*",
		strings.Repeat("//a", 50) + strings.Repeat("[ancestor::*]", n),
		"a" + strings.Repeat("/descendant-or-self::*", n),
		strings.Repeat("a[b][", 250) + list("c%d", " or ") + strings.Repeat("]", 250),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		q := mustParse(t, text)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 2000*uint64(len(text)) || len(q.Key()) > 20*len(text) {
			t.Errorf("%.30s...%s: %d bytes allocated, and a key of %d, for %d", text, text[len(text)-30:], allocated, len(q.Key()), len(text))
		}
	}
	for _, text := range []string{union + "/b", "a[" + list("@id='%d'", " or ") + "]", "a" + all, strings.Repeat("/a", n)} {
		if exact, why := mustParse(t, text).Exact(); !exact {
			t.Errorf("%.30s is merely long, but %s", text, why)
		}
	}
}

func TestComponentsOfThePapersExample(t *testing.T) {
	var draw func(c *Component) string
	draw = func(c *Component) string {
		s := c.Label
		for _, branch := range c.Secondary {
			s += " (" + draw(branch) + ")"
		}
		if c.Primary != nil {
			s += " -> " + draw(c.Primary)
		}
		return s
	}
	q := mustParse(t, `//closed_auctions[*[personID = 1]]/date[text = "12/15/1999"]`)
	want := "//closed_auctions (/* -> /personID (.=1)) -> /date (/text (.='12/15/1999'))"
	if got := draw(q.Patterns()[0].Components()); got != want {
		t.Errorf("got %s", got)
	}
}

func BenchmarkParse10k(b *testing.B) {
	data, err := os.ReadFile(testenv.Shared(b, "data/xmark/values-10k.xpath"))
	if err != nil {
		b.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(string(data)), "\n")
	queries := make([]*Query, len(lines))
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return (float64(m.HeapAlloc) + float64(len(data))) / float64(len(queries))
	}
	before := heap() - float64(len(data))/float64(len(queries)) // count the text as retained
	b.ReportAllocs()
	for b.Loop() {
		for i, line := range lines {
			if queries[i], err = Parse(line, nil); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.ReportMetric(heap()-before, "B/query")
	for _, q := range queries {
		q.Compact()
	}
	b.ReportMetric(heap()-before, "B/compact-query")
	runtime.KeepAlive(lines)
	runtime.KeepAlive(queries)
}
