// Package fields computes named values from each result.
package fields

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A Field is a value that is computed from each result.
type Field struct {
	Name string
	// Query is evaluated with the result as its context.
	Query *sxp.Query
	// List asks for the values of all the nodes that Query selects, and not of the first.
	List bool
}

// Parse reads fields written as NAME=XPATH or NAME[]=XPATH.
func Parse(specs []string, parse func(xpath string) (*sxp.Query, error)) ([]Field, error) {
	var all []Field
	for _, spec := range specs {
		name, text, found := strings.Cut(spec, "=")
		name, list := strings.CutSuffix(strings.TrimSpace(name), "[]")
		// A name is free text, but for what shows that it was left out, as in a[@b='c'].
		if !found || name == "" || !utf8.ValidString(name) || strings.ContainsAny(name, "[]") || strings.ContainsFunc(name, unicode.IsControl) {
			return nil, fmt.Errorf("field %.200q: write NAME=XPATH, or NAME[]=XPATH for a list", spec)
		}
		if slices.ContainsFunc(all, func(f Field) bool { return f.Name == name }) {
			return nil, fmt.Errorf("two fields are named %.200q; NAME[]=XPATH gives a list", name)
		}
		q, err := parse(text)
		if err != nil {
			return nil, fmt.Errorf("field %.200q: %w", name, err)
		}
		all = append(all, Field{name, q, list})
	}
	return all, nil
}

// CheckSelfContained refuses a field that needs more of the document than the result.
func CheckSelfContained(all []Field) error {
	for _, f := range all {
		if err := record.CheckSelfContained(f.Query); err != nil {
			return fmt.Errorf("field %.200q (%.200s): %w", f.Name, f.Query, err)
		}
	}
	return nil
}

// A Set is fields that are ready to evaluate. It is safe for concurrent use.
type Set struct {
	Fields      []Field
	exprs       []xpath.Expr
	lookOutside bool
}

// Compile returns the set of some fields.
func Compile(all []Field) Set {
	s := Set{Fields: all}
	for _, f := range all {
		s.exprs = append(s.exprs, f.Query.Syntax())
		s.lookOutside = s.lookOutside || !sqit.LooksOnlyDown(f.Query)
	}
	return s
}

// LookOnlyDown reports whether the fields read nothing but the result and what is in it.
func (s Set) LookOnlyDown() bool { return !s.lookOutside }

// A Value is a field's value for one result.
type Value struct {
	Type xpath.Type
	// Texts has the string value of each node that was asked for, or the one value
	// of another type. A number that is not finite counts as no value.
	Texts []string
}

// Evaluate returns the fields' values for a record, in order.
func (s Set) Evaluate(ev *record.Evaluator, r record.Record) ([]Value, error) {
	values := make([]Value, len(s.Fields))
	for i, f := range s.Fields {
		most := 1
		if f.List {
			most = math.MaxInt
		}
		kind, texts, err := ev.Strings(s.exprs[i], r, most)
		if err != nil {
			return nil, fmt.Errorf("field %.200q: %w", f.Name, err)
		}
		if kind == xpath.Number && (texts[0] == "NaN" || strings.HasSuffix(texts[0], "Infinity")) {
			texts = nil
		}
		values[i] = Value{kind, texts}
	}
	return values, nil
}

// String returns the value as one text, with "; " between the items of a list.
func (v Value) String() string { return strings.Join(v.Texts, "; ") }
