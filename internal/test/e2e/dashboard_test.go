package e2e

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of the dashboard")

type browser struct {
	testing.TB
	ctx context.Context
}

func newBrowser(t testing.TB) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, expire := context.WithTimeout(context.Background(), 3*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() { closeTab(); quit(); expire() })
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	check(b, chromedp.Do(b.ctx, steps...))
}

func (b browser) await(condition string) {
	b.Helper()
	eventually(b, condition, func() bool {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		return err == nil && holds
	})
}

func (b browser) awaitText(id, text string) {
	b.Helper()
	b.await(fmt.Sprintf("document.getElementById(%q).innerText.includes(%q)", id, text))
}

func (b browser) look(name string, width int64) {
	b.Helper()
	b.do(chromedp.EmulateViewport(width, 800))
	b.await("document.documentElement.scrollWidth <= innerWidth && document.getElementById('overview').width <= innerWidth")
	if *screenshots != "" {
		picture := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
		check(b, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644))
	}
}

func TestDashboard(t *testing.T) {
	const markup = `<img src=x onerror="window.broken=1">`
	w, b := newWorld(t, server.Config{}), newBrowser(t)
	relay := w.join(peer.Config{MaxChildren: 8, Name: "<img src=name>"}, peer.New, "/a")
	w.awaitParent(w.join(peer.Config{}, peer.New, "/a/b[.='"+markup+"']").ID(), relay.ID())
	w.publish(`<a xmlns:n="urn:&lt;img src=x>"><n:c><![CDATA[` + markup + `]]></n:c><img src="x" onerror="window.broken=1"/></a>`)

	b.do(chromedp.Navigate(w.URL()), chromedp.SendKeys("#token", "wrong\r"))
	b.awaitText("trouble", "not the operator's token")
	b.await("document.querySelector('main').hidden")
	b.do(chromedp.SendKeys("#token", w.token()+"\r"))
	b.awaitText("channels", "default\tok")
	b.do(chromedp.Click("#channels a"))
	b.awaitText("tree", markup)
	b.awaitText("tree", "<img src=name>")
	b.do(chromedp.Click("#documents button"))
	b.awaitText("content", `<img src="x"`)
	b.do(chromedp.Click("#viewer button"))
	b.awaitText("paths", "/a/n:c")
	b.do(chromedp.SendKeys("#xpath", "//n:c | //img\r"))
	b.awaitText("verdict", "2 results")
	b.awaitText("results", `onerror="window.broken=1"/>`)
	offered := must(chromedp.Run(b.ctx, chromedp.Evaluate[[]string]("[...document.querySelectorAll('#subscribe input')].map((i) => i.value)")))
	if want := "twigcast peer --server " + w.Addrs()[0] + " --channel default -N 'n=urn:<img src=x>' -e '//n:c | //img'"; offered[0] != want {
		t.Errorf("the peer command is %q, want %q", offered[0], want)
	}
	get(t, offered[1]).expectEvents("id: 01\n", "id: 1\n")
	if !strings.Contains(offered[2], "/v1/channels/default/feed?xpath=") {
		t.Errorf("the feed's URL is %q", offered[2])
	}
	b.look("trial", 1280)
	b.do(chromedp.SendKeys("#xpath", "["+markup+"\r"))
	b.awaitText("verdict", "<img")
	b.await("!window.broken && !document.querySelector('main img')")
	b.await("performance.getEntriesByType('resource').every((r) => r.name.startsWith(location.origin))")

	var many []string
	for i := range 1000 {
		many = append(many, fmt.Sprintf("/a/g%d/item[@n=%d]", i%40, i))
		if i < 40 {
			many = append(many, fmt.Sprintf("/a/g%d", i))
		}
	}
	w.join(peer.Config{}, peer.New, many...)
	eventually(t, "all have been placed", func() bool { return w.status().SubscriptionCount == 1042 })
	b.awaitText("tree", "/a/g")
	b.awaitText("summary", "1,042 in all")
	b.await("document.querySelectorAll('#tree tr').length < 100")
	b.do(chromedp.Click("#tree button[name=toggle]"))
	b.awaitText("tree", "/a/g")
	b.look("wide", 1280)
	b.look("narrow", 390)
	b.do(chromedp.SendKeys("#filter", "@n=777"))
	b.await("document.querySelectorAll('#tree tr').length == 1")
	b.awaitText("tree", "/a/g17/item[@n=777]")

	origin := httptest.NewServer(http.NotFoundHandler())
	defer origin.Close()
	source := map[string]string{"channel": "alerts", "url": origin.URL + "/" + url.PathEscape(markup)}
	check(t, w.client().Call(t.Context(), http.MethodPost, "/v1/sources", source, nil))
	b.do(chromedp.Click("#place a"))
	b.awaitText("figures", "1,042")
	b.awaitText("channels", "alerts\ta source is failing")
	b.awaitText("sources", "404")
	b.await("!window.broken && !document.querySelector('main img')")
	b.look("overview-wide", 1280)
	b.look("overview-narrow", 390)
	b.do(chromedp.Click("#channels a"))
	b.awaitText("faults", "is failing: the server answered 404")
	b.await("!window.broken && !document.querySelector('#faults img')")

	// More subscriptions than the page asks for.
	var more []string
	for i := range 4000 {
		more = append(more, fmt.Sprintf("/other[@n='%d']", i))
	}
	w.join(peer.Config{}, peer.New, more...)
	b.awaitText("summary", "only 5,000 of the server's 5,042")
}
