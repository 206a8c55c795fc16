package changes_test

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func query(text string) *sxp.Query { return must(sxp.Parse(text, nil)) }

func update(t *changes.Tracker, xpath, xml string) *changes.Diff {
	doc, index := must(codec.Read(strings.NewReader(xml), codec.Options{BlockSize: 1000})), sqit.New()
	index.Insert(query(xpath))
	var result sqit.Result
	for _, m := range index.Evaluate(doc) {
		result = m.Result
	}
	return must(t.Update(doc, result))
}

func summary(d *changes.Diff) string {
	var parts []string
	for _, c := range must(d.List()) {
		parts = append(parts, c.Op+":"+c.Key+":"+c.Text)
	}
	return strings.Join(parts, " ")
}

func TestUpdates(t *testing.T) {
	const before = `<r><a id="1" at="1">x<t>1</t></a><a id="2">y</a><a>z</a><a>z</a></r>`
	const now = `<r><a>z</a><a id="3">n</a><a id="2">Y</a><a id="1" at="2">x<t>2</t></a></r>`
	key := query("@id")
	for want, o := range map[string]changes.Options{
		"removed::x1 removed::y removed::z added::n added::Y added::x2": {},
		"removed::z added:3:n changed:2:Y changed:1:x2":                 {Key: key},
		"removed::z added:3:n changed:2:Y":                              {Key: key, Ignore: []*sxp.Query{query("@at"), query(".//t")}},
		"removed::z added:3:n":                                          {Key: key, Only: []string{"added", "removed"}},
	} {
		for _, restart := range []bool{false, true} {
			tracker := changes.NewTracker(o)
			update(tracker, "//a", before)
			if restart {
				stored := tracker.Encode()
				tracker = changes.NewTracker(o)
				must(0, tracker.Load(stored))
			}
			if got := summary(update(tracker, "//a", now)); got != want {
				t.Errorf("restart %v: got %s, want %s", restart, got, want)
			}
		}
	}
}

func TestAKeyThatMatchesNothingWarnsOnce(t *testing.T) {
	tracker := changes.NewTracker(changes.Options{Key: query("id")})
	for i, c := range []struct{ xml, warning string }{
		{"<r/>", ""}, {`<r><a><id xmlns="urn:n">1</id></a></r>`, "urn:n"}, {"<r><a/></r>", ""},
		{"<r><a/><a><id>1</id></a></r>", ""}, {"<r><a/></r>", "matches nothing"},
	} {
		if got := update(tracker, "//a", c.xml).Warning; !strings.Contains(got, c.warning) || c.warning == "" && got != "" {
			t.Errorf("document %d: %q", i, got)
		}
	}
}

type counter struct{ bytes int }

func (c *counter) Write(p []byte) (int, error) {
	c.bytes += len(p)
	return len(p), nil
}

func TestNestedResultsTakeTheMemoryOfTheDocument(t *testing.T) {
	nested := func(last string) string {
		return strings.Repeat(`<a xmlns:n="urn:n">`+strings.Repeat("x", 300), 400) + last + strings.Repeat("</a>", 400)
	}
	var before, after runtime.MemStats
	var printed counter
	tracker := changes.NewTracker(changes.Options{})
	update(tracker, "//a", nested("old"))
	runtime.ReadMemStats(&before)
	d := update(tracker, "//a", nested("new"))
	must(0, render.Printer{Format: render.JSONL}.WriteChanges(&printed, render.Label{}, d.Len(), d.Records()))
	stored := tracker.Encode()
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; d.Len() != 800 || allocated > uint64(printed.bytes/2) || len(stored) > len(nested("")) {
		t.Errorf("%d changes, %d bytes printed, %d allocated and %d stored", d.Len(), printed.bytes, allocated, len(stored))
	}
}

var rewrite = flag.Bool("rewrite", false, "write the golden file of the present version")

func TestStoredResultsOfEveryVersionOpen(t *testing.T) {
	const xpath = "//*:a | //@n | /*/namespace::p"
	const before = `<r xmlns="urn:d" xmlns:p="urn:p"><a id="1" p:x="&lt;">ice<a id="2">fog</a></a><b n="5"/></r>`
	options := changes.Options{Key: query("@id")}
	if *rewrite {
		tracker := changes.NewTracker(options)
		update(tracker, xpath, before)
		must(0, os.WriteFile("testdata/version2.bin", tracker.Encode(), 0o600))
	}
	for _, name := range []string{"version1.json", "version2.bin"} {
		stored := must(os.ReadFile("testdata/" + name))
		for _, options.Ignore = range [][]*sxp.Query{nil, {query("@none")}} {
			for xml, want := range map[string]string{
				before: "",
				strings.Replace(before, "ice", "hail", 1): "changed:1:hailfog",
				"<r/>": "removed::urn:p removed:1:icefog removed:2:fog removed::5",
			} {
				tracker := changes.NewTracker(options)
				must(0, tracker.Load(stored))
				if got := summary(update(tracker, xpath, xml)); got != want {
					t.Errorf("%s: got %q, want %q", name, got, want)
				}
			}
		}
		for i := range stored {
			_ = changes.NewTracker(options).Load(stored[:i]) // must not panic
		}
	}
	if err := changes.NewTracker(options).Load([]byte{9}); !strings.Contains(fmt.Sprint(err), "later version") {
		t.Errorf("an unknown version: %v", err)
	}
}
