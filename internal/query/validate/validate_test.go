package validate_test

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/sxp"
)

func xsd(body string) string {
	return `<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">` + body + `</xs:schema>`
}

func holding(content string) string {
	return xsd(`<xs:element name="a"><xs:complexType>` + content + `</xs:complexType></xs:element>`)
}

func TestViolationsNamePlaceAndCause(t *testing.T) {
	const list = `<!ELEMENT a (b+, c?)> <!ELEMENT b (c*)> <!ELEMENT c EMPTY> <!ATTLIST c id ID #REQUIRED>`
	const spaced = `<!ELEMENT a (x:b)> <!ELEMENT x:b EMPTY> <!ATTLIST a xmlns CDATA #FIXED "urn:a" xmlns:x CDATA #IMPLIED>`
	counted := holding(`<xs:sequence><xs:element name="b" minOccurs="2" maxOccurs="5000"/></xs:sequence>`)
	imported := xsd(`<xs:import namespace="urn:x" schemaLocation="https://example.org/x.xsd"/>
		<xs:element name="a"><xs:complexType><xs:sequence><xs:element ref="x:b" xmlns:x="urn:x"/></xs:sequence></xs:complexType></xs:element>`)
	ambiguous := holding(strings.Repeat(`<xs:sequence minOccurs="9" maxOccurs="99">`, 6) + `<xs:element name="b" maxOccurs="9"/>` + strings.Repeat(`</xs:sequence>`, 6))
	for _, c := range [][3]string{
		{list, `<a><b/><b><c id="1"/></b></a>`, "<nil>"},
		{list, "<b/>", "1:1: the schema is broken at /b: <b> is not allowed as the root element; expected <a>"},
		{list, "<a>\n <b/><b><c id='1'/>\n  <c/></b></a>", "3:3: the schema is broken at /a/b[2]/c[2]: <c> lacks the attribute id"},
		{list, "<a><b/><d/></a>", "1:8: the schema is broken at /a/d: <d> is not allowed here in <a>; expected <b> or <c> or its end"},
		{list, "<a> </a>", "<a> ends too soon; expected <b>"},
		{list, "<a><b>word</b></a>", `<b> may hold only elements, and has the text "word"`},
		{list, `<a><b/><c id="1"> </c></a>`, "<c> must be empty"},
		{list, `<a xmlns="urn:a"><b/></a>`, `it is in the namespace "urn:a", and the schema has it in ""`},
		{list, `<a xmlns:x="urn:x"><b/></a>`, "may not have the attribute xmlns:x"},
		{spaced, `<a xmlns="urn:a" xmlns:x="urn:any"><x:b/></a>`, "<nil>"},
		{spaced, `<a xmlns:x="urn:any"><x:b/></a>`, `the schema has it in "urn:a"`},
		{counted, "<a>" + strings.Repeat("<b/>", 5000) + "</a>", "<nil>"},
		{counted, "<a>" + strings.Repeat("<b/>", 5001) + "</a>", "/a/b[5001]"},
		{counted, "<a><b/></a>", "ends too soon"},
		{imported, `<a><b xmlns="urn:x" any="1"><thing/></b></a>`, "<nil>"},
		{holding(`<xs:sequence><xs:any/></xs:sequence>`), "<a><b/></a>", "<b> is not declared"},
		{ambiguous, "<a>" + strings.Repeat("<b/>", 5000) + "</a>", "too ambiguous"},
	} {
		again := func() (io.Reader, error) { return strings.NewReader(c[1]), nil }
		err := validate.Input(must(sxp.ParseSchema([]byte(c[0]))).Model(), must(again()), codec.Options{}, again)
		if !strings.Contains(fmt.Sprint(err), c[2]) {
			t.Errorf("%.80s: got %v, want %s", c[1], err, c[2])
		}
	}
}

func TestXMarkIsValidAndItsQueriesKeepTheirResults(t *testing.T) {
	s := load(testenv.Shared(t, "data/xmark/auction.dtd"))
	doc := read(string(must(os.ReadFile(testenv.Shared(t, "data/xmark/xmark-1mb.xml.gz")))))
	if err := validate.Document(s.Model(), doc); err != nil {
		t.Fatal(err)
	}
	var plain, rewritten []*sxp.Query
	for _, name := range []string{"paper-1k", "values-1k"} {
		for line := range strings.Lines(string(must(os.ReadFile(testenv.Shared(t, "data/xmark/"+name+".xpath"))))) {
			q := must(sxp.Parse(line, nil))
			r, _ := s.Rewrite(q)
			plain, rewritten = append(plain, q), append(rewritten, r)
		}
	}
	want := evaluate(plain)(doc)
	for i, got := range evaluate(rewritten)(doc) {
		if fmt.Sprint(got) != fmt.Sprint(want[i]) {
			t.Errorf("%s gives other results as %s", plain[i], rewritten[i].Key())
		}
	}
}
