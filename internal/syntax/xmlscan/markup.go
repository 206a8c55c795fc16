package xmlscan

import (
	"bytes"
	"strings"
)

// commentCDATAOrDoctype reads what starts with "<!".
func (s *scanner) commentCDATAOrDoctype() error {
	switch {
	case s.at(s.pos, "<!--"):
		body, err := s.comment()
		if err != nil {
			return err
		}
		return s.leaf(Comment, s.unnamed, body)
	case s.at(s.pos, "<![CDATA[") && len(s.open) > 1:
		end, err := s.find(len("<![CDATA["), "]]>", "CDATA section")
		if err != nil {
			return err
		}
		body := s.buf[s.pos+len("<![CDATA[") : end]
		s.pos = end + len("]]>")
		if len(body) == 0 {
			return nil
		}
		return s.text(body)
	case s.at(s.pos, "<!DOCTYPE") && s.root == nil && s.dtd == nil:
		return s.doctype()
	case len(s.open) == 1 && s.root != nil && !s.at(s.pos, "<!DOCTYPE "+s.root.raw):
		return s.afterRoot("markup after the root element")
	case s.at(s.pos, "<!DOCTYPE"):
		return s.fail(s.pos, "a DOCTYPE may stand only once, before the root element")
	}
	if s.at(s.pos, "<!doctype") {
		return s.fail(s.pos, "XML spells DOCTYPE in capitals; is this HTML?")
	}
	return s.fail(s.pos, `"<!" starts neither a comment nor, inside an element, a CDATA section`)
}

// find returns the offset of the next sep from skip bytes past s.pos, reading
// on as needed. That may move the window, s.pos included.
func (s *scanner) find(skip int, sep, what string) (int, error) {
	for {
		if i := bytes.Index(s.buf[s.pos+skip:s.end], []byte(sep)); i >= 0 {
			return s.pos + skip + i, nil
		}
		if s.atEOF {
			return 0, s.failUnclosed(what, sep)
		}
		skip = max(skip, s.end-s.pos-len(sep))
		if err := s.refill(); err != nil {
			return 0, err
		}
	}
}

func (s *scanner) failUnclosed(what, sep string) error {
	if s.in.fault != "" {
		return s.fail(s.end, "the %s is not closed", what)
	}
	return s.fail(s.pos, "the %s that starts here is not closed by %q", what, sep)
}

func (s *scanner) comment() ([]byte, error) {
	end, err := s.find(len("<!--"), "-->", "comment")
	if err != nil {
		return nil, err
	}
	from := s.pos + len("<!--")
	if i := bytes.Index(s.buf[from:end+1], []byte("--")); i >= 0 {
		return nil, s.fail(from+i, `"--" is not allowed inside a comment`)
	}
	s.pos = end + len("-->")
	return s.buf[from:end], nil
}

func (s *scanner) instruction() error {
	target, body, err := s.instructionParts()
	if err != nil {
		return err
	}
	return s.leaf(Instruction, target, body)
}

func (s *scanner) instructionParts() (*name, []byte, error) {
	end, err := s.find(len("<?"), "?>", "processing instruction")
	if err != nil {
		return nil, nil, err
	}
	target, i, err := s.qualifiedName(s.pos+len("<?"), "the target of a processing instruction")
	switch {
	case err != nil:
		return nil, nil, err
	case strings.EqualFold(target.raw, "xml"):
		return nil, nil, s.fail(s.pos, "an XML declaration is spelt <?xml and may stand only at the very start")
	case target.raw != target.local:
		return nil, nil, s.fail(s.pos, "the target %q cannot hold a colon", target.raw)
	case i < end && s.buf[i] > ' ':
		return nil, nil, s.unexpected(i, "white space after the target")
	}
	s.pos = end + len("?>")
	return target, s.buf[skipSpace(s.buf, i):end], nil
}

// leaf adds a childless node other than text.
func (s *scanner) leaf(kind Kind, n *name, value []byte) error {
	if err := s.beforeNode(); err != nil {
		return err
	}
	path, err := s.path(s.open[len(s.open)-1].path, kind, n, s.noSpace)
	if err != nil {
		return err
	}
	s.batch.addValue(path, value)
	s.noteNeeded(len(s.batch.Tokens)-1, len(s.paths))
	return nil
}

// declaration reads the XML declaration, if there is one. It is kept as
// written, except that its encoding becomes UTF-8, which all output is in.
func (s *scanner) declaration() error {
	first := skipSpace(s.buf, 0)
	start := max(first, preambleLen(s.buf[:min(s.end, firstChunk)]))
	if !s.at(start, "<?xml") || s.buf[start+len("<?xml")] > ' ' {
		return nil
	}
	if start > 0 {
		at, what := start, "white space"
		if first < start {
			at, what = first, "text"
		}
		if err := s.mend(at, what+" before the XML declaration", "dropped"); err != nil {
			return err
		}
	}
	s.pos = start
	end, err := s.find(len("<?xml"), "?>", "XML declaration")
	if err != nil {
		return err
	}
	var kept []byte
	from, i := s.pos, s.pos+len("<?xml")
	for _, field := range [...]string{"version", "encoding", "standalone"} {
		at := skipSpace(s.buf, i)
		if at == i || !s.at(at, field) {
			if field == "version" {
				return s.unexpected(at, `version="1.0"`)
			}
			continue
		}
		if i = skipSpace(s.buf, at+len(field)); s.buf[i] != '=' {
			return s.unexpected(i, `"="`)
		}
		at = skipSpace(s.buf, i+1)
		var value []byte
		if value, i, err = s.literal(at, end); err != nil {
			return err
		}
		if !validField(field, string(value)) {
			return s.fail(at, "%q is not a valid %s in the XML declaration", value, field)
		}
		if field == "standalone" {
			s.standalone = string(value) == "yes"
		} else if field == "encoding" && !strings.EqualFold(string(value), utf8Name) {
			kept = append(append(kept, s.buf[from:at+1]...), utf8Name...)
			from = i - 1
		}
	}
	if i = skipSpace(s.buf, i); i != end {
		return s.unexpected(i, `"?>" to end the XML declaration`)
	}
	s.pos = end + len("?>")
	return s.leaf(Prolog, s.unnamed, append(kept, s.buf[from:s.pos]...))
}

func validField(field, value string) bool {
	switch field {
	case "version":
		minor, ok := strings.CutPrefix(value, "1.")
		return ok && minor != "" && strings.Trim(minor, "0123456789") == ""
	case "encoding":
		return IsName(value) && value[0] != '_' && !strings.ContainsFunc(value, func(r rune) bool { return r == ':' || r > 'z' })
	}
	return value == "yes" || value == "no"
}

// literal reads the quoted text at i, which must close before limit.
func (s *scanner) literal(i, limit int) (value []byte, next int, err error) {
	quote := s.buf[i]
	if i >= limit || quote != '"' && quote != '\'' {
		return nil, 0, s.unexpected(i, "a quoted value")
	}
	size := bytes.IndexByte(s.buf[i+1:limit], quote)
	if size < 0 {
		return nil, 0, s.unexpected(limit, "a closing quote")
	}
	return s.buf[i+1 : i+1+size], i + size + 2, nil
}
