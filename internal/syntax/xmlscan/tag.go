package xmlscan

// startTag reads a start tag. Namespace declarations anywhere in it bind its
// names, so its nodes are added first and given their paths afterwards.
// s.pos stays at the tag's start until then, for the sake of errors.
func (s *scanner) startTag() error {
	if err := s.beforeNode(); err != nil {
		return err
	}
	n, i, err := s.qualifiedName(s.pos+1, `an element name (write a plain "<" as "&lt;")`)
	depth := len(s.open)
	if err != nil {
		if depth == 1 && s.root != nil {
			return s.afterRoot("text after the root element")
		}
		return err
	}
	if depth == 1 {
		if s.root != nil {
			return s.afterRoot("a second root element <" + n.raw + ">; a document has only one")
		}
		s.root = n
		if s.rootOnly {
			return errRootFound
		}
	} else if depth > s.Limits.Depth {
		return s.fail(s.pos, "elements nest deeper than the depth limit of %d", s.Limits.Depth)
	}
	if s.Element != nil {
		at := s.fault(s.pos, "", false)
		s.Element(at.Line, at.Column)
	}
	first, scope, pathsBefore := len(s.batch.Tokens), len(s.scope), len(s.paths)
	startWeight := s.emitted + int64(s.batch.weight())
	s.batch.add(0)
	s.attrs = s.attrs[:0]
	if s.buf[i] != '>' || n.attlist != nil {
		if i, err = s.attributes(n, i); err != nil {
			return err
		}
	}
	if n.prefix.uri == nil {
		if err := s.declareMissing(n); err != nil {
			return err
		}
	}
	for _, attribute := range s.attrs {
		if attribute.prefix.uri == nil && attribute.declares == nil {
			if err := s.declareMissing(attribute); err != nil {
				return err
			}
		}
	}
	path, err := s.path(s.open[depth-1].path, Element, n, n.prefix.uri)
	if err != nil {
		return err
	}
	s.batch.Tokens[first] = path
	s.open = append(s.open, element{n, path, int32(first), scope, s.batch.Number, startWeight})
	if len(s.attrs) > 0 {
		if err := s.attributePaths(path, s.batch.Tokens[first+1:], s.scope[scope:]); err != nil {
			return err
		}
		s.expectAttributes(path, s.batch.Tokens[first+1:])
	}
	s.noteNeeded(first, pathsBefore)
	if s.buf[i] == '/' {
		s.closeElement()
		i++
	}
	s.pos = i + 1
	return nil
}

// beforeNode ends the current text, and the batch when that is full.
func (s *scanner) beforeNode() error {
	s.inText = false
	if s.batch.weight() < s.cutAt {
		return nil
	}
	return s.maybeCut()
}

// attributes reads from i up to the ">" or "/>", and returns that offset.
func (s *scanner) attributes(owner *name, i int) (int, error) {
	s.tagNumber++
	b := s.buf
	for {
		start := skipSpace(b, i)
		if b[start] == '>' || b[start] == '/' && b[start+1] == '>' {
			return start, s.defaultAttributes(owner.attlist)
		}
		if start == i {
			return 0, s.unexpected(i, `white space, ">" or "/>" in <`+owner.raw+">")
		}
		n, end, err := s.qualifiedName(start, `an attribute name, ">" or "/>"`)
		if err != nil {
			return 0, err
		}
		if n.lastTag == s.tagNumber {
			return 0, s.fail(start, "the attribute %q is given twice", n.raw)
		}
		if i = skipSpace(b, end); b[i] != '=' {
			return 0, s.unexpected(i, `"=" after the attribute `+n.raw)
		}
		from := len(s.batch.Values)
		if i, err = s.quotedValue(skipSpace(b, i+1)); err != nil {
			return 0, err
		}
		if owner.attlist.isTokenised(n) {
			s.collapseSpaces(from)
		}
		if err := s.addAttribute(n, from); err != nil {
			return 0, err
		}
	}
}

// addAttribute adds a node whose value starts at from in the batch's values.
func (s *scanner) addAttribute(n *name, from int) error {
	n.lastTag = s.tagNumber
	s.attrs = append(s.attrs, n)
	s.batch.add(0)
	if n.declares != nil {
		return s.declare(n, s.batch.Values[from:])
	}
	return nil
}

func (s *scanner) defaultAttributes(list *attlist) error {
	if list == nil {
		return nil
	}
	for _, a := range list.defaults {
		if a.name.lastTag == s.tagNumber {
			continue
		}
		if err := s.countExpansion(s.pos, len(a.value)); err != nil {
			return err
		}
		from := len(s.batch.Values)
		s.batch.Values = append(s.batch.Values, a.value...)
		if err := s.addAttribute(a.name, from); err != nil {
			return err
		}
	}
	return nil
}

// attributePaths fills in the paths of the tag's attributes and declarations.
func (s *scanner) attributePaths(parent uint32, tokens []uint32, declared []declaration) (err error) {
	prefixed := 0
	for i, n := range s.attrs {
		kind, space := Attribute, s.noSpace
		if n.declares != nil {
			kind = Namespace
		} else if n.prefix.text != "" {
			space = n.prefix.uri
			prefixed++
		}
		if tokens[i], err = s.path(parent, kind, n, space); err != nil {
			return err
		}
		if kind == Namespace {
			declared[0].path = tokens[i]
			declared = declared[1:]
		}
	}
	if prefixed > 1 {
		return s.checkExpandedNames()
	}
	return nil
}

// checkExpandedNames finds one attribute given twice under two prefixes.
func (s *scanner) checkExpandedNames() error {
	type expanded struct {
		uri   *uri
		local string
	}
	seen := map[expanded]*name{}
	for _, n := range s.attrs {
		if n.declares != nil || n.prefix.text == "" {
			continue
		}
		key := expanded{n.prefix.uri, n.local}
		if other := seen[key]; other != nil {
			return s.fail(s.pos, "%q and %q are the same attribute", other.raw, n.raw)
		}
		seen[key] = n
	}
	return nil
}

func (s *scanner) endTag() error {
	b, i := s.buf, s.pos+2
	if len(s.open) <= s.entityDepth {
		cause := "the end tag </" + string(b[i:skipNameChars(b, i)]) + "> has no start tag"
		if len(s.open) == 1 && s.root != nil {
			return s.afterRoot(cause)
		}
		return s.fail(s.pos, "%s", cause)
	}
	want := s.open[len(s.open)-1].name.raw
	end := i + len(want)
	if !s.at(i, want) || b[end] != '>' {
		end = skipNameChars(b, i)
		if end < s.end && string(b[i:end]) != want {
			return s.fail(s.pos, "the end tag </%s> does not match <%s>", b[i:end], want)
		}
		if end = skipSpace(b, end); b[end] != '>' {
			return s.unexpected(end, `">" to end </`+want)
		}
	}
	s.closeElement()
	s.pos = end + 1
	return nil
}

func (s *scanner) closeElement() {
	top := len(s.open) - 1
	if scope := s.open[top].scope; scope < len(s.scope) {
		s.restoreScope(scope)
	}
	s.dropUnneeded(&s.open[top])
	s.open = s.open[:top]
	s.inText = false
}

// quotedValue appends the normalised attribute value at i to the batch's
// values, and returns the offset after its closing quote.
func (s *scanner) quotedValue(i int) (int, error) {
	quote := s.buf[i]
	if quote != '"' && quote != '\'' {
		return 0, s.unexpected(i, "a quoted attribute value")
	}
	return s.valueUntil(i+1, quote)
}

// valueUntil reads to the quote or, when that is 0, to the end of an entity.
func (s *scanner) valueUntil(i int, quote byte) (int, error) {
	b := s.buf
	for {
		from := i
		i = plainValueEnd(b, i, quote)
		s.batch.Values = append(s.batch.Values, b[from:i]...)
		switch c := b[i]; {
		case c == quote || quote == 0 && i == s.end:
			return i + 1, nil
		case i >= s.end:
			return 0, s.unexpected(i, "the attribute value's closing quote")
		case c == '<':
			return 0, s.fail(i, `"<" in an attribute value; write "&lt;", or add the missing quote`)
		case c == '&':
			var err error
			if i, err = s.valueReference(i); err != nil {
				return 0, err
			}
		default:
			s.batch.Values = append(s.batch.Values, ' ')
			i++
		}
	}
}

// collapseSpaces normalises the last value as a list of tokens.
func (s *scanner) collapseSpaces(from int) {
	out, gap := s.batch.Values[:from], false
	for _, c := range s.batch.Values[from:] {
		if c == ' ' {
			gap = len(out) > from
			continue
		}
		if gap {
			out, gap = append(out, ' '), false
		}
		out = append(out, c)
	}
	s.batch.Values = out
}
