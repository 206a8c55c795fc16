package schema

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var update = flag.Bool("update", false, "rewrite the golden file")

func TestGoldenBundle(t *testing.T) {
	const name = "testdata/bundle-v1.json"
	gathered, err := new(Mapping).Gather("testdata/orders/main/orders.xsd", "orders")
	if err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile(name, gathered.Encode(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(name)
	if err != nil || !bytes.Equal(golden, gathered.Encode()) {
		t.Fatalf("the bundle differs from %s (%v)", name, err)
	}
	b, err := Decode(golden)
	if err != nil {
		t.Fatal(err)
	}
	s, err := b.Parse()
	if files := fmt.Sprint(slices.Sorted(maps.Keys(b.Files))); err != nil || len(s.Roots()) != 1 || files != "[common/parties.xsd main/notes.xsd main/orders.xsd]" {
		t.Errorf("got the files %s and %v", files, err)
	}
}

func xsd(body string) string {
	return `<schema xmlns="` + xsdSpace + `" xmlns:t="urn:t" targetNamespace="urn:t">` + body + `</schema>`
}

// chain repeats a definition that refers to the next of its kind.
func chain(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i, i+1)
	}
	return b.String()
}

func parseText(text string) (*Schema, error) {
	b, err := Decode([]byte(text))
	if err != nil {
		return nil, err
	}
	return b.Parse()
}

func TestBadAndHostileSchemas(t *testing.T) {
	const inGroup = `<element name="a"><complexType><group ref="t:g0"/></complexType></element>`
	for i, c := range [][2]string{
		{"", "schema.dtd declares no element"},
		{xsd(""), "declares no root element"},
		{"<!DOCTYPE a [<!ELEMENT a EMPTY>]>", "only the declarations"},
		{"\x1f\x8b", "schema.dtd: this is gzip data"},
		{xsd(`<element name="a"><complexType>` + "\n<sequnce/></complexType></element>"), `schema.xsd:2: "sequnce" cannot stand in complexType`},
		{xsd(`<element name="a"><complexType><element name="b"/></complexType></element>`), `"element" cannot stand in complexType`},
		{xsd(`<element name="a"><complexType><all minoccurs="0"/></complexType></element>`), `all cannot have the attribute "minoccurs"`},
		{xsd(`<attributeGroup name="g"><attribute name="b" use="Required"/></attributeGroup>`), `use is "Required", and must be one of`},
		{xsd(`<element name="a" type="strng"/>`), "strng is not defined"},
		{"<a/>", "neither a DTD nor an XSD"},
		{"<a>", "schema.xsd:1:4: "},
		{"<!ELEMENT a (b, c | d)>", `both "," and "|"`},
		{"<!ELEMENT a EMPTY>\n<!ELEMENT a ANY>", "schema.dtd:2: the element a is declared twice"},
		{`<!ENTITY % x SYSTEM "../secret"> %x;`, "not a file beside the DTD"},
		{`<!ENTITY % x SYSTEM "https://example.org/x"> %x;`, "not a file beside the DTD"},
		{chain(3000, "<!ELEMENT e%[1]d ANY><!-- %[2]d -->"), "too large"},
		{`{"format":"twigcast schema 3"}`, `this version reads "twigcast schema 1"`},
		{`{"format":"twigcast schema 1","main":"../a","files":{"../a":""}}`, "not a plain relative path"},
		{xsd(`<include schemaLocation="schema.go"/>`), "not among the schema's local files"},
		{xsd(`<include schemaLocation="schema.xsd"/><element name="a"/>`), "<nil>"},
		{xsd("\n" + `<element name="a" type="t:T"/>`), "schema.xsd:2: the type {urn:t}T is not defined"},
		{xsd(`<element name="a" substitutionGroup="t:a"/>`), "defined by itself"},
		{xsd(`<complexType name="T"><complexContent><extension base="t:T"/></complexContent></complexType>`), "defined by itself"},
		{xsd(inGroup + `<group name="g0"><sequence><group ref="t:g0"/></sequence></group>`), `group "g0" is defined by itself`},
		{xsd(`<element name="a"><complexType><sequence maxOccurs="-1"/></complexType></element>`), "not a count"},
		{xsd(inGroup + chain(60, `<group name="g%[1]d"><sequence><group ref="t:g%[2]d"/><group ref="t:g%[2]d"/></sequence></group>`) +
			`<group name="g60"><choice><element name="b"/></choice></group>`), "<nil>"},
		{xsd(`<complexType name="T"><attributeGroup ref="t:g0"/></complexType><attributeGroup name="g60"/>` +
			chain(60, `<attributeGroup name="g%[1]d"><attributeGroup ref="t:g%[2]d"/><attributeGroup ref="t:g%[2]d"/></attributeGroup>`)), "too large"},
		{xsd(chain(1000, `<complexType name="T%d"><complexContent><extension base="t:T%d"/></complexContent></complexType>`)), "nest too deep"},
	} {
		if _, err := parseText(c[0]); !strings.Contains(fmt.Sprint(err), c[1]) {
			t.Errorf("case %d: got %v, want %s", i, err, c[1])
		}
	}
}

func TestSchemasInOtherEncodings(t *testing.T) {
	utf16 := func(text string) (wide []byte) {
		for _, r := range "\ufeff" + text {
			wide = append(wide, byte(r), byte(r>>8))
		}
		return wide
	}
	files := fstest.MapFS{
		"wide.dtd":  {Data: utf16("<!ELEMENT café EMPTY>")},
		"wide.xsd":  {Data: utf16(xsd(`<element name="café"/>`))},
		"latin.dtd": {Data: []byte("<?xml encoding='ISO-8859-1'?><!ELEMENT caf\xe9 EMPTY>")},
		"outer.dtd": {Data: []byte("\ufeff<!ENTITY % x SYSTEM 'wide.dtd'> %x;")},
	}
	for name := range files {
		if s, err := Read(files, name, ""); err != nil || s.Roots()[0].Local != "café" {
			t.Errorf("%s has no root café: %v", name, err)
		}
	}
}

func TestRedefinitionBuildsOnWhatItReplaces(t *testing.T) {
	s, err := Read(fstest.MapFS{
		"old.xsd": {Data: []byte(xsd(`<element name="a" type="t:T"/><complexType name="T"><sequence><element name="b" type="t:T" minOccurs="0"/></sequence></complexType>`))},
		"new.xsd": {Data: []byte(xsd(`<redefine schemaLocation="old.xsd"><complexType name="T"><complexContent><extension base="t:T">
			<sequence><element name="c" maxOccurs="2"/></sequence></extension></complexContent></complexType></redefine>`))},
	}, "new.xsd", "")
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(s.Roots()[0].Occurrences()); got != "map[b:{false false} c:{true true}]" {
		t.Errorf("a holds %s", got)
	}
}

func FuzzParse(f *testing.F) {
	orders, err := os.ReadFile("testdata/orders/common/parties.xsd")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(orders))
	f.Add(`<!ENTITY % p "b|c"><![INCLUDE[<!ELEMENT a (#PCDATA|%p;)*>]]><!ATTLIST a xmlns:x CDATA #FIXED "u" x:y (m|n) "m">`)
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := parseText(text); err == nil && len(s.Roots()) == 0 {
			t.Error("a schema without a root")
		}
	})
}
