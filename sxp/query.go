package sxp

import (
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Namespaces binds prefixes to URIs. The prefix "" sets the namespace of plain
// element names, and binding it to "*" makes them match in any namespace.
type Namespaces map[string]string

// SyntaxError is the error of [Parse]. Its fields are Position, in characters
// from 1, and Cause.
type SyntaxError = xpath.SyntaxError

// The limits of [Parse] unless an [Option] sets others.
const (
	DefaultMaxBytes = xpath.DefaultBytes
	DefaultMaxDepth = xpath.DefaultDepth
)

// Option adjusts [Parse].
type Option func(xpath.Limits) xpath.Limits

// MaxBytes limits the length of a query. Zero means the default.
func MaxBytes(n int) Option {
	return func(l xpath.Limits) xpath.Limits { l.Bytes = n; return l }
}

// MaxDepth limits the nesting of a query. Zero means the default.
func MaxDepth(n int) Option {
	return func(l xpath.Limits) xpath.Limits { l.Depth = n; return l }
}

// Query is a parsed XPath expression. It is safe for concurrent use.
type Query struct {
	text, key string
	bindings  []xpath.Binding
	patterns  atomic.Pointer[[]Pattern] // nil after Compact
	// derived holds patterns that were derived again after Compact, until the next
	// garbage collection. A few general queries take part in most proofs, and would
	// otherwise be parsed for each.
	derived atomic.Pointer[weak.Pointer[[]Pattern]]
	inexact *inexact // nil when the patterns are exact
	source  *Query   // what a schema rewrote it from, or nil

	keyedBySyntax bool // see rewriter
}

type inexact struct {
	expr   xpath.Expr
	reason string
}

// Parse parses a query, whose context is the document's root node.
func Parse(text string, ns Namespaces, opts ...Option) (*Query, error) {
	var limits xpath.Limits
	for _, opt := range opts {
		limits = opt(limits)
	}
	room := scratchPool.Get().(*scratch)
	defer room.release()
	parsed, err := xpath.Parse(text, ns, limits, &room.syntax)
	if err != nil {
		return nil, err
	}
	q := &Query{text: text, key: text, bindings: parsed.Bindings}
	r := rewriter{scratch: room}
	patterns, reason := r.rewrite(parsed)
	q.keyedBySyntax = r.keyedBySyntax
	q.patterns.Store(&patterns)

	key := room.key[:0]
	if reason != "" {
		q.inexact = &inexact{q.reparse(nil).Expr, reason}
	}
	if reason != "" || q.keyedBySyntax {
		key = xpath.Append(key, parsed.Expr)
	} else {
		key = appendUnion(key, patterns)
	}
	if string(key) != text { // most queries are written canonically, and share the bytes
		q.key = string(key)
	}
	return q, nil
}

// scratch is reusable memory for what parsing needs and a Query does not keep.
type scratch struct {
	syntax   xpath.Scratch
	branches xpath.Slab[branch]
	steps    xpath.Slab[Step]
	key      [512]byte
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

func (s *scratch) release() {
	s.syntax.Reset()
	s.branches.Reset()
	s.steps.Reset()
	scratchPool.Put(s)
}

// String returns the query as it was written.
func (q *Query) String() string { return q.text }

// Key returns a canonical form, with namespaces resolved. Queries with equal
// keys have equal results on every document.
func (q *Query) Key() string { return q.key }

// Namespaces returns the bindings that the query uses, or nil if it uses none.
func (q *Query) Namespaces() Namespaces {
	if len(q.bindings) == 0 {
		return nil
	}
	ns := make(Namespaces, len(q.bindings))
	for _, b := range q.bindings {
		ns[b.Prefix] = b.URI
	}
	return ns
}

// Exact reports whether the patterns select just what the query does, and if
// not, why. An exact query has at least one pattern. The patterns of any other
// query, if it has some, select a superset of its result.
func (q *Query) Exact() (exact bool, reason string) {
	if q.inexact != nil {
		return false, q.inexact.reason
	}
	return true, ""
}

// Patterns returns the branches of the query's SXP, which must not be changed.
func (q *Query) Patterns() []Pattern {
	if kept := q.patterns.Load(); kept != nil {
		return *kept
	}
	if derived := q.derived.Load(); derived != nil {
		if kept := derived.Value(); kept != nil {
			return *kept
		}
	}
	room := scratchPool.Get().(*scratch)
	defer room.release()
	r := rewriter{scratch: room}
	patterns, _ := r.rewrite(q.reparse(&room.syntax))
	q.derived.Store(new(weak.Make(&patterns)))
	return patterns
}

// Compact frees the patterns of a short exact query, which are most of its
// memory. Nothing else changes: a later use derives them again from the
// text. It is for those who hold very many queries and seldom look inside.
// A rewritten query keeps its patterns, which cost too much to derive again.
func (q *Query) Compact() {
	const short = 512
	if q.inexact == nil && q.source == nil && len(q.text) <= short {
		q.patterns.Store(nil)
	}
}

// Syntax returns the syntax tree, for package sqit. Its type is internal and
// no part of this package's stable interface.
func (q *Query) Syntax() xpath.Expr {
	if q.inexact != nil {
		return q.inexact.expr
	}
	return q.reparse(nil).Expr
}

func (q *Query) reparse(room *xpath.Scratch) xpath.Parsed {
	parsed, err := xpath.Parse(q.text, q.Namespaces(), xpath.Limits{Bytes: math.MaxInt, Depth: math.MaxInt}, room)
	if err != nil {
		panic("sxp: a Query that did not come from Parse: " + err.Error())
	}
	return parsed
}

// sortedByKey returns a sorted copy of items, without repeats.
func sortedByKey[T any](items []T, key func(T) string) []T {
	type keyed struct {
		key  string
		item T
	}
	all := make([]keyed, len(items))
	for i, item := range items {
		all[i] = keyed{key(item), item}
	}
	slices.SortFunc(all, func(a, b keyed) int { return strings.Compare(a.key, b.key) })
	sorted := make([]T, 0, len(items))
	for i, k := range all {
		if i == 0 || k.key != all[i-1].key {
			sorted = append(sorted, k.item)
		}
	}
	return sorted
}
