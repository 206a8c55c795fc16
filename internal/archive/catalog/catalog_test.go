package catalog_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
)

const (
	head   = "version = 1\nsites.s = { basex = 's.example:1984', user = 'u', password_file = 'p' }\n"
	schema = `<!ELEMENT r (one, maybe?, many*, (x | y), (z | (z, z)))> <!ELEMENT one (#PCDATA)> <!ELEMENT maybe ANY>
		<!ELEMENT many (#PCDATA)> <!ELEMENT x EMPTY> <!ELEMENT y EMPTY> <!ELEMENT z EMPTY>`
)

func read(t *testing.T, text string) (*catalog.Catalog, error) {
	folder := t.TempDir()
	for name, content := range map[string]string{"c.toml": text, "r.dtd": schema, "cap.xsd": capXSD} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return catalog.Read(filepath.Join(folder, "c.toml"))
}

func horizontal(conditions ...string) string {
	text := head + "[collections.c]\nschema = 'r.dtd'\n"
	for i, where := range conditions {
		text += fmt.Sprintf("[[collections.c.fragments]]\nname = 'f%d'\nsite = 's'\npath = '/r'\nwhere = %q\n", i, where)
	}
	return text
}

func TestProofs(t *testing.T) {
	for _, c := range []struct {
		a, b               string
		complete, disjoint bool
	}{
		{`one = "a"`, `one != "a"`, true, true},
		{`maybe = "a"`, `maybe != "a"`, false, true},
		{`many = "a"`, `many != "a"`, false, false},
		{`many = "a"`, `not(/r/many = "a")`, true, true},
		{`many = "a"`, `many = "b"`, false, false},
		{`one = ("a", "b")`, `"c" = one`, false, true},
		{`one < 5`, `one >= 5`, false, true}, // NaN is neither
		{`one <= 5`, `one >= 5`, false, false},
		{`one = 1`, `one = "1.0"`, false, false},
		{`@k = "a"`, `@k = "b"`, false, true},
		{`z = "a"`, `z = "b"`, false, false},
		{`x`, `empty(x)`, true, true},
		{`contains(one, "a")`, `not(contains(/r/one, "a"))`, true, true},
		{`contains(one, "a")`, `not(contains(one, "b"))`, false, false},
		{`many = "a"`, ``, true, true},
	} {
		parsed, err := read(t, horizontal(c.a, c.b))
		if err != nil {
			t.Fatal(err)
		}
		l := parsed.Collections["c"].Layers[0]
		if overlap, _ := l.Overlap(); l.Complete() != c.complete || (overlap == nil) != c.disjoint {
			t.Errorf("%+v: got complete %t, disjoint %t", c, l.Complete(), overlap == nil)
		}
	}
}

func TestBadCatalogs(t *testing.T) {
	good := horizontal("one = 1")
	for text, cause := range map[string]string{
		"":                                "version = 1",
		head + "colour = 1":               "c.toml:3:",
		head + "were = 1":                 `"were"`,
		horizontal():                      "no fragments",
		horizontal("", ""):                "not disjoint",
		horizontal("x", "x"):              "nothing can go",
		horizontal("one < 1 and one > 2"): "nothing can go",
		horizontal("one < now()"):         "ask the time",
		horizontal("one +"):               "bad XQuery",
		horizontal("collection('c')"):     "cannot call collection()",
		strings.Replace(good, "'/r'", "'//r'", 1):            "must be element names",
		strings.Replace(good, "'/r'", "'/q'", 1):             "does not declare q",
		strings.Replace(good, "site = 's'", "site = 't'", 1): `no site "t"`,
		strings.Replace(good, "user = 'u', ", "", 1):         "give either",
	} {
		if _, err := read(t, text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", text, err, cause)
		}
	}
}

const capXSD = `<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:cap" elementFormDefault="qualified">
	<element name="alert"><complexType><sequence>
		<element name="status" type="string"/><element name="note" type="string" minOccurs="0"/>
		<element name="info" maxOccurs="unbounded"><complexType><sequence><element name="status" type="string" maxOccurs="2"/></sequence></complexType></element>
		<element name="open"><complexType><sequence><element name="status" type="string"/><any minOccurs="0" processContents="lax"/></sequence></complexType></element>
	</sequence></complexType></element></schema>`

func TestAnXSDProvesAndChecks(t *testing.T) {
	const namespaces = "namespaces = { '' = 'urn:cap' }\n"
	design := func(path string, conditions ...string) string {
		return strings.NewReplacer("schema = 'r.dtd'\n", "schema = 'cap.xsd'\n"+namespaces, "'/r'", "'"+path+"'").Replace(horizontal(conditions...))
	}
	// What is certain of an element depends on where it is.
	for _, c := range []struct {
		path, child        string
		complete, disjoint bool
	}{
		{"/alert", "status", true, true}, {"/alert", "note", false, true},
		{"/alert/info", "status", true, false}, {"/alert", "open/status", true, false},
	} {
		parsed, err := read(t, design(c.path, c.child+` = "a"`, c.child+` != "a"`))
		if err != nil {
			t.Fatal(err)
		}
		layers := parsed.Collections["c"].Layers
		l := layers[len(layers)-1]
		if overlap, _ := l.Overlap(); l.Complete() != c.complete || (overlap == nil) != c.disjoint {
			t.Errorf("%+v: got complete %t, disjoint %t", c, l.Complete(), overlap == nil)
		}
	}
	if _, err := read(t, strings.Replace(design("/alert", ""), namespaces, "", 1)); !strings.Contains(fmt.Sprint(err), `add namespaces = { "" = "urn:cap" }`) {
		t.Errorf("without the namespace: %v", err)
	}
	parsed, err := read(t, design("/alert", ""))
	if err != nil {
		t.Fatal(err)
	}
	for statuses, cause := range map[string]string{"<status/>": "<nil>", "": "expected <status>", "<status/><status/>": "<status> is not allowed here"} {
		doc, err := codec.Read(strings.NewReader(`<alert xmlns="urn:cap">`+statuses+"<info><status/></info><open><status/></open></alert>"), codec.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(parsed.Collections["c"].Schema.Check(doc)); !strings.Contains(got, cause) {
			t.Errorf("%s: got %s, want %q", statuses, got, cause)
		}
	}
}

func TestSchemaEnforcesWhatProofsAssume(t *testing.T) {
	c, err := read(t, horizontal(""))
	if err != nil {
		t.Fatal(err)
	}
	for content, cause := range map[string]string{
		"<one/><maybe><x/><x/></maybe><many/><many/><x/><z/><z/>": "<nil>",
		"<x/><z/>":         "requires a one",
		"<one/><one/><z/>": "allows one one",
		"<one/><z/><maybe/><p:maybe xmlns:p='u'/>": "allows one maybe",
		"<one xmlns='u'/><z/>":                     "does not allow one",
		"<one/><z/><w/>":                           "does not allow w",
	} {
		doc, err := codec.Read(strings.NewReader("<r>"+content+"</r>"), codec.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(c.Collections["c"].Schema.Check(doc)); !strings.Contains(got, cause) {
			t.Errorf("%s: got %s, want %q", content, got, cause)
		}
	}
}
