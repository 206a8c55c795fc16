package eval_test

import (
	"encoding/json"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func evaluate(t *testing.T, xml, query string, now time.Time) []string {
	t.Helper()
	doc, err := codec.Read(strings.NewReader(xml), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := xpath.Parse(query, nil, xpath.Limits{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	ev := eval.New(doc, 1e6)
	ev.Now = now
	value, err := ev.Evaluate(parsed.Expr, 0)
	if err != nil {
		t.Fatal(err)
	}
	if value.Type != xpath.NodeSet {
		return []string{value.Text}
	}
	var texts []string
	for _, r := range value.Nodes {
		texts = append(texts, string(doc.Tree().AppendText(nil, r.Node())))
	}
	return texts
}

// The cases' expected values are model-labelled.
func TestDatesAndPlaces(t *testing.T) {
	cases, err := os.ReadFile("testdata/functions.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(cases)) {
		var c struct {
			About, XML, XPath string
			Text              []string
		}
		if err := json.Unmarshal([]byte(line), &c); err != nil {
			t.Fatal(err)
		}
		if got := evaluate(t, c.XML, c.XPath, time.Time{}); !slices.Equal(got, c.Text) {
			t.Errorf("%s: got %q, want %q", c.About, got, c.Text)
		}
	}
}

func TestNowIsTheGivenTimeOrThePresent(t *testing.T) {
	if got := evaluate(t, "<a/>", "now() - epoch('2026-03-01')", time.Date(2026, 3, 1, 0, 1, 0, 5e8, time.UTC)); got[0] != "60.5" {
		t.Errorf("got %v", got)
	}
	before := time.Now().Unix()
	got, _ := strconv.ParseInt(evaluate(t, "<a/>", "floor(now())", time.Time{})[0], 10, 64)
	if got < before || got > time.Now().Unix() {
		t.Errorf("now() is %d, and the clock was %d", got, before)
	}
}

func TestShapesInMarkup(t *testing.T) {
	const square, hole = "50 0 50 4 54 4 54 0 50 0", "52.5 1 52.5 3 53.5 3 53.5 1 52.5 1"
	ring := func(inside string) string { return "<LinearRing>" + inside + "</LinearRing>" }
	outline := "<exterior>" + ring("<posList>"+square+"</posList>") + "</exterior>"
	for xml, want := range map[string]bool{
		"<where><Polygon>" + outline + "</Polygon></where>":                                                                         true,
		"<Polygon>" + outline + "<interior>" + ring("<posList>"+hole+"</posList>") + "</interior></Polygon>":                        false,
		"<Polygon>" + ring("<pos>50 0</pos><pos>50 4</pos><pos>54 4</pos><pos>54 0</pos>") + "</Polygon>":                           true,
		"<Polygon srsDimension='3'>" + ring("<posList>50 0 9 50 4 9 54 4 9 54 0 9</posList>") + "</Polygon>":                        true,
		"<Polygon srsName='urn:ogc:def:crs:OGC:1.3:CRS84'>" + ring("<coordinates>0,50 4,50 4,54 0,54</coordinates>") + "</Polygon>": true,
		"<area><areaDesc>1 2 3</areaDesc><circle>0,0 1</circle><polygon>" + square + "</polygon></area>":                            true,
		"<posList>" + square + "</posList>":                                         true,
		"<posList>50 0 50 4 54 4 54 0</posList>":                                    false,
		"<line>50 0 50 4 54 4 54 0</line>":                                          false,
		"<where><LineString><posList>" + square + "</posList></LineString></where>": false,
		"<Polygon><exterior/></Polygon>":                                            false,
		"<polygon/>":                                                                false,
		"<posList/>":                                                                false,
	} {
		for _, query := range []string{"contains-point(/*, 53, 2)", "boolean(/*[contains-point(., '53', '2')])"} {
			if got := evaluate(t, xml, query, time.Time{}); got[0] != strconv.FormatBool(want) {
				t.Errorf("%s on %s: %v", query, xml, got)
			}
		}
	}
	got := evaluate(t, `<r><s y="53" x="2">in</s><s y="9" x="2">out</s><s>nowhere</s></r>`, "//s[contains-point('"+square+"', @y, @x)]", time.Time{})
	if !slices.Equal(got, []string{"in"}) {
		t.Errorf("points in a polygon of the query's own: %q", got)
	}
}
