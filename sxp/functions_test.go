package sxp

import "testing"

// The keys are those that release 1 gives.
func TestTextFunctionsAreSharedAndKeepTheirKeys(t *testing.T) {
	schema, err := ParseSchema([]byte("<!ELEMENT r (a*)><!ELEMENT a (b?)><!ELEMENT b (#PCDATA)><!ATTLIST a p CDATA #IMPLIED>"))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"//a[lower-case(b)='x']", "//a[lower-case(b)='x']", "/descendant-or-self::node()/a[lower-case(b) = 'x']"},
		{"/r/*['X' != upper-case(@p)]", "/r/*[upper-case(@p)!='X']", "/r/*['X' != upper-case(@p)]"},
		{"/r/a[contains(lower-case(string(.)), 'x')]", "/r/a[contains(lower-case(.),'x')]", "/r/a[contains(lower-case(string(self::node())),'x')]"},
		{"/r/*[matches(@p, 'x|y', 'i')]", "/r/*[@p[matches(.,'(?i)x|y')]]", "/r/*[matches(@p,'x|y','i')]"},
	} {
		q := mustParse(t, c[0])
		if exact, why := q.Exact(); !exact || q.Patterns()[0].String() != c[1] || q.Key() != c[2] {
			t.Errorf("%s: patterns %v (%s), key %s", c[0], q.Patterns(), why, q.Key())
		}
		if rewritten, _ := schema.Rewrite(q); rewritten.Key() != c[2] {
			t.Errorf("%s: rewritten, its key is %s", c[0], rewritten.Key())
		}
	}
}

func TestTimesAndPointsAreShared(t *testing.T) {
	for text, key := range map[string]string{
		"/a[epoch('1970-01-02') < epoch(b)]":  "/a[epoch(b)>86400]",
		"/a[epoch(@p) = -5]":                  "/a[@p[epoch(.)=-5]]",
		"/a[contains-point(b/c, '1.50', -2)]": "/a[b/c[contains-point(.,1.5,-2)]]",
	} {
		q := mustParse(t, text)
		if exact, why := q.Exact(); !exact || q.Key() != key || mustParse(t, key).Key() != key {
			t.Errorf("%s: key %s, want %s (%s)", text, q.Key(), key, why)
		}
	}
	for _, text := range []string{"/a[epoch(b) > now()]", "/a[epoch(b) != epoch('never')]", "/a[contains-point(b, @lat, 1)]", "/a[matches(b, c)]", "/a[lower-case(b) < 'x']"} {
		if exact, _ := mustParse(t, text).Exact(); exact {
			t.Errorf("%s is taken for exact", text)
		}
	}
}
