package codec

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

// Scanners and layouts are reused, so each document follows each other one here.
func TestAMessageReadsAlikeWhateverCameBefore(t *testing.T) {
	messages := []string{
		`<a p="1"><b>x</b></a>`,
		`<a p="22"><b>yz</b></a>`,
		`<a q="1"><c>x</c></a>`,
		`<a><p>1</p><b>x</b></a>`,
		`<a xmlns="urn:1"><b>x</b></a>`,
		`<a xmlns="urn:2"><b>x</b></a>`,
		`<n:a xmlns:n="urn:1"><n:b/></n:a>`,
		`<n:a><n:b/></n:a>`,
		`<a xmlns:n="urn:1" xmlns="urn:2"><b>`,
		`<!DOCTYPE a [<!ATTLIST a p ID "d"><!ENTITY e "v">]><a><b>&e;</b></a>`,
		`<a><b>&e;</b></a>`,
		`<a p="1" p="2"/>`,
		"<?xml version='1.0' standalone='yes'?>\n<a>\n<b></a>",
		"<a>" + strings.Repeat("<b>text</b>", 20_000) + "</a>",
	}
	describe := func(doc *Document, err error) string {
		if err != nil {
			return err.Error()
		}
		return fmt.Sprintf("%v %x", doc.Paths(), doc.Blocks()[0].Digest())
	}
	for _, first := range messages {
		for _, second := range messages[:len(messages)-1] {
			earlier, earlierErr := Read(strings.NewReader(first), Options{})
			before := describe(earlier, earlierErr)
			got := describe(Read(strings.NewReader(second), Options{}))
			if want := describe(Read(strings.NewReader(second), Options{Limits: Limits{Paths: 100}})); got != want { // that limit takes a new scanner
				t.Errorf("after %.60s, %s reads as\n%s, want\n%s", first, second, got, want)
			}
			if describe(earlier, earlierErr) != before {
				t.Errorf("reading %s changed %.60s", second, first)
			}
		}
	}
}

func TestOneBlockJoinsAlikeEitherWay(t *testing.T) {
	read, err := Read(strings.NewReader(`<a p="1" xmlns:n="u"><b>x<n:b/></b><!--c--><b q="2"/><n:b>y</n:b></a>`), Options{})
	if err != nil {
		t.Fatal(err)
	}
	b := read.Blocks()[0]
	var quick, general Document
	if err := general.join(b, nil, new(pathTable)); err != nil || !quick.joinOnly(b) || !reflect.DeepEqual(quick, general) {
		t.Errorf("%v: got\n%+v, want\n%+v", err, quick, general)
	}
	twice := &Block{paths: []Path{{}, {Kind: Element, Local: "a"}, {Kind: Element, Local: "a"}}}
	if new(Document).joinOnly(twice) {
		t.Error("a path that is listed twice was taken")
	}
}

func BenchmarkReadMessage(b *testing.B) {
	var xml strings.Builder
	xml.WriteString(`<?xml version="1.0"?><situationRecord xmlns="http://datex2.eu/schema/2/2_0" id="7" version="2">`)
	for i := range 24 {
		fmt.Fprintf(&xml, "\n<probabilityOfOccurrence%d>2026-03-01T12:00:00Z</probabilityOfOccurrence%[1]d>", i)
	}
	message := xml.String() + "</situationRecord>"
	b.SetBytes(int64(len(message)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := Read(strings.NewReader(message), Options{}); err != nil {
			b.Fatal(err)
		}
	}
}
