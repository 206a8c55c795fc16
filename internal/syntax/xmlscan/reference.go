package xmlscan

import (
	"fmt"
	"html"
	"strconv"
	"strings"
)

const (
	maxEntityDepth = 64
	// referenceCost is charged for every expansion, so that empty entities
	// cannot be multiplied for free.
	referenceCost = 16
	// amplification is how many bytes of expansion are allowed for each byte of
	// input, on top of the limit, since a long document may use entities throughout.
	amplification = 8
)

type entity struct {
	name     string
	text     []byte   // padded; nil for an external entity
	marks    tagMarks // kept for their memory
	unparsed bool
	open     bool
}

// reference reads what follows the '&' at i. It gives either characters or an
// entity to expand, and the offset after the reference.
func (s *scanner) reference(i int) (chars string, e *entity, next int, err error) {
	b := s.buf
	if b[i+1] == '#' {
		chars, next, err = s.characterReference(i)
		return chars, nil, next, err
	}
	end := skipName(b, i+1)
	if end == i+1 || b[end] != ';' {
		return "&", nil, i + 1, s.bareAmpersand(i, end)
	}
	name := b[i+1 : end]
	switch string(name) {
	case "amp":
		chars = "&"
	case "lt":
		chars = "<"
	case "gt":
		chars = ">"
	case "quot":
		chars = `"`
	case "apos":
		chars = "'"
	default:
		if s.dtd != nil {
			e = s.dtd.general[string(name)]
		}
		if e == nil {
			chars, err = s.undeclared(i, string(name))
		} else if e.unparsed {
			err = s.fail(i, "the entity &%s; is unparsed data and cannot be referred to", name)
		} else if e.text == nil {
			err = s.fail(i, "the entity &%s; is external, and external entities are never read", name)
		}
	}
	return chars, e, end + 1, err
}

func (s *scanner) bareAmpersand(i, end int) error {
	if end >= s.end {
		return s.unexpected(end, `";" to end a reference`)
	}
	return s.mend(i, `a bare "&" must be written "&amp;"`, "kept as text")
}

func (s *scanner) characterReference(i int) (string, int, error) {
	from, base := i+2, 10
	if s.buf[from] == 'x' {
		from, base = from+1, 16
	}
	end := from
	for c := s.buf[end]; c >= '0' && c <= '9' || base == 16 && c|0x20 >= 'a' && c|0x20 <= 'f'; c = s.buf[end] {
		end++
	}
	if end == from || s.buf[end] != ';' {
		return "&", i + 1, s.bareAmpersand(i, end)
	}
	code, err := strconv.ParseInt(string(s.buf[from:end]), base, 32)
	if err != nil || !isChar(rune(code)) {
		return "", end + 1, s.mend(i, fmt.Sprintf("%.24s is a character that XML does not allow", s.buf[i:end+1]), "dropped")
	}
	return string(rune(code)), end + 1, nil
}

// undeclared resolves the entities that an unread DTD would have declared.
func (s *scanner) undeclared(at int, name string) (string, error) {
	chars := html.UnescapeString("&" + name + ";")
	// HTML also reads "&notit;" as "&not" and text, which leaves the ";".
	if strings.HasSuffix(chars, ";") && name != "semi" {
		return "&" + name + ";", s.mend(at, "the entity &"+name+"; is not declared", "kept as text")
	}
	if s.dtd != nil && s.dtd.external && !s.standalone {
		return chars, nil
	}
	return chars, s.mend(at, "the entity &"+name+"; is HTML's and not declared in this document", "read as in HTML")
}

func (s *scanner) textReference() error {
	at := s.pos
	chars, e, next, err := s.reference(at)
	if err != nil {
		return err
	}
	s.pos = next
	if e == nil {
		if chars == "" {
			return nil
		}
		return s.text([]byte(chars))
	}
	return s.expand(e, at, func() error {
		outerDepth := s.entityDepth
		s.entityDepth = len(s.open)
		if err := s.content(); err != nil {
			return err
		}
		if len(s.open) > s.entityDepth {
			return s.fail(s.end, "<%s> is not closed", s.open[len(s.open)-1].name.raw)
		}
		s.entityDepth = outerDepth
		return nil
	})
}

func (s *scanner) valueReference(at int) (int, error) {
	chars, e, next, err := s.reference(at)
	if err != nil || e == nil {
		s.batch.Values = append(s.batch.Values, chars...)
		return next, err
	}
	return next, s.expand(e, at, func() error {
		if _, err := s.valueUntil(0, 0); err != nil {
			return err
		}
		return s.checkWeight()
	})
}

// expand runs scan with an entity's text as the window.
func (s *scanner) expand(e *entity, at int, scan func() error) error {
	if e.open {
		return s.fail(at, "the entity %q refers to itself", e.name)
	}
	if len(s.entities) == maxEntityDepth {
		return s.fail(at, "entities nest more than %d deep", maxEntityDepth)
	}
	if err := s.countExpansion(at, len(e.text)-len(padding)); err != nil {
		return err
	}
	if len(s.entities) == 0 {
		s.entityAt = at
	}
	outer := s.window
	s.window, e.open = newWindow(e.text, e.marks, true), true
	s.entities = append(s.entities, e)
	err := scan()
	s.entities = s.entities[:len(s.entities)-1]
	e.marks = s.marks
	s.window, e.open = outer, false
	return err
}

// countExpansion adds to the text that the DTD has put into the document, and
// fails beyond the limit.
func (s *scanner) countExpansion(at, size int) error {
	s.expanded += int64(size + referenceCost)
	if s.expanded-amplification*s.in.total > s.Limits.Expansion {
		return s.fail(at, "entities and default attributes add more than the expansion limit of %d bytes", s.Limits.Expansion)
	}
	return nil
}
