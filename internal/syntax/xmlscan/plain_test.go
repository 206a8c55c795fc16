package xmlscan_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
	"github.com/twigcast/twigcast/internal/test/oracle"
)

// checkPlainContent scans with and without the quick loop for plain content, which
// Options.Element switches off. The bits of dropped say which paths are not needed.
func checkPlainContent(t *testing.T, document string, batch, dropped uint16) {
	t.Helper()
	scan := func(element func(line, column int)) (batches []xmlscan.Batch, fault string) {
		asked := 0
		err := xmlscan.Scan(strings.NewReader(document), xmlscan.Options{
			Limits: xmlscan.Limits{Size: 1 << 24, Node: 1 << 20, Depth: 20, Paths: 1000, Expansion: 1 << 16},
			Batch:  1 + int(batch), Element: element,
			Keep: func(xmlscan.Path) bool { asked++; return dropped>>(asked%16)&1 == 0 },
		}, func(b *xmlscan.Batch) error {
			batches = append(batches, *b)
			return nil
		})
		return batches, fmt.Sprint(err)
	}
	quick, quickFault := scan(nil)
	general, fault := scan(func(int, int) {})
	if quickFault != fault || !reflect.DeepEqual(quick, general) {
		t.Fatalf("%.2000q in batches of %d, less %b, gives\n%.2000v, %s\nand the general way\n%.2000v, %s", document, batch, dropped, quick, quickFault, general, fault)
	}
}

var plainSeeds = []string{
	`<r><a>1</a><a>2<![CDATA[3]]>4&amp;5</a><a>]]></a></r>`,
	`<r><a/><a></a ><a></b></r>`,
	`<r><a>1</a><a>1</a></r>x<a>`,
	`<r xmlns:p="u"><p:a>1</p:a><b xmlns:p="v"><p:a>2</p:a></b><p:a xmlns:p="v">3</p:a><p:a>4</p:a></r>`,
	`<r><b xmlns:p="v"><p:a/></b><b><p:a></p:a></b></r>`,
	`<!DOCTYPE r [<!ENTITY e "<a>1</a>x<a>2</a>"><!ENTITY f "</a>"><!ATTLIST b c CDATA "d">]><r>&e;<b></b><b></b>&e;<a>&f;</r>`,
	`<r><abcdefgh-1-stuvwxyz>1</abcdefgh-1-stuvwxyz><abcdefgh-2-stuvwxyz>2</abcdefgh-2-stuvwxyz><abcdefgh-1-stuvwxyz>3</abcdefgh-2-stuvwxyz></r>`,
	`<r><a b="1" c='"'/><a b="2" c='3' /><a b="&lt;" c=""></a><a b="	" c=""/><a c="" b=""/><a b="" c="" b=""/></r>`,
	`<r><a b="1" c="2"/><a b="1"c="2"/></r>`,
	`<r><a b="1"/><a b="<"/></r>`,
	`<r xmlns:p="u" xmlns:q="v"><a p:b="" q:b=""/><c xmlns:p="w"><a p:b=""/></c><a p:b="1" xmlns:p="x"/><a p:b="2"/><a p:b="" q:b="" xmlns:q="u"/></r>`,
	`<r><a b="1"/><a b="1`,
	`<r><a></a><></r>`,
	`<r><a></a><a></a`,
}

func TestPlainContentAgreesWithTheGeneralWay(t *testing.T) {
	for _, document := range plainSeeds {
		checkPlainContent(t, document, 1000, 0)
	}
	for size := 1; size < 40; size++ { // an end tag that differs from its start tag in one place
		name := strings.Repeat("n", size)
		for at := range size + 1 {
			checkPlainContent(t, fmt.Sprintf("<r><%[1]s></%[1]s><%[1]s></%sx%s></r>", name, name[:at], name[min(at+1, size):]), 1000, 0)
		}
	}
	for seed := range uint64(300) {
		random := oracle.NewRandom(seed)
		random.Plain = seed%2 == 0
		checkPlainContent(t, random.Document(), uint16(seed*7), uint16(seed%3*seed*40503))
	}
	long := "<r>" + strings.Repeat("<item><name>é &lt; 1</name><x y='z'/>\r\n<description>text</description></item>", 5000) + "</r>"
	checkPlainContent(t, long, 60_000, 0)
	checkPlainContent(t, long, 60_000, 0b11100)
}

func FuzzPlainContent(f *testing.F) {
	for i, document := range plainSeeds {
		f.Add(document, uint16(30*i), uint16(i*i))
		f.Add(oracle.NewRandom(uint64(i)).Document(), uint16(1000), uint16(0))
	}
	f.Fuzz(checkPlainContent)
}
