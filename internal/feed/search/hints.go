package search

import (
	"slices"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// maxHints bounds the queries that are asked for a hint on one file.
const maxHints = 8

// A nameIndex finds the queries that may deserve a namespace hint: those with a
// name that a document has only in another namespace. That takes a pass over the
// document's paths, where asking every empty query would take one for each.
type nameIndex struct {
	anyBindings bool
	// users lists, for a name and then a namespace, the queries that ask for it.
	// Building it parses every query again, so it waits until namespaces occur.
	users func() map[localName]map[string][]int
}

type localName struct {
	kind  codec.Kind
	local string
}

func newNameIndex(list []*sxp.Query) *nameIndex {
	return &nameIndex{
		anyBindings: slices.ContainsFunc(list, func(q *sxp.Query) bool { return q.Namespaces() != nil }),
		users:       sync.OnceValue(func() map[localName]map[string][]int { return usersOfNames(list) }),
	}
}

func usersOfNames(list []*sxp.Query) map[localName]map[string][]int {
	users := map[localName]map[string][]int{}
	add := func(t xpath.Test, query int) {
		name := localName{codec.Element, t.Local}
		if t.Kind == xpath.Attribute {
			name.kind = codec.Attribute
		}
		if users[name] == nil {
			users[name] = map[string][]int{}
		}
		if known := users[name][t.Space]; len(known) == 0 || known[len(known)-1] != query {
			users[name][t.Space] = append(known, query)
		}
	}
	for i, q := range list {
		xpath.Walk(q.Syntax(), func(e xpath.Expr) {
			path, ok := e.(*xpath.Path)
			if !ok {
				return
			}
			for _, s := range path.Steps {
				if t := s.Test; t.Kind <= xpath.Attribute && !t.AnySpace && t.Local != "" && t.Space != xpath.XMLNamespace {
					add(t, i)
				}
			}
		})
	}
	return users
}

// suspects returns the first few of the empty queries that ask for one of the
// paths' names in a namespace where it does not occur.
func (x *nameIndex) suspects(paths []codec.Path, isEmpty func(query int) bool) (queries []int) {
	if !x.anyBindings && !slices.ContainsFunc(paths, func(p codec.Path) bool { return p.Space != "" }) {
		return nil
	}
	type fullName struct {
		localName
		space string
	}
	users, present, names := x.users(), map[fullName]bool{}, map[localName]bool{}
	for i := range paths {
		if name := (localName{paths[i].Kind, paths[i].Local}); users[name] != nil {
			names[name], present[fullName{name, paths[i].Space}] = true, true
		}
	}
	for name := range names {
		for space, asking := range users[name] {
			for i, found := 0, 0; i < len(asking) && found < maxHints && !present[fullName{name, space}]; i++ {
				if isEmpty(asking[i]) {
					queries, found = append(queries, asking[i]), found+1
				}
			}
		}
	}
	slices.Sort(queries)
	queries = slices.Compact(queries)
	return queries[:min(len(queries), maxHints)]
}

// A hint says why a query has had no result so far.
type hint struct {
	query int
	text  string
}

// noteHints looks for hints in a document, or in one part of it.
func (p *pass) noteHints(queries *Queries, doc *codec.Document) {
	unexplained := func(query int) bool {
		return p.isEmpty(query) && !slices.ContainsFunc(p.hints, func(h hint) bool { return h.query == query })
	}
	p.hints = slices.DeleteFunc(p.hints, func(h hint) bool { return !p.isEmpty(h.query) })
	if len(p.hints) >= maxHints {
		return
	}
	for _, query := range queries.names.suspects(doc.Structure(), unexplained) {
		if text := sqit.Hint(queries.list[query], doc); text != "" {
			p.hints = append(p.hints, hint{query, text})
		}
	}
}

// finalHints returns the hints of the queries that stayed empty to the end.
func (p *pass) finalHints() (texts []string) {
	for _, h := range p.hints {
		if p.isEmpty(h.query) {
			texts = append(texts, h.text)
		}
	}
	return texts
}
