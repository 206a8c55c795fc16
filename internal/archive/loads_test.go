package archive_test

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/archive/workload"
	"github.com/twigcast/twigcast/internal/cli/clitest"
	"github.com/twigcast/twigcast/internal/test/release1"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// A slowLoad is a load that a test takes step by step.
type slowLoad struct {
	*archive.Loader
	t   *testing.T
	col *catalog.Collection
}

func startLoad(t *testing.T, file, collection string) slowLoad {
	c := must(catalog.Read(file))
	drivers := archive.NewSites(c)
	t.Cleanup(func() { drivers.Close() })
	loader := must(archive.NewLoader(t.Context(), drivers, c.Collections[collection]))
	loader.BatchBytes = 1500
	return slowLoad{loader, t, c.Collections[collection]}
}

func (l slowLoad) add(name, xml string) error {
	doc := must(codec.Read(strings.NewReader(xml), codec.Options{}))
	_, err := l.Add(l.t.Context(), must(archive.SplitDocument(l.t.Context(), l.col, archive.Input{Name: name}, doc)), true)
	return err
}

func (l slowLoad) mustAdd(name, xml string) {
	if err := l.add(name, xml); err != nil {
		l.t.Fatal(err)
	}
}

func remove(catalog, collection string, names ...string) clitest.Outcome {
	return twigcast(append([]string{"archive", "remove", "--catalog", catalog, "--collection", collection}, names...)...)
}

// article has a body that fills a slowLoad's batch, and so is sent before its other parts.
func article(title string) string {
	return "<article><prolog>" + title + "</prolog><body>" + strings.Repeat("x", 2000) + "</body></article>"
}

// census asks each of a vertical collection's fragments by itself, and then all together.
func census(t *testing.T, file, collection string, titles ...string) {
	t.Helper()
	all := fmt.Sprintf("collection(%q)/article", collection)
	for _, path := range []string{"", "/body", "/prolog", "[body and prolog]"} {
		ask(file, "count("+all+path+")").Want(t, 0, fmt.Sprintln(len(titles)))
	}
	ask(file, "string-join("+all+"/prolog, ' ')").Want(t, 0, strings.Join(titles, " ")+"\n")
}

func TestQueriesSeeWholeLoadsOnly(t *testing.T) {
	onBothDrivers(t, 2, func(t *testing.T, sites []*workload.Site) {
		file := catalogOf(t, "whole", workload.Vertical(), sites)
		first := startLoad(t, file, "whole")
		first.mustAdd("a", article("A"))
		ask(file, `count(collection("whole")/article/body)`).Want(t, 1, "", "first load is under way")
		if err := first.Commit(t.Context()); err != nil {
			t.Fatal(err)
		}

		abandoned := startLoad(t, file, "whole")
		abandoned.mustAdd("a", article("A2"))
		abandoned.mustAdd("0000.xml", article("B"))
		abandoned.mustAdd("c", article("C"))
		census(t, file, "whole", "A")
		ask(file, `count(collection("whole")/article/body)`).Want(t, 0, "1\n", "under way or has failed")

		// The next load takes over one of its documents, and brings no other into view.
		folder, _ := folderOf(t, article("B"), article("D"))
		load(file, "whole", folder).Want(t, 0, loaded(2))
		if err := abandoned.add("e", article("E")); !errors.Is(err, site.ErrOvertaken) {
			t.Errorf("the overtaken load went on with %v", err)
		}
		census(t, file, "whole", "B", "D", "A")
	})
}

func TestDocumentsAreRemovedAndReplaced(t *testing.T) {
	onBothDrivers(t, 2, func(t *testing.T, sites []*workload.Site) {
		file := catalogOf(t, "changing", workload.Vertical(), sites)
		folder, files := folderOf(t, article("1"), article("1"), article("bad"))
		load(file, "changing", folder).Want(t, 0, loaded(3))
		const total = `sum(collection("changing")/article/prolog)`
		ask(file, total).Want(t, 1, "", `document "0002.xml"`)

		remove(file, "changing", "0002.xml", "none.xml").Want(t, 1, "", `no document "none.xml"; nothing was removed`)
		remove(file, "changing", "0002.xml").Want(t, 0, "1 removed\n")
		remove(file, "changing", "0002.xml").Want(t, 0, "0 removed\n")
		ask(file, total).Want(t, 0, "2\n")

		writeFile(t, files[0], []byte(article("5")))
		load(file, "changing", files[0]).Want(t, 1, "0 loaded, 0 already there, 1 refused\n", "--replace")
		load(file, "changing", "--replace", files[0], files[1]).Want(t, 0, "0 loaded, 1 already there, 0 refused, 1 replaced\n")
		census(t, file, "changing", "5", "1")

		// Earlier versions come back.
		writeFile(t, files[0], []byte(article("1")))
		load(file, "changing", "--replace", folder).Want(t, 0, "1 loaded, 1 already there, 0 refused, 1 replaced\n")
		census(t, file, "changing", "1", "1", "bad")
	})
}

func TestAReplacementMayGoToAnotherFragment(t *testing.T) {
	file := catalogOf(t, "moving", workload.Horizontal(8), sitesOf(t, "twigcast", 2))
	folder, files := folderOf(t, item("CD"))
	load(file, "moving", folder).Want(t, 0, loaded(1))
	writeFile(t, files[0], []byte(item("DVD")))
	load(file, "moving", "--replace", folder).Want(t, 0, "0 loaded, 0 already there, 0 refused, 1 replaced\n")
	ask(file, `count(collection("moving")/Item[Section = "CD"])`).Want(t, 0, "0\n")
	ask(file, `collection("moving")/Item`).Want(t, 0, item("DVD")+"\n")
}

func TestASiteThatLostItsDataIsRefilled(t *testing.T) {
	kept := sitesOf(t, "twigcast", 1)[0]
	file := catalogOf(t, "lost", workload.Vertical(), []*workload.Site{kept, sitesOf(t, "twigcast", 2)[1]})
	folder, files := folderOf(t, article("A"), article("B"))
	load(file, "lost", folder).Want(t, 0, loaded(2))
	file = catalogOf(t, "lost", workload.Vertical(), []*workload.Site{kept, ownSite(t, t.TempDir())})
	ask(file, `collection("lost")`).Want(t, 1, "", `site "s1"`, "nothing was loaded")
	startLoad(t, file, "lost").mustAdd(filepath.Base(files[0]), article("A"))
	ask(file, `count(collection("lost")/article/body)`).Want(t, 1, "", "load all of the collection's documents again")
	load(file, "lost", folder).Want(t, 0, "1 loaded, 1 already there, 0 refused\n")
	census(t, file, "lost", "A", "B")
}

// TestRelease1SitesAndClients has each release use a site of each.
func TestRelease1SitesAndClients(t *testing.T) {
	program, err := release1.Program(testenv.Root(t))
	if err != nil {
		testenv.Missing(t, err)
	}
	old := func(args ...string) string { return string(must(exec.Command(program, args...).Output())) }
	oldSite := must(workload.StartTwigcast(program, t.TempDir()))
	defer oldSite.Stop()
	file := catalogOf(t, "mixed", workload.Vertical(), []*workload.Site{oldSite, sitesOf(t, "twigcast", 1)[0]})
	_, files := folderOf(t, article("A"), article("B"), article("C"))
	old("archive", "load", "--catalog", file, "--collection", "mixed", files[0])
	census(t, file, "mixed", "A")
	load(file, "mixed", files[0], files[1]).Want(t, 0, "1 loaded, 1 already there, 0 refused\n")
	old("archive", "load", "--catalog", file, "--collection", "mixed", files[1], files[2])
	census(t, file, "mixed", "A", "B", "C")
	if got := old("xquery", "--catalog", file, "-e", `collection("mixed")/article[body]/string(prolog)`); got != "A\nB\nC\n" {
		t.Errorf("release 1 answered %q", got)
	}
	ask(file, `collection("mixed")/article/prolog[. ne "A"]/concat(., "!")`).Want(t, 0, "B!\nC!\n")
	remove(file, "mixed", "0000.xml").Want(t, 0, "1 removed\n")
	census(t, file, "mixed", "B", "C")
}

// TestALongHistoryHasAllItsTimes needs more documents than a server lists at once.
func TestALongHistoryHasAllItsTimes(t *testing.T) {
	server := sitesOf(t, "twigcast", 1)[0]
	channel := []string{"--data", server.Folder, "--channel", "long"}
	_, files := folderOf(t, "<a/>")
	args := append([]string{"publish"}, channel...)
	for range 1010 {
		args = append(args, files[0])
	}
	if got := twigcast(args...); got.Status != 0 {
		t.Fatal(got.Errors)
	}
	twigcast(append([]string{"xquery", "-e", `count(collection("long")), collection("long")[1]/document-number(), count(collection("long")/document-time())`}, channel...)...).Want(t, 0, "1010\n1\n1010\n")
}
