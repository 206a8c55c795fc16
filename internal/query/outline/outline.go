// Package outline describes what a document holds, so that a user can see what
// to subscribe to.
package outline

import (
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/codec"
)

// An Outline is a document's element and attribute paths, as XPaths that work
// with its namespace bindings.
type Outline struct {
	Elements   int         `json:"elements"`
	Attributes int         `json:"attributes"`
	Texts      int         `json:"texts"`
	Depth      int         `json:"depth"`
	Namespaces []Namespace `json:"namespaces"`
	Paths      []Path      `json:"paths"`
}

// A Namespace is a binding. The empty prefix is the default for elements.
type Namespace struct {
	Prefix string `json:"prefix"`
	URI    string `json:"uri"`
}

// Flag returns the binding as it is typed in a shell.
func (n Namespace) Flag() string {
	quoted := strconv.QuoteToGraphic(n.Prefix + "=" + n.URI)
	return "-N '" + strings.ReplaceAll(quoted[1:len(quoted)-1], "'", `'\''`) + "'"
}

// A Path is an XPath and how many nodes it selects.
type Path struct {
	XPath    string     `json:"path"`
	Count    int        `json:"count"`
	Interval *[2]string `json:"interval,omitempty"`
}

type builder struct {
	Outline
	doc       *codec.Document
	intervals bool
	plain     string            // the namespace of elements without a prefix
	prefixes  map[string]string // by namespace
	taken     map[string]bool
	listed    map[string]int // paths that differ only in their prefixes are one XPath
}

// Of outlines a document, with or without its elements' intervals.
func Of(doc *codec.Document, intervals bool) Outline {
	b := builder{
		Outline: Outline{Namespaces: []Namespace{}, Paths: []Path{}}, doc: doc, intervals: intervals,
		prefixes: map[string]string{"http://www.w3.org/XML/1998/namespace": "xml"},
		taken:    map[string]bool{"": true, "xml": true}, listed: map[string]int{},
	}
	if b.plain = defaultSpace(doc.Paths()); b.plain != "" {
		b.Namespaces = append(b.Namespaces, Namespace{"", b.plain})
	}
	b.walk(0, "")
	return b.Outline
}

// defaultSpace is the first default namespace, unless an element is in none and
// so needs the plain names for itself.
func defaultSpace(paths []codec.Path) (space string) {
	for i := range paths {
		if p := &paths[i]; p.Kind == codec.Element && p.Prefix == "" {
			if p.Space == "" {
				return ""
			} else if space == "" {
				space = p.Space
			}
		}
	}
	return space
}

func (b *builder) walk(id codec.PathID, above string) {
	for _, child := range b.doc.Paths()[id].Children {
		switch p := &b.doc.Paths()[child]; p.Kind {
		case codec.Text:
			b.Texts += p.Count
		case codec.Attribute:
			b.Attributes += p.Count
			b.list(above+"/@"+b.name(p, ""), p.Count)
		case codec.Element:
			b.Elements, b.Depth = b.Elements+p.Count, max(b.Depth, p.Depth)
			xpath := above + "/" + b.name(p, b.plain)
			if entry := b.list(xpath, p.Count); b.intervals {
				low, high := b.doc.Ranking().Interval(child)
				entry.Interval = &[2]string{low, high}
			}
			b.walk(child, xpath)
		}
	}
}

func (b *builder) list(xpath string, count int) *Path {
	i, ok := b.listed[xpath]
	if !ok {
		i, b.listed[xpath] = len(b.Paths), len(b.Paths)
		b.Paths = append(b.Paths, Path{XPath: xpath})
	}
	b.Paths[i].Count += count
	return &b.Paths[i]
}

// name uses the document's own prefix where that is free.
func (b *builder) name(p *codec.Path, plain string) string {
	if p.Space == plain {
		return p.Local
	}
	prefix, ok := b.prefixes[p.Space]
	if !ok {
		prefix = p.Prefix
		for n := len(b.prefixes); b.taken[prefix]; n++ {
			prefix = "ns" + strconv.Itoa(n)
		}
		b.prefixes[p.Space], b.taken[prefix] = prefix, true
		b.Namespaces = append(b.Namespaces, Namespace{prefix, p.Space})
	}
	return prefix + ":" + p.Local
}
