package archive_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/workload"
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

// TestStoredForm pins the names of stores and the batches in them.
func TestStoredForm(t *testing.T) {
	site := sitesOf(t, "twigcast", 1)
	folder, _ := folderOf(t, `<!--c--><article id="1" xmlns:x="urn:x"> <prolog><x:t>a</x:t></prolog><body/></article>`)
	file := catalogOf(t, "pinned", workload.Vertical(), site)
	load(file, "pinned", folder).Want(t, 0, loaded(1))
	text := ""
	for _, l := range must(catalog.Read(file)).Collections["pinned"].Layers {
		channel := "archive.pinned." + l.Fragments[0].Store.ID
		text += channel + "\n" + twigcast("xquery", "--data", site[0].Folder, "--channel", channel, "-e", fmt.Sprintf("collection(%q)", channel)).Out
	}
	golden(t, "batches-v1.txt", text)
}
