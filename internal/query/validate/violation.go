package validate

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A Violation is where and how a document breaks its schema.
type Violation struct {
	Path         string // of the element, as in /a/b[3]/c
	Line, Column int    // of its start tag; 0 when the XML is not at hand
	Cause        string
	element      int // how many start tags come before it
}

// Describe is Error without the line and column.
func (e *Violation) Describe() string {
	return fmt.Sprintf("the schema is broken at %s: %s", e.Path, e.Cause)
}

func (e *Violation) Error() string {
	if e.Line > 0 {
		return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, e.Describe())
	}
	return e.Describe()
}

func (v *validator) fail(element codec.Node, format string, args ...any) error {
	e := &Violation{Cause: fmt.Sprintf(format, args...)}
	for n := range element {
		if v.path(n).Kind == codec.Element {
			e.element++
		}
	}
	var steps []string
	for n := element; n > 0; n = v.tree.Parent(n) {
		p, parent, before, all := v.path(n), v.tree.Parent(n), 0, 0
		for sibling := parent + 1; sibling < v.tree.End(parent); sibling = v.tree.End(sibling) {
			if s := v.path(sibling); s.Kind == codec.Element && s.Local == p.Local && s.Space == p.Space {
				if all++; sibling < n {
					before++
				}
			}
		}
		if steps = append(steps, p.Name()); all > 1 {
			steps[len(steps)-1] += fmt.Sprintf("[%d]", before+1)
		}
	}
	slices.Reverse(steps)
	e.Path = "/" + strings.Join(steps, "/")
	return e
}

// locate finds the line and column, given the input that the document was read
// from. Keeping places for every document would slow those that are valid. It
// finds none in a .twc.
func (e *Violation) locate(input io.Reader) {
	seen := 0
	options := xmlscan.Options{ // the input has passed its limits already
		Limits: xmlscan.Limits{Size: math.MaxInt64 / 16, Node: codec.MaxNodeLimit, Depth: codec.MaxDepthLimit, Paths: math.MaxInt32, Expansion: math.MaxInt64 / 16},
		Batch:  64 << 10,
		Element: func(line, column int) {
			if seen++; seen == e.element+1 {
				e.Line, e.Column = line, column
			}
		},
	}
	_ = xmlscan.Scan(input, options, func(*xmlscan.Batch) error { // the path stands if this fails
		if e.Line > 0 {
			return errors.New("found")
		}
		return nil
	})
}
