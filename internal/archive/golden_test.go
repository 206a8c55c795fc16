package archive_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/workload"
	"github.com/twigcast/twigcast/internal/cli/clitest"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func golden(t *testing.T, name, got string) {
	name = filepath.Join("testdata", name)
	if *update {
		writeFile(t, name, []byte(got))
	}
	if want := string(must(os.ReadFile(name))); got != want {
		t.Errorf("got\n%s\nbut %s has\n%s", got, name, want)
	}
}

func TestPlans(t *testing.T) {
	const file = "testdata/catalog.toml"
	text := twigcast("archive", "check", "--catalog", file).Out
	for _, query := range []string{
		workload.Table2()[5], `avg(collection("items")/Item[Section = "Maps"]//Price)`,
		workload.Table3()[0], workload.Table3()[3], workload.Table5()[10],
		`for $i in collection("store")/Store/Items/Item[Section = "DVD"] order by $i/Name return $i/Code`,
	} {
		text += fmt.Sprintf("\n> %s\n%s", query, ask(file, query, "--explain").Out)
	}
	golden(t, "plans.txt", text)
}

const pinnedArticle = `<!--c--><article id="1" xmlns:x="urn:x"> <prolog><x:t>a</x:t></prolog><body/></article>`

// TestStoredForm pins the names of stores and the batches in them.
func TestStoredForm(t *testing.T) {
	site := sitesOf(t, "twigcast", 1)
	folder, files := folderOf(t, pinnedArticle)
	if err := os.Chtimes(files[0], time.Time{}, time.Unix(1e9, 0)); err != nil {
		t.Fatal(err)
	}
	file := catalogOf(t, "pinned", workload.Vertical(), site)
	load(file, "pinned", folder).Want(t, 0, loaded(1))
	remove(file, "pinned", "0000.xml").Want(t, 0, "1 removed\n")
	col := must(catalog.Read(file)).Collections["pinned"]
	ids := []string{col.Journal.ID}
	for _, f := range col.Fragments {
		ids = append(ids, f.Store.ID)
	}
	text := ""
	for _, id := range ids {
		channel := "archive.pinned." + id
		text += channel + "\n" + twigcast("xquery", "--data", site[0].Folder, "--channel", channel, "-e", fmt.Sprintf("collection(%q)", channel)).Out
	}
	golden(t, "batches-v2.txt", text)
}

func TestBatchesOfVersion1Open(t *testing.T) {
	server := ownSite(t, t.TempDir())
	channel := ""
	for line := range strings.Lines(string(must(os.ReadFile("testdata/batches-v1.txt")))) {
		if !strings.HasPrefix(line, "<") {
			channel = strings.TrimSpace(line)
		} else if got := clitest.Run(line, "publish", "--data", server.Folder, "--channel", channel, "-"); got.Status != 0 {
			t.Fatal(got)
		}
	}
	file := catalogOf(t, "pinned", workload.Vertical(), []*workload.Site{server})
	folder, _ := folderOf(t, pinnedArticle, "<article/>")
	const query = `collection("pinned")/article`
	ask(file, query).Want(t, 0, strings.TrimPrefix(pinnedArticle, "<!--c-->")+"\n")
	load(file, "pinned", folder).Want(t, 0, "1 loaded, 1 already there, 0 refused\n")
	remove(file, "pinned", "0000.xml").Want(t, 0, "1 removed\n")
	ask(file, query).Want(t, 0, "<article/>\n")
}
