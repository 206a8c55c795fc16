package generate

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

func written(t *testing.T, s *Schema, shape Shape) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := s.Write(&out, shape); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func TestDocumentsAreValidAndOfTheirSize(t *testing.T) {
	xmllint := testenv.Program(t, "xmllint")
	modular, err := FromDTD(os.DirFS("testdata"), "book.dtd", "")
	if err != nil {
		t.Fatal(err)
	}
	for file, s := range map[string]*Schema{"auction.dtd": Auction(), "news.dtd": News(), filepath.Join("testdata", "book.dtd"): modular} {
		for seed, size := range []int64{0, 100_000, 1_000_000} {
			shape := Shape{Seed: uint64(seed), Size: size}
			xml := written(t, s, shape)
			if got := int64(len(xml)); size > 0 && (got < size*9/10 || got > size*13/10) || !bytes.Equal(xml, written(t, s, shape)) {
				t.Errorf("%s: %d bytes for %d, or not repeatable", file, got, size)
			}
			cmd := exec.Command(xmllint, "--nonet", "--noout", "--dtdvalid", file, "-")
			cmd.Stdin = bytes.NewReader(xml)
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("%s at %d bytes: %.400s", file, size, out)
			}
		}
	}
}

func TestBadDTDs(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "declares no element",
		"<!ELEMENT a (a)>":                "no finite document",
		"\n<!ELEMENT a (b,>":              "a.dtd:2: expected a name",
		"<!ELEMENT a %b;>":                "%b; is not declared",
		"<!-- open":                       `"-->" is missing`,
		`<!ENTITY % e SYSTEM "../x"> %e;`: "not a file beside",
		`<!ENTITY % e SYSTEM "a.dtd">%e;`: "expand too far",
	} {
		if _, err := FromDTD(fstest.MapFS{"a.dtd": {Data: []byte(text)}}, "a.dtd", ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestQueriesFollowTheirMix(t *testing.T) {
	doc, err := codec.Read(bytes.NewReader(written(t, Auction(), Shape{Size: 200_000})), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	samples, mix := []*codec.Document{doc}, PaperMix()
	mix.Distinct = true
	queries, index := Queries(samples, mix), sqit.New()
	for _, text := range queries {
		q, err := sxp.Parse(text, nil)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		index.Insert(q)
	}
	distinct := func(list []string) int { return len(slices.Compact(slices.Sorted(slices.Values(list)))) }
	if matched := len(index.Evaluate(doc)); distinct(queries) != mix.Count || matched < mix.Count*8/10 {
		t.Errorf("%d distinct, %d match", distinct(queries), matched)
	}
	if plain := Queries(samples, Mix{Count: 50, MinSteps: 5, MaxSteps: 5}); len(plain) != 50 || strings.ContainsAny(strings.Join(plain, ""), "*[") ||
		slices.ContainsFunc(plain, func(q string) bool { return strings.Count(q, "/") != 5 }) {
		t.Errorf("got %q", plain)
	}
	mix.Zipf = 1
	if drawn := Queries(samples, mix); len(drawn) != mix.Count || distinct(drawn) > mix.Count/2 {
		t.Errorf("%d drawn, %d distinct", len(drawn), distinct(drawn))
	}
}
