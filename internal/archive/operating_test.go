package archive_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/archive/workload"
)

func item(sections ...string) string {
	text := "<Item>"
	for _, section := range sections {
		text += "<Section>" + section + "</Section>"
	}
	return text + "</Item>"
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func TestNoSectionOrSeveral(t *testing.T) {
	sites := sitesOf(t, "twigcast", 2)
	folder, _ := folderOf(t, item("CD"), item(), item("CD", "DVD"), item("CD", "Maps"), item("Maps"), "<Other/>", "<Item>")
	file := catalogOf(t, "odd", workload.Horizontal(8), sites)
	load(file, "odd", folder).Want(t, 1, "2 loaded, 0 already there, 5 refused\n",
		"0001.xml: it fits no fragment", `0002.xml: it fits two fragments, "CD" and "DVD"`, "0004.xml: it fits no fragment", "0005.xml: its root element", "0006.xml:1:")
	// No fragment is for Maps, and the one for CD does not rule them out.
	ask(file, `collection("odd")/Item[Section = "Maps"]`).Want(t, 0, item("CD", "Maps")+"\n")
	ask(file, `count(collection("odd")/Item[Section != "CD"])`).Want(t, 0, "1\n")

	load(catalogOf(t, "odd", workload.Horizontal(2), sites), "odd", folder).Want(t, 1, "1 loaded, 0 already there, 6 refused\n",
		"0001.xml: it fits two fragments", "0002.xml: it fits no fragment")

	folder, _ = folderOf(t, "<Store><Items>"+item("CD")+item("CD", "DVD")+"</Items></Store>")
	file = catalogOf(t, "oddstore", workload.Hybrid(), sites)
	load(file, "oddstore", folder).Want(t, 1, "0 loaded, 0 already there, 1 refused\n", "(/Store/Items/Item)[2] fits two fragments")
	ask(file, `count(collection("oddstore")/Store/Items/Item)`).Want(t, 0, "0\n")

	folder, _ = folderOf(t, "<article><body/><body/></article>", "<article><notes/></article>", "<article>text</article>")
	load(catalogOf(t, "oddarticles", workload.Vertical(), sites), "oddarticles", folder).Want(t, 1, "0 loaded, 0 already there, 3 refused\n",
		"it has 2 body", "the notes in its article fits no fragment", "the text in its article fits no fragment")
}

func TestASiteGoesDownInMidLoad(t *testing.T) {
	data := t.TempDir()
	sites := []*workload.Site{sitesOf(t, "twigcast", 1)[0], ownSite(t, data)}
	file := catalogOf(t, "cut", workload.Vertical(), sites)
	var articles []string
	for g := workload.NewGenerator(2); len(articles) < 40; {
		articles = append(articles, string(g.Article(len(articles), 1)))
	}
	folder, files := folderOf(t, articles...)
	loader := startLoad(t, file, "cut")
	var err error
	for i := 0; i < len(files) && err == nil; i++ {
		if i == 20 {
			sites[1].Stop()
		}
		err = loader.add(filepath.Base(files[i]), articles[i])
	}
	if err == nil || !strings.Contains(err.Error(), `site "s1"`) {
		t.Fatalf("the load ended with %v", err)
	}
	ask(file, `collection("cut")`).Want(t, 1, "", `site "s1", fragment "body"`, "cannot reach")
	load(file, "cut", folder).Want(t, 1, "", `site "s1"`, "run the same command again")

	ownSite(t, data)
	eventually(t, "the site is back", func() bool {
		return strings.Contains(ask(file, `count(collection("cut")/article/body)`).Errors, "first load is under way or has failed")
	})
	load(file, "cut", folder).Want(t, 0, loaded(40))
	load(file, "cut", folder).Want(t, 0, "0 loaded, 40 already there, 0 refused\n")
	for _, query := range []string{`collection("cut")`, `count(collection("cut")/article/prolog), count(collection("cut")/article/body), count(collection("cut"))`} {
		ask(file, query).Want(t, 0, twigcast("xquery", "--collection", "cut="+folder, "-e", query).Out)
	}
	writeFile(t, files[3], []byte(articles[4]))
	load(file, "cut", files[3]).Want(t, 1, "0 loaded, 0 already there, 1 refused\n", "a different document was loaded under its name")
}

func TestTwoLoadsCannotBothStore(t *testing.T) {
	onBothDrivers(t, 1, func(t *testing.T, sites []*workload.Site) {
		file := catalogOf(t, "race", workload.Horizontal(1), sites)
		ask(file, `count(collection("race"))`).Want(t, 1, "", `site "s0"`, "nothing was loaded")
		slow := startLoad(t, file, "race")
		slow.mustAdd("0000.xml", item("CD"))
		folder, _ := folderOf(t, item("CD"))
		load(file, "race", folder).Want(t, 0, loaded(1))
		if err := slow.Commit(t.Context()); err == nil || !strings.Contains(err.Error(), "another load") {
			t.Errorf("the overtaken load ended with %v", err)
		}
		ask(file, `count(collection("race"))`).Want(t, 0, "1\n")
		// What was checked against one design says nothing of another.
		ask(catalogOf(t, "race", []workload.Fragment{{Name: "all", Path: "/Item", Where: "Section"}}, sites), `collection("race")`).Want(t, 1, "", "nothing was loaded")
	})
}

func TestValuesStayValues(t *testing.T) {
	const value, space = `") or true() or ("' }{ $batch (: \ é`, `urn:a"b';c`
	onBothDrivers(t, 2, func(t *testing.T, sites []*workload.Site) {
		folder := t.TempDir()
		odd := `<Item xmlns:p="urn:a&quot;b';c"><Section>CD</Section><p:Name>` + value + `</p:Name></Item>`
		writeFile(t, filepath.Join(folder, `a" or '1'='1 & {x}.xml`), []byte(odd))
		writeFile(t, filepath.Join(folder, "b.xml"), []byte(item("CD")))
		file := catalogOf(t, "values", workload.Horizontal(2), sites)
		load(file, "values", folder).Want(t, 0, loaded(2))
		test := `$i/q:Name = "` + strings.ReplaceAll(value, `"`, `""`) + `"`
		for _, order := range []string{"", "order by 1"} {
			query := `for $i in collection("values")/Item where ` + test + order + ` return $i`
			ask(file, query, "-N", "q="+space).Want(t, 0, odd+"\n")
			for line := range strings.Lines(ask(file, query, "-N", "q="+space, "--explain").Out) {
				if strings.Contains(line, "send ") && strings.Contains(line, "true()") {
					t.Errorf("the value is in a query's text: %s", line)
				}
			}
		}
	})
}

func TestBaseXIsDownOrRefusesThePassword(t *testing.T) {
	good := *sitesOf(t, "basex", 1)[0]
	wrong := good
	wrong.Entry = strings.Replace(good.Entry, filepath.Join(good.Folder, "password"), writeFile(t, filepath.Join(t.TempDir(), "password"), []byte("wrong")), 1)
	ask(catalogOf(t, "gone", workload.Horizontal(1), []*workload.Site{&wrong}), `collection("gone")`).Want(t, 1, "", `site "s0"`, "did not accept the user")
	stopped := must(workload.StartBaseX(t.TempDir(), "-XX:TieredStopAtLevel=1"))
	stopped.Stop()
	ask(catalogOf(t, "gone", workload.Horizontal(1), []*workload.Site{stopped}), `collection("gone")`).Want(t, 1, "", `site "s0"`, "cannot reach")
}

func TestAccessRulesAndRetention(t *testing.T) {
	server := ownSite(t, t.TempDir(), "--invite-only", "--retain-count", "1", "--ping", "10ms")
	as := func(key string, grant ...string) string {
		s := workload.Site{Entry: fmt.Sprintf("twigcast = %q\n", server.Address)}
		if key != "" {
			secret := twigcast(slices.Concat([]string{"access"}, grant, []string{"--data", server.Folder})...)
			s.Entry += fmt.Sprintf("%s = %q\n", key, writeFile(t, filepath.Join(t.TempDir(), "secret"), []byte(secret.Out)))
		}
		return catalogOf(t, "items", workload.Horizontal(1), []*workload.Site{&s})
	}
	publisher, reader := as("token_file", "token", "--channel", "items"), as("invitation_file", "invite", "--channel", "items")
	folder, _ := folderOf(t, item("CD"))
	for _, file := range []string{as(""), reader, as("token_file", "token", "--channel", "other")} {
		load(file, "items", folder).Want(t, 1, "", "needs a publisher's token")
	}
	load(publisher, "items", folder).Want(t, 0, loaded(1))
	for _, file := range []string{as(""), publisher, as("invitation_file", "invite", "--channel", "other")} {
		ask(file, `collection("items")`).Want(t, 1, "", "needs an invitation")
	}
	// Channels are trimmed in the order of their names, so the fragment's turn has come.
	twigcast("publish", "--data", server.Folder, "--channel", "z", filepath.Join(folder, "0000.xml"), filepath.Join(folder, "0000.xml")).Want(t, 0, "1\n2\n")
	eventually(t, "the channel is trimmed", func() bool {
		return twigcast("xquery", "--data", server.Folder, "--channel", "z", "-e", `count(collection("z"))`).Out == "1\n"
	})
	ask(reader, `collection("items")`).Want(t, 0, item("CD")+"\n")
}

func TestAChannelFeedsACollection(t *testing.T) {
	sites := sitesOf(t, "twigcast", 2)
	file := catalogOf(t, "fed", workload.Horizontal(2), sites)
	_, files := folderOf(t, item("CD"), item("Toys"), item("Maps"), item("DVD"))
	channel := []string{"--data", sites[0].Folder, "--channel", "goods"}
	feed := slices.Concat([]string{"archive", "feed", "--catalog", file, "--collection", "fed", "--interval", "20ms"}, channel)
	holds := func(want string) func() bool {
		return func() bool { return ask(file, `collection("fed")/Item/string(Section)`).Out == want }
	}
	twigcast(slices.Concat([]string{"xquery", "-e", `count(collection("goods"))`}, channel)...).Want(t, 0, "0\n", `"goods" has no documents`)
	twigcast(append(feed, "--once")...).Want(t, 0, "0 loaded, 0 already there, 0 refused\n", `"goods" has no documents`)
	twigcast(slices.Concat([]string{"publish"}, channel, files[:1])...).Want(t, 0, "1\n")
	feeder := exec.CommandContext(t.Context(), must(os.Executable()), feed...)
	if err := feeder.Start(); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the history is loaded", holds("CD\n"))
	// Another command's load does not end the feed.
	eventually(t, "a load gets its turn", func() bool { return load(file, "fed", files[3]).Status == 0 })
	remove(file, "fed", "0003.xml").Want(t, 0, "1 removed\n")
	twigcast(slices.Concat([]string{"publish"}, channel, files[1:2])...).Want(t, 0, "2\n")
	eventually(t, "the new document is loaded", holds("CD\nToys\n"))
	_ = feeder.Process.Kill()
	_ = feeder.Wait()
	twigcast(slices.Concat([]string{"publish"}, channel, files[2:])...).Want(t, 0, "3\n4\n")
	twigcast(append(feed, "--once")...).Want(t, 1, "1 loaded, 2 already there, 1 refused\n", "document 3 of channel goods: it fits no fragment")
	ask(file, `collection("fed")/Item/string(Section)`).Want(t, 0, "CD\nToys\nDVD\n")
	twigcast(slices.Concat([]string{"xquery", "-e", `collection("goods")/Item/string(Section)`}, channel)...).Want(t, 0, "CD\nToys\nMaps\nDVD\n")

	// A document keeps its number and time, and one that is removed is not fed again.
	const labels = `collection("%s")/Item[document-number() = (2, 4)]/(document-number(), document-time())`
	recent := twigcast(slices.Concat([]string{"xquery", "--stats", "-e", fmt.Sprintf(labels, "goods")}, channel)...)
	if stats := statsOf(t, recent); stats.Read != 2 || stats.Items != 4 {
		t.Errorf("got %+v", recent)
	}
	ask(file, fmt.Sprintf(labels, "fed")).Want(t, 0, recent.Out)
	remove(file, "fed", "goods/00000000000000000002").Want(t, 0, "1 removed\n")
	twigcast(append(feed, "--once")...).Want(t, 1, "0 loaded, 3 already there, 1 refused\n")
	ask(file, `collection("fed")/Item/string(Section)`).Want(t, 0, "CD\nDVD\n")
}
