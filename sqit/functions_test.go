package sqit

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// alerts makes documents and queries for the functions that libxml2 lacks. The
// yardstick for those is evaluating each query alone.
type alerts struct{ *rand.Rand }

func (r alerts) pick(options ...string) string { return options[r.IntN(len(options))] }

func (r alerts) word() string {
	return r.pick("flood", "Flood", "FLOOD", "fog", "a", "Straße", "STRASSE", "\u212am", "km", "İl", "ΟΔΟΣ", "οδος", "thunderstorm warning", "")
}

func (r alerts) time() string {
	return r.pick("2026-03-01", "2026-03-01T01:00:00+01:00", "2026-03-02T12:00:00Z", "Sun, 01 Mar 2026 12:00:00 GMT", "soon")
}

func (r alerts) shape() string {
	lat, lon := r.IntN(4), []int{0, 1, 2, 178}[r.IntN(4)]
	return r.pick(
		fmt.Sprintf("<polygon>%d,%d %[1]d,%[4]d %[3]d,%[4]d %[1]d,%[2]d</polygon>", lat, lon, lat+3, lon+3),
		fmt.Sprintf("<circle>%d,%d 150</circle>", lat, lon),
		fmt.Sprintf(`<Polygon srsName="CRS84"><exterior><LinearRing><posList>%[2]d %[1]d %[4]d %[1]d %[4]d %[3]d %[2]d %[3]d</posList></LinearRing></exterior></Polygon>`, lat, lon, lat+1, lon+3),
		"<polygon/>")
}

func (r alerts) document(records int) string {
	var xml strings.Builder
	for range records {
		fmt.Fprintf(&xml, `<a p="%s" at="%s">`, r.word(), r.time())
		for range r.IntN(5) {
			xml.WriteString(r.pick(
				"<t>"+r.word()+"</t>", "<t>"+r.word()+" "+r.word()+"</t>", "<t>"+r.word()+"<b>"+r.word()+"</b></t>",
				"<end>"+r.time()+"</end>", "<area>"+r.shape()+r.shape()+"</area>"))
		}
		xml.WriteString("</a>")
	}
	return "<r>" + xml.String() + "</r>"
}

func (r alerts) condition(depth int) string {
	text := fmt.Sprintf(r.pick("%s", "%s", "lower-case(%s)", "upper-case(string(%s))"), r.pick("t", ".", "@p", "*", ".//b", "t/text()"))
	switch kind := r.IntN(5 + 3*depth); kind {
	case 0:
		return fmt.Sprintf("%s %s '%s'", text, r.pick("=", "=", "!="), r.word())
	case 1:
		return fmt.Sprintf("%s(%s, '%s')", r.pick("contains", "contains", "starts-with", "ends-with"), text, r.word())
	case 2:
		return fmt.Sprintf("matches(%s, '%s'%s)", text, r.pick(r.word(), "^"+r.word()+"$", r.word()+"|"+r.word(), `\b(fog|flood)\b`, `\s`), r.pick("", ", 'i'"))
	case 3:
		return fmt.Sprintf(r.pick("epoch(%s) %s epoch('%s')", "epoch('%[3]s') %[2]s epoch(%[1]s)"), r.pick("@at", "end", "*"), r.pick("<", "<=", "=", "!=", ">", ">="), r.time())
	case 4:
		return fmt.Sprintf("contains-point(%s, %s, %s)", r.pick("area", ".", "area/*", ".//polygon | .//circle"), r.pick("1", "2.5", "'3'", "95"), r.pick("1", "3", "179", "-179.5", "181"))
	case 5:
		return "not(" + r.condition(depth-1) + ")"
	}
	return "(" + r.condition(depth-1) + r.pick(" and ", " or ", " or ") + r.condition(depth-1) + ")"
}

func (r alerts) query() string {
	return fmt.Sprintf(r.pick("/r/a[%s]", "//a[%s]/@p", "/r/*[%s]", "/r[a[%s]]/a"), r.condition(r.IntN(3)))
}

func TestSharedFunctionsEqualNaiveEvaluation(t *testing.T) {
	matched, exact := 0, 0
	for seed := range uint64(6) {
		r := alerts{rand.New(rand.NewPCG(seed, 7))}
		ix, live := New(), map[ID]*sxp.Query{}
		for range 300 {
			q := parseForTest(t, r.query())
			live[ix.Insert(q)] = q
			if ok, _ := q.Exact(); ok {
				exact++
			}
		}
		for round := range 12 {
			xml := r.document(1 + r.IntN(4))
			doc := readForTest(t, xml, codec.Options{})
			matched += agree(t, evaluateBy(ix, doc, round%4 > 0), live, doc, xml)
		}
		expectEmptied(t, ix, live)
	}
	if matched < 4000 || exact < 1400 {
		t.Errorf("only %d matches of %d shared queries were compared", matched, exact)
	}
}

// Packed columns have dictionaries, and many searches of one bring in its index.
func TestSharedFunctionsOnALargePackedDocument(t *testing.T) {
	r := alerts{rand.New(rand.NewPCG(1, 7))}
	var packed bytes.Buffer
	xml := "<r><pad>" + strings.Repeat(" ", parallelSize) + "</pad>" + strings.TrimPrefix(r.document(150), "<r>")
	if err := codec.Compress(&packed, strings.NewReader(xml), codec.Options{}); err != nil {
		t.Fatal(err)
	}
	doc := readForTest(t, packed.String(), codec.Options{})
	ix, live := New(), map[ID]*sxp.Query{}
	for i := range 500 {
		text := "/r/a[" + r.condition(1) + "]"
		if i < 200 {
			text = fmt.Sprintf(r.pick("/r/a[contains(@p,'%s%s')]", "/r/a[matches(@p,'%s|%s','i')]", "//a[contains(lower-case(t),'%s %s')]"), r.word(), r.word())
		}
		q := parseForTest(t, text)
		live[ix.Insert(q)] = q
	}
	if matched := agree(t, evaluateBy(ix, doc, false), live, doc, ""); matched < 200 {
		t.Errorf("only %d matches were compared", matched)
	}
}

func TestWordsShareOneScanOfALargeColumn(t *testing.T) {
	doc := readForTest(t, "<r>"+strings.Repeat("<t>"+strings.Repeat("Rain and wind at Zone7. ", 20)+"</t>", 600)+"</r>", codec.Options{})
	for _, format := range []string{"//t[contains(.,'Zone%d.')]", "//t[matches(.,'zone%d\\.','i')]", "//t[contains(lower-case(.),'zone%d.')]"} {
		var work []int64
		for _, queries := range []int{100, 3000} {
			ix := New()
			for i := range queries {
				ix.Insert(parseForTest(t, fmt.Sprintf(format, i)))
			}
			matches, units := workOn(ix, doc, false)
			if work = append(work, units); matches != 1 {
				t.Errorf("%s: %d matches", format, matches)
			}
		}
		if work[1] > 2*work[0] {
			t.Errorf("%s: the work grows from %d to %d", format, work[0], work[1])
		}
	}
}

func TestCoversOfFunctionsNeverSaysYesWrongly(t *testing.T) {
	r := alerts{rand.New(rand.NewPCG(2, 7))}
	var queries []*sxp.Query
	for range 200 {
		a, b := r.condition(0), r.condition(1)
		queries = append(queries, parseForTest(t, "//a["+a+"]"), parseForTest(t, "/r/a["+a+"]["+b+"]"))
	}
	doc := readForTest(t, r.document(200), codec.Options{})
	var results []runs
	for _, q := range queries {
		results = append(results, nil)
		for _, entry := range evaluateAlone(q, doc, DefaultBudget).Nodes {
			results[len(results)-1] = entry.Runs
		}
	}
	proofs := 0
	for i, outer := range queries {
		for j, inner := range queries {
			if i == j || len(results[j]) == 0 || !sxp.Covers(outer, inner) {
				continue
			}
			if proofs++; !slices.Equal(intersect(results[i], results[j]), results[j]) {
				t.Fatalf("%s does not cover %s", outer, inner)
			}
		}
	}
	if proofs < 300 {
		t.Errorf("only %d proofs were tested", proofs)
	}
}

func TestPointsAndTimesHangUnderTheirCovers(t *testing.T) {
	tree := NewTree()
	for i := range 500 {
		tree.Insert(parseForTest(t, fmt.Sprintf("//info[contains-point(area, 50.%d, 7)]", i)))
	}
	for outer, inner := range map[string]string{
		"/alert[info/area]":                        "/alert[contains-point(info/area, 1, 2)]",
		"//info[contains-point(area, 48.1, 11.5)]": "/alert/info[contains-point(area, '48.1', 11.50)][severity='Severe']/headline",
		"//item[epoch(@at) > epoch('2026-03-01')]": "//item[epoch('2026-04-01') <= epoch(@at)]",
		"//t[contains(lower-case(.), 'flood')]":    "//t[lower-case(.) = 'flood warning']",
	} {
		above := tree.Insert(parseForTest(t, outer))
		if below := tree.Insert(parseForTest(t, inner)); tree.Parent(below) != above {
			t.Errorf("%s is under %v", inner, tree.Query(tree.Parent(below)))
		}
	}
}

func TestSieveKeepsWhatShapesAreMadeOf(t *testing.T) {
	r := alerts{rand.New(rand.NewPCG(3, 7))}
	ring := "<pos>0 0</pos><pos>5 0</pos>" + strings.Repeat("<pos>5 1</pos>", 50) + "<pos>0 1</pos>"
	note := "<note>" + strings.Repeat(`<n k="1"/>`, 100) + "</note>"
	xml := `<r><a><area>` + note + `<Polygon>` + note + `<LinearRing>` + ring + `</LinearRing></Polygon></area></a>` +
		`<a><area><Polygon><LinearRing><posList>0 0 0 5 5 5 5 0</posList>` + note + `</LinearRing></Polygon></area></a>` +
		`<a><area>` + note + `<x>0 0 0 5 5 5 5 0</x></area></a>` + strings.TrimPrefix(r.document(20), "<r>")
	packed := cutForTest(t, xml, codec.Cutting{MaxSize: 600})
	for _, text := range []string{"//a[contains-point(area, 3, 0.5)]", "//a[contains-point(area, 1+2, 0.5)]"} {
		ix := New()
		ix.Insert(parseForTest(t, text))
		sieve := ix.Sieve(func(ID) Want { return WantCount }, Schedule{})
		got := ix.Evaluate(readForTest(t, packed.String(), codec.Options{Sift: sieve.Sift}))
		want := ix.Evaluate(readForTest(t, xml, codec.Options{}))
		if len(got) != 1 || got[0].Count() != want[0].Count() {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}
