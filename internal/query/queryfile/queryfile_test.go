package queryfile

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/twigcast/twigcast/sxp"
)

func TestEncodingsAndLineEnds(t *testing.T) {
	const file = "# é\n/g:a[.='é𝄞']\n\n-N p=urn:p\n  /p:b\nxmlns:p=\"urn:q\"\n-N '=*'\n/p:b/c"
	want := []string{`/{"urn:g"}a[.='é𝄞']`, `/{"urn:p"}b`, `/{"urn:q"}b/*:c`}
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data, err := enc.NewEncoder().String(strings.ReplaceAll(file, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			ns := sxp.Namespaces{"g": "urn:g"}
			queries, err := Read("q", iotest.OneByteReader(strings.NewReader(data)), ns, nil)
			var got []string
			for _, q := range queries {
				got = append(got, q.Key())
			}
			if err != nil || !slices.Equal(got, want) || len(ns) != 1 {
				t.Errorf("%v, %q: %q, %v; bindings now %v", enc, end, got, err, ns)
			}
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	for file, want := range map[string]string{
		"/a\r\n\r\n  /a[":   "q.txt:3: bad XPath at position 6",
		"/a[.='\xe9']":      "q.txt:1: bad XPath at position 7: byte 0xE9 is not UTF-8",
		"/p:a\n-N p=u":      `q.txt:1: bad XPath at position 2: the prefix "p" is not bound`,
		"#\n-N urn:x":       "q.txt:2: bad namespace binding",
		"-N p=":             "the URI is empty",
		"-N p=*":            "*:name",
		"-N a:b=u":          "without a colon",
		"xmlns:xml='urn:x'": "reserved",
	} {
		if _, err := Read("q.txt", strings.NewReader(file), nil, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %s", file, err, want)
		}
	}
}

func TestALongFileKeepsItsOrderBindingsAndFirstError(t *testing.T) {
	const count = 20_000
	var lines []string
	for i := range count {
		if i%15_000 == 0 {
			lines = append(lines, fmt.Sprint("-N p=urn:", i))
		}
		lines = append(lines, fmt.Sprint("/catalogue/p:item", i))
	}
	queries, err := Read("q", strings.NewReader(strings.Join(lines, "\n")), nil, nil)
	if err != nil || len(queries) != count {
		t.Fatalf("%d queries: %v", len(queries), err)
	}
	for i, q := range queries {
		if want := fmt.Sprintf(`/catalogue/{"urn:%d"}item%d`, i-i%15_000, i); q.Key() != want {
			t.Fatalf("got %s, want %s", q.Key(), want)
		}
	}
	lines[700], lines[3000], lines[3001] = "/a[", "/b[", "-N wrong"
	if _, err := Read("q", strings.NewReader(strings.Join(lines, "\n")), nil, nil); err == nil || !strings.HasPrefix(err.Error(), "q:701: ") {
		t.Errorf("got %v", err)
	}
}
