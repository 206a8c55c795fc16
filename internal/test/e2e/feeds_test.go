package e2e

import (
	"compress/gzip"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/server"
)

func (w *world) feed(xpaths ...string) string {
	return w.URL() + "/v1/channels/default/feed?" + url.Values{"xpath": xpaths}.Encode()
}

// rss takes each item as its category and title.
func rss(items ...string) string {
	feed := `<rss version="2.0"><channel><title>News</title><link>https://news.example/</link><description>All</description>`
	for _, item := range items {
		category, title, _ := strings.Cut(item, " ")
		feed += fmt.Sprintf("\n<item><title>%s</title><category>%s</category></item>", title, category)
	}
	return feed + "\n</channel></rss>\n"
}

// fetchFeed returns an answer's status, headers and unzipped body.
func fetchFeed(t testing.TB, address, encoding, etag string) (int, http.Header, string) {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil))
	request.Header = http.Header{"Accept-Encoding": {encoding}, "If-None-Match": {etag}}
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer response.Body.Close()
	var body io.Reader = response.Body
	if response.Header.Get("Content-Encoding") == "gzip" {
		body = must(gzip.NewReader(body))
	}
	return response.StatusCode, response.Header, string(must(io.ReadAll(body)))
}

func TestAFeedsETagChangesOnlyWithTheFeed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	address := w.feed("//item[category='Sport']")
	get(t, address).expectRefusal(http.StatusNotFound, "has no document")
	var noise strings.Builder // too much to be cached
	for range 80_000 {
		noise.WriteString(rand.Text())
	}
	for _, title := range []string{"Cup", noise.String()} {
		w.publish(rss("Sport "+title, "Art Show"))
		var etag string
		for encoding, want := range map[string]string{"br, gzip": "gzip", "gzip;q=0": "", "identity": ""} {
			status, header, body := fetchFeed(t, address, encoding, `"other"`)
			if etag = header.Get("ETag"); status != http.StatusOK || body != rss("Sport "+title) || header.Get("Content-Encoding") != want ||
				!strings.HasPrefix(header.Get("Content-Type"), "application/rss+xml") {
				t.Fatalf("with %s: %d %v %.300s", encoding, status, header, body)
			}
		}
		w.publish(rss("Art Play", "Sport "+title, "Art Show"))
		if status, _, _ := fetchFeed(t, address, "gzip", etag); status != http.StatusNotModified {
			t.Errorf("after other items changed: %d", status)
		}
		w.publish(rss("Art Play"))
		if status, _, body := fetchFeed(t, address, "gzip", etag); status != http.StatusOK || body != rss() {
			t.Errorf("after the item went: %d %s", status, body)
		}
	}
	get(t, w.feed("//item/@id")).expectRefusal(http.StatusBadRequest, "selects attributes")
	get(t, w.feed("//rss[a]")).expectRefusal(http.StatusBadRequest, "root element")
	get(t, address+"&from=1").expectRefusal(http.StatusBadRequest, "unknown parameter")
}

func TestFeedparserReadsFilteredFeeds(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3" // Debian's, which sees Debian's packages
	if err := exec.Command(python, "-c", "import feedparser").Run(); err != nil {
		testenv.Missing(t, fmt.Errorf("python3-feedparser: %w", err))
	}
	const script = `import feedparser, sys
f = feedparser.parse(sys.argv[1])
print(f.status, bool(f.bozo), f.version, f.feed.title, ascii([e.title for e in f.entries]), feedparser.parse(sys.argv[1], etag=f.etag).status)`
	entry := func(category, title string) string {
		return fmt.Sprintf(`<entry><id>urn:e:%s</id><title>%s</title><updated>2026-03-01T12:00:00Z</updated><category term="%[1]s"/></entry>`, category, title)
	}
	atom := `<feed xmlns="http://www.w3.org/2005/Atom"><id>urn:f</id><title>News</title><updated>2026-03-01T12:00:00Z</updated>` +
		entry("Art", "Show") + entry("Sport", "Cup") + "</feed>"
	latin1 := `<?xml version="1.0" encoding="ISO-8859-1"?>` + rss("Art Show", "Sport Z\xfcrich")
	w := newWorld(t, server.Config{InviteOnly: true})
	reader := "http://reader:" + w.invitation() + "@"
	for _, c := range []struct{ document, xpath, want string }{
		{latin1, "//item[category='Sport']", `rss20 News ['Z\xfcrich']`},
		{latin1, "//item[category='None']", "rss20 News []"},
		{atom, "//entry[category/@term='Sport']", "atom10 News ['Cup']"},
		{atom, "//entry[epoch(updated) > now()]", "atom10 News []"},
	} {
		w.publish(c.document)
		cmd := exec.Command(python, "-c", script, strings.Replace(w.feed(c.xpath), "http://", reader, 1)+"&ns==*")
		cmd.Env = append(os.Environ(), "no_proxy=127.0.0.1")
		if out, err := cmd.CombinedOutput(); err != nil || string(out) != "200 False "+c.want+" 304\n" {
			t.Errorf("%s: %s, %v", c.xpath, out, err)
		}
	}
	if _, header, _ := fetchFeed(t, w.feed("//entry[title]")+"&access_token="+w.invitation(), "gzip", ""); !strings.Contains(header.Get("Twigcast-Notice"), "namespace") {
		t.Errorf("no hint in %v", header)
	}
}

func TestAFilteredGuideIsValidXMLTV(t *testing.T) {
	t.Parallel()
	const dtd = "/usr/share/sgml/xmltv/dtd/0.5/xmltv.dtd"
	if _, err := os.Stat(dtd); err != nil {
		testenv.Missing(t, fmt.Errorf("libxmltv-perl: %w", err))
	}
	guide := `<?xml version="1.0"?><!DOCTYPE tv SYSTEM "xmltv.dtd"><tv generator-info-name="test">`
	for c := range 3 {
		guide += fmt.Sprintf("\n<channel id=\"c%d\"><display-name>%[1]d</display-name><icon src=\"i.png\"/></channel>", c)
	}
	for i := range 30 {
		guide += fmt.Sprintf("\n<programme start=\"202603%02d120000 +0100\" channel=\"c%d\"><title>A &amp; B</title><new/></programme>", i+1, i%3)
	}
	w := newWorld(t, server.Config{})
	w.publish(guide + "\n</tv>")
	for channel, programmes := range map[string]int{"c1": 5, "none": 0} {
		for _, pretty := range []string{"0", "1"} {
			filtered := get(t, w.feed("//channel[@id=$c]", "//programme[@channel=$c][epoch(@start) > epoch('2026-03-15')]")+"&var=c="+channel+"&pretty="+pretty).text()
			cmd := exec.Command(testenv.Program(t, "xmllint"), "--noout", "--nonet", "--dtdvalid", dtd, "-")
			cmd.Stdin = strings.NewReader(filtered)
			if out, err := cmd.CombinedOutput(); err != nil || strings.Count(filtered, "<programme") != programmes || !strings.Contains(filtered, "<!DOCTYPE tv") {
				t.Errorf("%v: %s\n%s", err, out, filtered)
			}
		}
	}
}
