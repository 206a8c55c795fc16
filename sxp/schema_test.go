package sxp

import (
	"fmt"
	"strings"
	"testing"
)

// figure4 is eXtract's sample DTD.
const figure4 = `<!ELEMENT a (b+)> <!ELEMENT b (l*,m*,k*)> <!ELEMENT l (c*)> <!ELEMENT m (c*,a*)>
<!ELEMENT k (d*)> <!ELEMENT d EMPTY> <!ELEMENT c EMPTY>`

const shop = `<!ELEMENT shop (item*, staff)> <!ELEMENT item (name, price?)> <!ELEMENT staff (person+)> <!ELEMENT person (name)>
<!ELEMENT name (#PCDATA)> <!ELEMENT price EMPTY> <!ATTLIST item id ID #REQUIRED> <!ATTLIST price is CDATA #IMPLIED>`

func rewriteForTest(t *testing.T, schema, text string) (*Query, string) {
	t.Helper()
	s, err := ParseSchema([]byte(schema))
	if err != nil {
		t.Fatal(err)
	}
	q, err := Parse(text, nil)
	if err != nil {
		t.Fatal(err)
	}
	return s.Rewrite(q)
}

func TestRewriteWithSchema(t *testing.T) {
	for _, c := range [][3]string{
		// Section 3 of the paper. It keeps a // below l too, where nothing recurses.
		{figure4, "/a/b/../b", "/a/b"},
		{figure4, "/a/b/*/c", "/a/b/l/c | /a/b/m/c"},
		{figure4, "/a/b/*/d", "/a/b/k/d"},
		{figure4, "//c", "/a/b/l/c | /a/b/m//c"},
		{figure4, "//d", "/a/b/k/d | /a/b/m//d"},
		{figure4, "/a/d", "the schema has no d in a"},

		{shop, "//price/..", "/shop/item[price]"},
		{shop, "//*[price/@is>3]/name", "/shop/item[price/@is>3]/name"},
		{shop, "//item[name][@id][not(person)]", "/shop/item"},
		{shop, "/shop[.//@is or staff/price]/staff", "/shop[item/price/@is]/staff"},
		{shop, "//@id", "/shop/item/@id"},
		{shop, "/item", "the schema has no item at the top"},
		{shop, "//staff//price[1]", "the schema has no price below staff"},
		{shop, "//person[@id]", "the schema has no @id in person"},
		{shop, "//price/text()", "the schema has no text() in price"},
		{shop, "//item[not(name)]", "no valid document meets all its steps and predicates"},
		{shop, "//nothing/..", "the schema has no nothing in *"},
		{shop, "count(/nothing)", "count(/nothing)"},
		{`<!ELEMENT a EMPTY> <!ATTLIST a xmlns CDATA #FIXED "urn:a">`, "/a", `the schema has no a at the top; it has that name in a namespace, which -N "=urn:a" selects`},
	} {
		q, got := rewriteForTest(t, c[0], c[1])
		if got == "" {
			got = q.Key()
		}
		if got != c[2] {
			t.Errorf("%s: got %s, want %s", c[1], got, c[2])
		}
	}
}

func TestSchemaSharpensCovers(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"/shop/item", "//price"}:           true,
		{"/shop/*[name]", "//item"}:         true,
		{"//item | //staff", "//name"}:      true,
		{"/shop/item", "//name"}:            false,
		{"/shop/item[price]", "/shop/item"}: false,
	} {
		outer, _ := rewriteForTest(t, shop, pair[0])
		inner, _ := rewriteForTest(t, shop, pair[1])
		if Covers(outer, inner) != want || Covers(outer.original(), inner.original()) {
			t.Errorf("%s covers %s: want %v, and only by the schema", pair[0], pair[1], want)
		}
	}
}

func TestResolvingIsBounded(t *testing.T) {
	var diamonds strings.Builder // 2^200 ways down
	for i := range 200 {
		fmt.Fprintf(&diamonds, "<!ELEMENT e%[1]d (l%[1]d|r%[1]d)><!ELEMENT l%[1]d (e%[2]d)><!ELEMENT r%[1]d (e%[2]d)>", i, i+1)
	}
	diamonds.WriteString("<!ELEMENT e200 EMPTY>")
	for _, text := range []string{"//e200", "//e7", strings.Repeat("/*", 300), strings.Repeat("//*[.//*]", 200)} {
		if q, never := rewriteForTest(t, diamonds.String(), text); never != "" || len(q.Patterns()) != 1 {
			t.Errorf("%.20s: %d patterns, and %q", text, len(q.Patterns()), never)
		}
	}
}

func ExampleSchema_Rewrite() {
	schema, _ := ParseSchema([]byte(`<!ELEMENT shop (item*)> <!ELEMENT item (name)> <!ELEMENT name (#PCDATA)>`))
	for _, text := range []string{"//*[name='tea']", "/shop/name"} {
		q, _ := Parse(text, nil)
		if rewritten, never := schema.Rewrite(q); never != "" {
			fmt.Println(never)
		} else {
			fmt.Println(rewritten.Key())
		}
	}
	// Output:
	// /shop/item[name='tea']
	// the schema has no name in shop
}
