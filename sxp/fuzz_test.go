package sxp

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/test/oracle"
)

func FuzzParse(f *testing.F) {
	random := oracle.NewRandom(1)
	for range 100 {
		f.Add(random.Query())
		f.Add(random.Pattern())
	}
	f.Add(`//*:a[matches(lower-case(@p), "^x{2,}\d", 'ix') or ends-with(., '1e3')][empty(..)] div-1e3`)
	f.Fuzz(func(t *testing.T, text string) {
		q, err := Parse(text, oracle.Namespaces())
		if err != nil {
			if bad := (*SyntaxError)(nil); !errors.As(err, &bad) || bad.Position < 1 || bad.Position > utf8.RuneCountInString(text)+1 {
				t.Fatalf("%q: the error has no place in the query: %v", text, err)
			}
			return
		}
		patterns := q.Patterns()
		for _, p := range patterns {
			p.Components()
		}
		if q.Compact(); fmt.Sprint(q.Patterns()) != fmt.Sprint(patterns) {
			t.Fatalf("%q: compacting changed %v to %v", text, patterns, q.Patterns())
		}
		Answerable(q, q)

		// A key is XPath, but for its namespaces, and an exact query's is stable.
		if strings.Contains(q.Key(), "{") {
			return
		}
		again, err := Parse(q.Key(), nil, MaxBytes(1<<30), MaxDepth(1<<20))
		if err != nil {
			t.Fatalf("%q: its key %q does not parse: %v", text, q.Key(), err)
		}
		exact, _ := q.Exact()
		if stillExact, _ := again.Exact(); exact && stillExact && again.Key() != q.Key() {
			t.Fatalf("%q: the key of its key %q is %q", text, q.Key(), again.Key())
		}
	})
}
