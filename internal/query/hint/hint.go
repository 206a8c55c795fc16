// Package hint explains a query that finds nothing because of namespaces.
package hint

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Names is a query's distinct tests that depend on a namespace.
type Names []xpath.Test

// maxNames bounds the passes over the paths that a hint may cost.
const maxNames = 64

// Add notes the test of one of the query's steps.
func (tests *Names) Add(t xpath.Test) {
	if t.Kind <= xpath.Attribute && !t.AnySpace && len(*tests) < maxNames && !slices.Contains(*tests, t) {
		*tests = append(*tests, t)
	}
}

// Explain looks for a name that the paths have only in another namespace. It says
// so and gives the flag that mends it, or else returns "".
func (tests Names) Explain(bindings map[string]string, paths []codec.Path) string {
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
func mend(t xpath.Test, found *codec.Path, tests []xpath.Test, bindings map[string]string, paths []codec.Path) string {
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

// A Collector gathers what Explain needs from many documents.
type Collector struct {
	Names
	// Paths has one for each name, and each namespace, that a test may have meant.
	Paths []codec.Path
}

// See notes a document's paths.
func (c *Collector) See(paths []codec.Path) {
	for _, t := range c.Names {
		if t.Local == "" || findPath(c.Paths, t) >= 0 {
			continue
		}
		i := findPath(paths, t)
		if anywhere := (xpath.Test{Kind: t.Kind, Local: t.Local, AnySpace: true}); i < 0 && findPath(c.Paths, anywhere) < 0 {
			i = findPath(paths, anywhere)
		}
		if i >= 0 {
			c.Paths = append(c.Paths, paths[i])
		}
	}
}
