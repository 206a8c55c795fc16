package source

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestPollSendsValidatorsAcrossRestarts(t *testing.T) {
	const monday = "Mon, 05 May 2031 09:00:00 GMT"
	r := newRig(t)
	for _, a := range []struct{ body, etag, modified, wantTag, wantSince string }{
		{body: "<a>1</a>", etag: `"1"`, modified: monday},
		{wantTag: `"1"`, wantSince: monday},
		{body: "<a>1</a>", etag: `"2"`, wantTag: `"1"`, wantSince: monday},
		{body: "<a>2</a>", wantTag: `"2"`},
		{body: "<a>1</a>"},
	} {
		r.serve = func(request *http.Request) *http.Response {
			if request.Header.Get("If-None-Match") != a.wantTag || request.Header.Get("If-Modified-Since") != a.wantSince {
				t.Errorf("%+v was asked with %v", a, request.Header)
			}
			if a.body == "" {
				return respond(http.StatusNotModified, "")
			}
			return respond(http.StatusOK, a.body, "ETag", a.etag, "Last-Modified", a.modified)
		}
		check(t, r.worker(Source{URL: feedURL}).poll(t.Context()))
	}
	if got := r.published(); !slices.Equal(got, []string{"<a>1</a>", "<a>2</a>", "<a>1</a>"}) {
		t.Errorf("published %q", got)
	}
}

func TestAFrozenLastModifiedIsFoundOut(t *testing.T) {
	r, content := newRig(t), "<a>1</a>"
	r.serve = func(request *http.Request) *http.Response {
		if request.Header.Get("If-Modified-Since") != "" {
			return respond(http.StatusNotModified, "")
		}
		return respond(http.StatusOK, content, "Last-Modified", "Mon, 05 May 2031 09:00:00 GMT")
	}
	w := r.worker(Source{URL: feedURL})
	r.expect(w, "", content)
	content = "<a>2</a>"
	r.expect(w, "")
	w.source.Every = time.Nanosecond // as if ten polls' time had passed
	r.expect(w, "", content)
	w.source.Every, content = time.Hour, "<a>3</a>"
	r.expect(w, "", content)
}

func TestAChangedRootIsAFailedPoll(t *testing.T) {
	r := newRig(t)
	for _, step := range []struct {
		page, problem string
		anyRoot       bool
	}{
		{page: "<html>1</html>"},
		{page: "<ServiceException>1</ServiceException>"},
		{page: "<rss>2</rss>"},
		{page: "<html>3</html>", problem: "--any-root"},
		{page: `<p:rss xmlns:p="u">4</p:rss>`},
		{page: "<feed>5</feed>", anyRoot: true},
		{page: "<feed>6</feed>"},
		{page: "<feed>&</feed>", problem: "origin.test/feed, line 1, column 7: a bare"},
		{page: "<feed>" + strings.Repeat(" ", 1<<20) + "</feed>", problem: "size limit"},
	} {
		r.pages["/feed"] = step.page
		if w := r.worker(Source{URL: feedURL, AnyRoot: step.anyRoot}); step.problem != "" {
			r.expect(w, step.problem)
		} else {
			r.expect(w, "", step.page)
		}
	}
}

func TestSplitPublishesWhatIsNew(t *testing.T) {
	r := newRig(t)
	w := r.worker(Source{URL: feedURL, Split: true})
	r.pages["/feed"] = "<a>1</a><a>1</a><a>2</a>"
	r.expect(w, "", "<a>1</a>", "<a>1</a>", "<a>2</a>")
	r.pages["/feed"] = "<html/>"
	r.expect(w, "--any-root")
	r.pages["/feed"] = "<a>2</a>\n<a>&</a><a>3</a>"
	r.expect(w, "document 2, line 2, column 4", "<a>3</a>")
	r.pages["/feed"] = "<a>1</a><a>2</a><a>3</a><a>4</a>"
	r.expect(w, "", "<a>4</a>")
}

func TestSplitMendsWhatItCan(t *testing.T) {
	r := newRig(t)
	r.pages["/feed"] = "123\n<a>&</a>NNNN<a><b></a><a>2</a><a>3</a>"
	r.expect(r.worker(Source{URL: feedURL, Split: true, Recover: true}), "does not match", "<a>&amp;</a>", "<a>2</a>", "<a>3</a>")
	r.expect(r.worker(Source{URL: feedURL + "?2"}), "--recover")
	r.pages["/feed"] = "<a/><a/>"
	r.expect(r.worker(Source{URL: feedURL + "?2"}), "--split")
}

func TestPages(t *testing.T) {
	r := newRig(t)
	w := r.worker(Source{URL: feedURL, Next: "/list/@next"})
	r.pages = map[string]string{"/feed": `<list next="two">1</list>`, "/two": `<list next="/feed">2</list>`}
	r.expect(w, "", r.pages["/feed"], r.pages["/two"])
	r.pages["/two"] = `<list next="http://other.test/">3</list>`
	r.expect(w, "--allow-host other.test", r.pages["/two"])

	r.serve = func(*http.Request) *http.Response {
		return respond(http.StatusOK, fmt.Sprintf(`<list next="/%d"/>`, len(r.requests)))
	}
	r.requests = nil
	if got := r.poll(r.worker(Source{URL: feedURL + "2", Next: "/list/@next", Follow: "//a"})); !strings.Contains(got, "more than") || len(r.requests) != maxPages {
		t.Errorf("%d requests, and %q", len(r.requests), got)
	}
}

func TestLinksAreFetchedOnceAndWhenTheirEntryChanges(t *testing.T) {
	r := newRig(t)
	r.pages = map[string]string{"/a": "<alert>a</alert>", "/in/b": "<alert>b</alert>"}
	entry := func(href, updated string) string {
		return fmt.Sprintf(`<entry xml:base="/in/"><updated>%s</updated><link href="%s"/></entry>`, updated, href)
	}
	step := func(problem, fetched string, published []string, entries ...string) {
		t.Helper()
		r.pages["/feed"] = fmt.Sprintf(`<feed xmlns="urn:atom"><updated>%v</updated>%s</feed>`, time.Now(), strings.Join(entries, ""))
		r.requests = nil
		r.expect(r.worker(Source{URL: feedURL, Follow: "//entry/link/@href"}), problem, published...)
		if got := strings.Join(r.requests[1:], " "); got != fetched {
			t.Fatalf("fetched %q, want %q", got, fetched)
		}
	}
	step("", "/a", []string{"<alert>a</alert>"}, entry("/a", "1"))
	step("", "/in/b", []string{"<alert>b</alert>"}, entry("b", "1"), entry("/a", "1"))
	step("", "/a", nil, entry("b", "1"), entry("/a", "2"))
	step("", "", nil)
	r.pages["/a"] = "<alert>a2</alert>"
	step("", "/a", []string{"<alert>a2</alert>"}, entry("b", "1"), entry("/a", "3"))

	r.pages["/c"], r.pages["/d"] = "<html/>", "<alert>d</alert>"
	step("--any-root", "/c /d", []string{"<alert>d</alert>"}, entry("/c", "1"), entry("/d", "1"))
	r.pages["/c"] = "<alert>c</alert>"
	step("", "/c", []string{"<alert>c</alert>"}, entry("/c", "1"), entry("/d", "1"))
	step("not allowed", "", nil, entry("http://other.test/a", "1"), entry("file:///a", "1"))
	step("404", "/e", nil, entry("/e", "1"))
	step("more than 10000 links", "", nil, strings.Repeat(`<entry><link href="/a"/></entry>`, maxLinks+1))
}

func TestLinksArePaced(t *testing.T) {
	r := newRig(t)
	r.pages["/feed"] = "<index>"
	for i := range 3 * requestRate {
		r.pages["/feed"] += fmt.Sprintf("<a>/%d</a>", i)
	}
	r.pages["/feed"] += "</index>"
	synctest.Test(t, func(t *testing.T) {
		p, err := newPoller(Source{URL: feedURL, Follow: "//a"})
		check(t, err)
		w, start := r.worker(Source{URL: feedURL, Follow: "//a"}), time.Now()
		w.reader.(*poller).pace = p.pace
		check(t, w.poll(t.Context()))
		if took := time.Since(start).Round(time.Second); took != 2*time.Second || len(r.requests) != 1+3*requestRate {
			t.Errorf("%d requests took %v", len(r.requests), took)
		}
	})
}

func TestPollBacksOffAndReportsItsHealth(t *testing.T) {
	r := newRig(t)
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		statuses, start := []int{500, 500, 429, 500, 500, 204, 304, 304}, time.Now()
		var minutes []int
		var notices []string
		r.serve = func(*http.Request) *http.Response {
			status := statuses[len(minutes)]
			if minutes = append(minutes, int(time.Since(start).Minutes())); len(minutes) == len(statuses) {
				stop()
			}
			return respond(status, "", "Retry-After", map[int]string{429: "3600"}[status])
		}
		var told []Status
		r.worker(Source{URL: feedURL}).run(ctx, func(s Status) {
			for _, notice := range Notices(told, []Status{s})[s.Channel] {
				notices = append(notices, fmt.Sprint(len(minutes), strings.HasSuffix(notice, "is back")))
			}
			told = []Status{s}
		})
		if want := []int{0, 2, 6, 66, 81, 96, 97, 98}; !slices.Equal(minutes, want) || !slices.Equal(notices, []string{"2 false", "6 true"}) {
			t.Errorf("asked at the minutes %v, want %v; notices %q", minutes, want, notices)
		}
	})
}

func TestAFollowThatFindsNoLinkIsReported(t *testing.T) {
	r := newRig(t)
	r.pages["/feed"] = "<feed/>"
	w := r.worker(Source{URL: feedURL, Follow: "//entry/link"})
	r.expect(w, "")
	r.pages["/feed"] = `<feed><entry><link href="/a"/></entry></feed>`
	r.expect(w, "finds no link")
	r.expect(r.worker(Source{URL: feedURL, Follow: "//entry[@urgent]/link/@href"}), "")
}
