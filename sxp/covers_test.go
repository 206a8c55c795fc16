package sxp

import (
	"os"
	"strings"
	"testing"
)

func TestCoversCases(t *testing.T) {
	data, err := os.ReadFile("testdata/covers.tsv")
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range strings.Split(strings.TrimSpace(string(data)), "\n")[1:] {
		f := strings.Split(line, "\t")
		if got := Covers(mustParse(t, f[0]), mustParse(t, f[1])); got != (f[2] == "yes") {
			t.Errorf("Covers(%s, %s) = %v", f[0], f[1], got)
		}
	}
}

func TestCoversAndAnswerable(t *testing.T) {
	for _, c := range []struct {
		outer, inner       string
		covers, answerable bool
	}{
		{"/", "//comment()", true, true},
		{"/", "count(//a)", false, true},
		{"/*", "//a[not(b)]", true, true},
		{"/*", "//@p", true, true},
		{"/*", "//comment()", false, false},
		{"/a/*", "/a//b", true, true},
		{"/a/*", "/a//text()", false, false},
		{"/a/*", "/a/@p", false, false},
		{"/a/node()", "/a/@p", false, false},
		{"/a/b", "/a[c]/b", true, false},
		{"/a[c]/b", "/a[c]/b", true, false},
		{"/a/b", "/a/b[not(c)]/d", true, true},
		{"/a/b[not(c)]", "/a/b[not(c)][not(d)]", true, true},
		{"//b[not(c)]", "//b[not(c)][not(d)]", true, false},
		{"/a/b[1]", "/a/b[ 1 ]", true, false},
		{"/a", "/a/b/following-sibling::c", true, false},
		{"/a", "/a/b/following::c", false, false},
		{"/a", "/a/namespace::*", false, false},
		{"/a[b]", "/a/b/c", true, true},
		{"/a[b or c or d]", "/a[c or b]", true, true},
		{"/a[not(b='x')]", "/a[not(b)]", true, true},
		{"/a[b>=5]", "/a[b>5]", true, true},
		{"/a[b>5]", "/a[b>=5]", false, false},
		{"/a[b!=5]", "/a[b>5]", true, true},
		{"/a[b]", "/a[contains(b,'x')]", true, true},
		{"/a[b]", "/a[contains(b,'')]", false, false},
		{"/a[contains(b,'x')]", "/a[starts-with(b,'wxy')]", true, true},
		{"//*:a", "//n:a", true, true},
		{"//a", "//n:a", false, false},
	} {
		outer, inner := mustParse(t, c.outer), mustParse(t, c.inner)
		if covers, answerable := Covers(outer, inner), Answerable(outer, inner); covers != c.covers || answerable != c.answerable {
			t.Errorf("%s over %s: covers %v, answerable %v", c.outer, c.inner, covers, answerable)
		}
	}
}

// Without the memo, the search for this proof would run out of work.
func TestCoversIsPolynomial(t *testing.T) {
	outer := mustParse(t, "/r[."+strings.Repeat("//a", 30)+"//b or z]")
	inner := mustParse(t, "/r[a"+strings.Repeat("/a", 60)+"][z]")
	if !Covers(outer, inner) {
		t.Error("no proof found")
	}
}
