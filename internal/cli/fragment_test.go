package cli_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

type fragmentFigures struct {
	Fragments int
	Read      int `json:"fragments_read"`
	Largest   int `json:"largest_fragment_bytes"`
	Headers   int `json:"header_bytes"`
}

func figuresIn(t *testing.T, text string) (f fragmentFigures) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &f); err != nil {
		t.Fatalf("%v in %.200q", err, text)
	}
	return f
}

func TestFragmentCommand(t *testing.T) {
	var items strings.Builder
	for i := range 500 {
		fmt.Fprintf(&items, `<item id="i%d"><name>item %d</name><about>%s</about></item>`, i, i, strings.Repeat("words ", 50))
	}
	xml := `<shop xmlns="urn:s">` + items.String() + "<end>done</end></shop>"
	inFolder(t, "shop.xml", xml, "q.xpath", "//end\n//item[name='item 7']/@id")
	invoke("", "fragment", "--max-size", "4KB", "-N", "=*", "-f", "q.xpath", "-o", "cut.twc", "shop.xml").Want(t, 0, "")
	fromPipe := invoke(xml, "fragment", "--max-size", "4000", "-N", "=*", "-f", "q.xpath", "-o", "-", "-")
	invoke(fromPipe.Out, "decompress", "-").Want(t, 0, xml+"\n")
	if f := figuresIn(t, invoke("", "inspect", "--json", "cut.twc").Out); f.Fragments < len(xml)/4000 || f.Largest > 4000 || f.Largest < 3000 {
		t.Errorf("got %+v", f)
	}
	if list := invoke("", "inspect", "--fragments", "cut.twc").Out; !strings.Contains(list, "\n1.2 ") || !strings.Contains(list, "/shop[1]/item[11]\n") {
		t.Errorf("got %.400s", list)
	}
	for format, want := range map[string]string{"text": "done\ni7\n", "count": "1\n1\n", "match": "true\ntrue\n"} {
		query := invoke("", "query", "--stats", "--format", format, "-N", "=urn:s", "-f", "q.xpath", "cut.twc")
		if query.Want(t, 0, want); figuresIn(t, query.Errors).Read > 5 {
			t.Errorf("%s: got %s", format, query.Errors)
		}
		invoke("", "query", "--format", format, "-e", "//end", "cut.twc").Want(t, 0, map[string]string{"count": "0\n", "match": "false\n"}[format], "-N '=urn:s'")
	}
	invoke(fromPipe.Out[:len(fromPipe.Out)-20], "query", "--format", "match", "-e", "/*", "-").Want(t, 1, "", "cut short")
	invoke("<a><b></a>", "fragment", "--max-size", "100", "-o", "bad.twc", "-").Want(t, 1, "", "standard input:1:7")
	for _, usage := range []string{"-o x.twc", "--max-size 10 -o x.twc", "--max-size 1KB", "--max-size 1KB --headers all -o x.twc", "--max-size 1KB -o shop.xml"} {
		invoke("", strings.Fields("fragment shop.xml "+usage)...).Want(t, 2, "", "--help")
	}
}

func TestXMarkInFragmentsOf20KB(t *testing.T) {
	const xmlBytes = 11_669_748
	data := testenv.Shared(t, "data/xmark")
	inFolder(t)
	invoke("", "fragment", "--max-size", "20KB", "--level", "fast", "-o", "cut.twc", data+"/xmark-11mb.xml.gz").Want(t, 0, "")
	f := figuresIn(t, invoke("", "inspect", "--json", "cut.twc").Out)
	if f.Largest > 20_000 || f.Headers == 0 || f.Headers > xmlBytes/100 {
		t.Errorf("got %+v", f)
	}
	for xpath, count := range map[string]string{"/site/regions/africa/item/name": "55\n", "/site/people/person[@id='person1234']/name": "1\n"} {
		query := invoke("", "query", "--stats", "--format", "count", "-e", xpath, "cut.twc")
		if query.Want(t, 0, count); figuresIn(t, query.Errors).Read > f.Fragments/20 {
			t.Errorf("%s: got %s", xpath, query.Errors)
		}
	}
	counts, err := os.ReadFile(data + "/values-1k.counts")
	if err != nil {
		t.Fatal(err)
	}
	invoke("", "query", "--format", "count", "-f", data+"/values-1k.xpath", "cut.twc").Want(t, 0, string(counts))
}

func TestMatchPolicyOrdersTheFragments(t *testing.T) {
	xml := "<shop>" + strings.Repeat("<item><price>5</price></item>", 300) + "<item><price>1</price></item></shop>"
	cut := invoke(xml, "fragment", "--max-size", "2000", "-o", "-", "-").Out
	inFolder(t, "cut.twc", cut)
	read := map[string]int{}
	for _, policy := range []string{"most-critical", "most-specific", "maximal-matching", "topological", "reverse-topological"} {
		query := invoke("", "query", "--stats", "--format", "match", "--match-policy", policy, "-e", "//item[price<2]", "cut.twc")
		query.Want(t, 0, "true\n")
		read[policy] = figuresIn(t, query.Errors).Read
	}
	if read["reverse-topological"] != 1 || read["topological"] < 5 {
		t.Errorf("fragments read: %v", read)
	}
	invoke("", "query", "--match-policy", "best", "-e", "//item", "cut.twc").Want(t, 2, "", "most-critical")
}
