package cli_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/cli/clitest"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

var invoke = clitest.Run

// inFolder moves into a new folder with some files, given as name and content.
func inFolder(t *testing.T, files ...string) {
	t.Chdir(t.TempDir())
	for ; len(files) > 0; files = files[2:] {
		if err := os.WriteFile(files[0], []byte(files[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

const shop = `<shop xmlns:x="urn:x"><item id="1"><name>Tea &amp; "cake"</name><x:price>4</x:price></item><item id="2"/></shop>`

func TestQueryFormats(t *testing.T) {
	inFolder(t, "shop.xml", shop)
	invoke("", "compress", "-o", "shop.twc", "shop.xml").Want(t, 0, "")
	invoke("", "decompress", "shop.twc").Want(t, 0, shop+"\n")
	for _, file := range []string{"shop.xml", "shop.twc"} {
		for format, want := range map[string]string{
			"xml":   "<name xmlns:x=\"urn:x\">Tea &amp; \"cake\"</name>\nid=\"1\"\nid=\"2\"\n4\n",
			"text":  "Tea & \"cake\"\n1\n2\n4\n",
			"count": "1\n0\n2\n1\n",
			"match": "true\nfalse\ntrue\ntrue\n",
			"jsonl": strings.ReplaceAll(`{"file":"F","query":0,"kind":"element","text":"Tea & \"cake\"","xml":"<name xmlns:x=\"urn:x\">Tea &amp; \"cake\"</name>"}
{"file":"F","query":2,"kind":"attribute","text":"1"}
{"file":"F","query":2,"kind":"attribute","text":"2"}
{"file":"F","query":3,"kind":"number","text":"4"}
`, "F", file),
		} {
			invoke("", "query", "--format", format, "-N", "p=urn:x", "-e", "//name", "-e", "/none", "-e", "//@id", "-e", "sum(//p:price)", file).Want(t, 0, want)
		}
	}
}

func TestQueryErrors(t *testing.T) {
	inFolder(t, "good.xml", shop, "bad.xml", "<a>\n<b></a>", "ns.xml", `<a xmlns="urn:n"/>`, "q.xpath", "//item\n\n//item[")
	invoke("", "query", "--format", "count", "-e", "//item", "bad.xml", "absent.xml", "good.xml").Want(t, 1, "2\n", "bad.xml:2:4: ", "absent.xml")
	invoke("", "query", "-e", "//item[", "good.xml").Want(t, 1, "", "//item[", "8")
	invoke("", "query", "-f", "q.xpath", "good.xml").Want(t, 1, "", "q.xpath:3")
	invoke("", "query", "-e", "/a", "ns.xml").Want(t, 0, "", "-N", "urn:n")
	invoke("", "query", "--limit-depth", "1", "-e", "/a", "good.xml").Want(t, 1, "", "--limit-depth")
	invoke(invoke(shop, "compress", "-").Out, "decompress", "--limit-depth", "1", "-").Want(t, 1, "", "standard input: elements nest", "--limit-depth")
	invoke("# nothing", "query", "-f", "-", "good.xml").Want(t, 1, "", "no query")
	invoke("<a>R & D</a>", "query", "-e", "/a", "-").Want(t, 1, "", "--recover")
	invoke("<a>R & D</a>", "query", "--recover", "--format", "text", "-e", "/a", "-").Want(t, 0, "R & D\n", "standard input:1:6: mended")
	wide := "<r>" + strings.Repeat("<a>1</a>", 3000) + "</r>"
	invoke(wide, "query", "--budget", "1", "--format", "count", "-e", "//a[count(following::a/preceding::a)=0]", "-e", "//a", "-").
		Want(t, 1, "error\n3000\n", "query 0", "budget")
	for _, usage := range []string{"query good.xml", "query", "query -e /a --format csv good.xml", "query -e /a -N p good.xml", "compress --level 9 good.xml", "nonsense", "generate nonsense",
		"compress -o good.xml good.xml", "inspect --limit-depth 30000 good.xml", "query --nonsense", "help nonsense"} {
		invoke("", strings.Fields(usage)...).Want(t, 2, "", "--help")
	}
}

func TestFailureLeavesNoOutput(t *testing.T) {
	inFolder(t, "bad.xml", "<r>"+strings.Repeat("<a>some text</a>", 600_000), "old.twc", "precious")
	invoke("", "compress", "-o", "old.twc", "bad.xml").Want(t, 1, "", "ends before </r>")
	packed := invoke(shop, "compress", "-").Out
	invoke(packed[:len(packed)-1], "decompress", "-o", "new.xml", "-").Want(t, 1, "", "cut short")
	invoke(shop, "decompress", "-o", "new.xml", "-").Want(t, 1, "", "not a .twc file")
	left, _ := os.ReadDir(".")
	if old, _ := os.ReadFile("old.twc"); len(left) != 2 || string(old) != "precious" {
		t.Errorf("left %v, and the old file holds %.20q", left, old)
	}
}

func TestInspectedPathsWorkAsQueries(t *testing.T) {
	inFolder(t, "a.xml", `<r xmlns="urn:d" xmlns:p="urn:1"><p:a p:k="" xml:lang="en"/><q:a xmlns:q="urn:1"/><p:a xmlns:p="urn:2"/><b xmlns="urn:e"><b/></b></r>`)
	var found struct {
		Namespaces []struct{ Prefix, URI string }
		Paths      []struct {
			Path  string
			Count int
		}
	}
	if err := json.Unmarshal([]byte(invoke("", "inspect", "--json", "a.xml").Out), &found); err != nil || len(found.Paths) != 7 {
		t.Fatalf("%+v: %v", found, err)
	}
	args, want := []string{"query", "--format", "count", "a.xml"}, ""
	for _, ns := range found.Namespaces {
		args = append(args, "-N", ns.Prefix+"="+ns.URI)
	}
	for _, p := range found.Paths {
		args, want = append(args, "-e", p.Path), fmt.Sprintln(want+fmt.Sprint(p.Count))
	}
	invoke("", args...).Want(t, 0, want)
	if text := invoke("", "inspect", "a.xml").Out; !strings.Contains(text, "-N '=urn:d'") || !strings.Contains(text, "2  /r/p:a\n") {
		t.Errorf("got\n%s", text)
	}
}

func TestXMarkCounts(t *testing.T) {
	dir := testenv.Shared(t, "data/xmark")
	xml, twc := filepath.Join(dir, "xmark-11mb.xml.gz"), filepath.Join(t.TempDir(), "xmark.twc")
	invoke("", "compress", "-o", twc, xml).Want(t, 0, "")
	for _, work := range []string{"paper-1k", "values-1k", "values-10k", "clients-1k"} {
		want, err := os.ReadFile(filepath.Join(dir, work+".counts"))
		if err != nil {
			t.Fatal(err)
		}
		for _, file := range []string{xml, twc} {
			invoke("", "query", "--format", "count", "-f", filepath.Join(dir, work+".xpath"), file).Want(t, 0, string(want))
		}
	}
}
