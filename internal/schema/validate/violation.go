package validate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
)

// A Violation is where and how a document breaks its schema.
type Violation struct {
	Path         string // of the element, as in /a/b[3]/c
	Line, Column int    // of its start tag; 0 until Locate has found it
	Cause        string
	element      int // how many start tags come before it
}

func (e *Violation) Error() string {
	text := fmt.Sprintf("breaks the schema at %s: %s", e.Path, e.Cause)
	if e.Line > 0 {
		return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, text)
	}
	return text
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
