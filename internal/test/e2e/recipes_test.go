//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

// A recipe is the code blocks under a heading of docs/reference/results.md. Its example
// addresses are replaced by ones on loopback, and nothing else is changed.
type recipe struct {
	testing.TB
	blocks map[string]string // by language
	pages  sync.Map          // the publisher's, by path
}

func newRecipe(t testing.TB, heading string, replacements ...string) *recipe {
	r := &recipe{TB: t, blocks: map[string]string{}}
	publisher := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		page, _ := r.pages.Load(request.URL.Path)
		_, _ = io.WriteString(w, fmt.Sprint(page))
	}))
	t.Cleanup(publisher.Close)
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	defer free.Close()
	local := strings.NewReplacer(append(replacements, "https://feeds.example", publisher.URL, "127.0.0.1:8080", free.Addr().String())...)
	_, text, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", "reference", "results.md")))), "### "+heading)
	text, _, _ = strings.Cut(text, "\n##")
	for _, block := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)\n```").FindAllStringSubmatch(text, -1) {
		r.blocks[block[1]] = local.Replace(block[2])
	}
	return r
}

// run starts the recipe's command in a folder, with some more flags.
func (r *recipe) run(dir string, more ...string) *process {
	arguments, ok := strings.CutPrefix(r.blocks["sh"], "twigcast ")
	if !ok {
		r.Fatalf("the recipe has no command: %q", r.blocks)
	}
	return launcher{"sh", "-c", `cd "$0" && program=$1 && shift && exec "$program" ` + arguments + ` "$@"`, dir}.start(r, more...)
}

func (r *recipe) serve(more ...string) {
	p := r.run(r.TempDir(), more...)
	eventually(r, "the server is up", func() bool { return strings.Contains(p.stderr.String(), "Subscribe with") || !p.running() })
}

func TestRecipeForAlertsInMyArea(t *testing.T) {
	t.Parallel()
	r, dir, index := newRecipe(t, "New alerts for my area"), t.TempDir(), ""
	issue := func(headline, area string) {
		r.pages.Store("/"+headline, `<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><info><expires>2026-03-01T13:00:00+01:00</expires><headline>`+
			headline+"</headline><area><areaDesc>Somewhere</areaDesc>"+area+"</area></info></alert>")
		index += fmt.Sprintf(`<entry><id>%s</id><link href="/%[1]s"/></entry>`, headline)
		r.pages.Store("/alerts.atom", `<feed xmlns="http://www.w3.org/2005/Atom">`+index+"</feed>")
	}
	expect := func(headline string) {
		t.Helper()
		want := fmt.Sprintf(`"fields":{"headline":%q,"until":1772366400}}`, headline)
		if got := r.run(dir, "--once").succeeds(); !strings.HasSuffix(got, want) || strings.Contains(got, "\n") {
			t.Errorf("got %s, want one line that ends in %s", got, want)
		}
	}
	issue("Flood", "<polygon>53,9 53,11 54,11 54,9 53,9</polygon>")
	issue("Snow", "<circle>48.1,11.6 50</circle>")
	expect("Flood")
	issue("Gale", "<circle>53.6,10.0 20</circle>")
	expect("Gale")
}

func TestRecipeForAFilteredFeed(t *testing.T) {
	t.Parallel()
	r := newRecipe(t, "A filtered feed at a URL")
	r.pages.Store("/news.rss", rss("Art Show", "Sport Cup"))
	r.serve()
	eventually(t, "the feed has been polled", func() bool { return get(t, r.blocks["text"]).status == http.StatusOK })
	if got := get(t, r.blocks["text"]).text(); got != rss("Sport Cup") {
		t.Errorf("got %s", got)
	}
}

func TestRecipeForALivePage(t *testing.T) {
	var r *recipe
	b, origin := newBrowser(t), servePage(t, func() string { return r.blocks["html"] })
	r = newRecipe(t, "Live results on my own page", "http://localhost:8000", origin)
	news := func(items ...string) {
		r.pages.Store("/news.rss", strings.ReplaceAll(rss(items...), "category>", "guid>"))
	}
	news("1 Show", "2 Cup")
	r.serve("--poll-every", "200ms")
	b.do(chromedp.Navigate(origin))
	const shown = "[...document.querySelectorAll('li')].map((row) => row.textContent).join()"
	b.await(shown + " == 'Show,Cup'")
	news("2 Final", "3 &lt;b>Play")
	b.await(shown + " == 'Final,<b>Play'")
}
