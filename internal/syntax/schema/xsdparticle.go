package schema

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

func (c *compiler) wildcard(t *tag) *Wildcard {
	how := cmp.Or(t.attrs["processContents"], "strict")
	w := &Wildcard{Skip: how == "skip", Strict: how == "strict"}
	spaces, stated := t.attrs["namespace"]
	w.Except = !stated
	for space := range strings.FieldsSeq(spaces) {
		switch space {
		case "##any":
			w.Except = true
		case "##other":
			w.Except, w.Spaces = true, append(w.Spaces, "", t.file.target)
		case "##local":
			w.Spaces = append(w.Spaces, "")
		case "##targetNamespace":
			w.Spaces = append(w.Spaces, t.file.target)
		default:
			w.Spaces = append(w.Spaces, space)
		}
	}
	if c.spend(len(w.Spaces)); len(w.Spaces) > maxNesting {
		c.fail(t, "a wildcard lists more than %d namespaces", maxNesting)
	}
	return w
}

func (c *compiler) occurs(t *tag, attr string) int {
	text := cmp.Or(t.attrs[attr], "1")
	n, err := strconv.ParseFloat(text, 64) // a count may exceed any integer
	if text == "unbounded" && attr == "maxOccurs" {
		return Unbounded
	} else if err != nil || strings.Trim(text, "+0123456789") != "" {
		c.fail(t, "%s is %.40q, which is not a count", attr, text)
		return 1
	}
	return int(min(n, Unbounded))
}

func (c *compiler) particle(t *tag) *Particle {
	p := &Particle{Min: c.occurs(t, "minOccurs"), Max: c.occurs(t, "maxOccurs"), Choice: t.kind == "choice", All: t.kind == "all"}
	if p.Min > p.Max && p.Max > 0 {
		c.fail(t, "minOccurs exceeds maxOccurs")
	}
	defer delete(c.active, t)
	switch ref := t.attrs["ref"]; {
	case !c.enter(t):
	case t.kind == "any":
		p.Wildcard = c.wildcard(t)
	case t.kind == "element" && ref == "":
		p.Element = c.element(t)
	case t.kind == "element" || t.kind == "group":
		p.Parts = []*Particle{c.resolveReference(t, ref)}
	default:
		for _, part := range t.children {
			if q := c.particle(part); q.Max > 0 {
				p.Parts = append(p.Parts, q)
			}
		}
	}
	return p
}

// resolveReference returns a named group, or a global element with its substitutes.
func (c *compiler) resolveReference(t *tag, ref string) *Particle {
	found := c.find(t, t.kind, ref)
	switch {
	case found == nil && t.kind == "group":
		return c.anyType.Content
	case found == nil:
		head := &Element{Name: c.resolve(t, ref), Type: c.anyType, Declared: true, Nillable: true}
		return c.orUnknownSubstitutes(choiceOf([]*Element{head}))
	case c.groups[found] != nil:
	case t.kind == "element":
		c.groups[found] = c.substitutionGroup(found)
	case len(found.children) != 1:
		c.fail(found, "a group needs one sequence, choice or all")
		return c.anyType.Content
	default:
		c.groups[found] = c.particle(found.children[0])
	}
	return c.groups[found]
}

// substitutionGroup returns the choice of a global element and its substitutes.
func (c *compiler) substitutionGroup(head *tag) *Particle {
	block := cmp.Or(head.attrs["block"], head.file.top.attrs["blockDefault"])
	if e := c.element(head); strings.Contains(block, "substitution") || block == "#all" {
		return choiceOf(slices.DeleteFunc([]*Element{e}, func(e *Element) bool { return e.Abstract }))
	}
	choice := choiceOf(c.withSubstitutes(head))
	if head.is("abstract") { // it is there to be substituted, perhaps from another namespace
		return c.orUnknownSubstitutes(choice)
	}
	return choice
}

// withSubstitutes returns some global elements and all that may stand for them.
func (c *compiler) withSubstitutes(heads ...*tag) (elements []*Element) {
	seen := map[*tag]bool{}
	for pending := slices.Clone(heads); len(pending) > 0 && c.spend(1); pending = pending[1:] {
		if t := pending[0]; !seen[t] {
			seen[t] = true
			pending = append(pending, c.members[t]...)
			if e := c.element(t); !e.Abstract {
				elements = append(elements, e)
			}
		}
	}
	return elements
}

// orUnknownSubstitutes widens a choice by the substitutes that the missing imports
// could have declared. Those are any element of their namespaces, and the schema's
// own elements that substitute for one of them.
func (c *compiler) orUnknownSubstitutes(choice *Particle) *Particle {
	if c.unknownSubstitutes == nil {
		// These two are often left out, and are imported for their attributes.
		spaces := slices.DeleteFunc(slices.Clone(c.Missing), func(space string) bool { return space == xmlSpace || space == xlinkSpace })
		if len(spaces) == 0 {
			return choice
		}
		c.unknownSubstitutes = choiceOf(c.withSubstitutes(c.members[nil]...))
		c.unknownSubstitutes.Parts = append(c.unknownSubstitutes.Parts, &Particle{Wildcard: &Wildcard{Spaces: spaces}, Min: 1, Max: 1})
	}
	choice.Parts = append(choice.Parts, c.unknownSubstitutes)
	return choice
}
