package sqit

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// Hint explains an empty result that is down to namespaces. If a name in the
// query occurs in the document only in another namespace, it says so and gives
// the flag that mends it. Otherwise it returns "".
func Hint(q *sxp.Query, doc *codec.Document) string {
	paths, bindings := doc.Structure(), q.Namespaces()
	if bindings == nil && !slices.ContainsFunc(paths, func(p codec.Path) bool { return p.Space != "" }) {
		return ""
	}
	tests := nameTests(q)
	for _, t := range tests {
		elsewhere := xpath.Test{Kind: t.Kind, Local: t.Local, AnySpace: true}
		i := findPath(paths, elsewhere)
		if t.Local == "" || t.Space == xpath.XMLNamespace || i < 0 || findPath(paths, t) >= 0 {
			continue
		}
		found := &paths[i]
		return fmt.Sprintf("the %s %s is in %s here, but the query asks for it in %s: %s",
			found.Kind, t.Local, describeSpace(found.Space), describeSpace(t.Space), mend(t, found, tests, bindings, paths))
	}
	return ""
}

// maxHintNames bounds the passes over the paths that a hint may cost.
const maxHintNames = 64

// nameTests returns the query's distinct tests that depend on a namespace.
func nameTests(q *sxp.Query) []xpath.Test {
	var tests []xpath.Test
	xpath.Walk(q.Syntax(), func(e xpath.Expr) {
		if path, ok := e.(*xpath.Path); ok {
			for _, s := range path.Steps {
				if t := s.Test; t.Kind <= xpath.Attribute && !t.AnySpace && len(tests) < maxHintNames && !slices.Contains(tests, t) {
					tests = append(tests, t)
				}
			}
		}
	})
	return tests
}

func findPath(paths []codec.Path, t xpath.Test) int {
	for i := range paths {
		if eval.Accepts(&t, &paths[i]) {
			return i
		}
	}
	return -1
}

func describeSpace(uri string) string {
	if uri == "" {
		return "no namespace"
	}
	return fmt.Sprintf("the namespace %.200q", uri)
}

// mend says how to make the test t accept the path found.
func mend(t xpath.Test, found *codec.Path, tests []xpath.Test, bindings sxp.Namespaces, paths []codec.Path) string {
	prefix := ""
	for p, uri := range bindings {
		if uri == t.Space && p != "" && (prefix == "" || p < prefix) {
			prefix = p
		}
	}
	switch {
	case prefix != "" && found.Space == "":
		return "leave out the prefix " + prefix
	case prefix != "" && usableInFlag(found.Space):
		return "use " + bindingFlag(prefix, found.Space)
	case prefix == "" && t.Kind == xpath.Element:
		// One default namespace must suit all of the query's plain names.
		for _, other := range tests {
			if other.Kind != xpath.Element || other.Space != t.Space {
				continue
			}
			moved, anywhere := other, other
			moved.Space, anywhere.AnySpace = found.Space, true
			if !usableInFlag(found.Space) || findPath(paths, moved) < 0 && findPath(paths, anywhere) >= 0 {
				return "add -N '=*' to match plain names in any namespace"
			}
		}
		if found.Space == "" {
			return "use -N '=*', or set no default namespace"
		}
		return "add " + bindingFlag("", found.Space) + ", or -N '=*' to match plain names in any namespace"
	case prefix == "" && usableInFlag(found.Space):
		return fmt.Sprintf("write @%s:%s and add %s", found.Prefix, t.Local, bindingFlag(found.Prefix, found.Space))
	}
	return "write *:" + t.Local
}

// usableInFlag reports whether a document's URI is fit to print as a flag.
func usableInFlag(uri string) bool {
	return len(uri) <= 500 && uri != "*" && !strings.ContainsFunc(uri, func(r rune) bool {
		return !unicode.IsPrint(r) || r == ' ' || r == '\'' || r == '"'
	})
}

// bindingFlag quotes its argument, so that a shell takes the URI as text.
func bindingFlag(prefix, uri string) string { return "-N '" + prefix + "=" + uri + "'" }
