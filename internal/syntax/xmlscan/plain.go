package xmlscan

// plainContent scans what most of a document is made of: text without references,
// and tags like those that have been seen before. It stops at anything else, faults
// included, and leaves that to content. It makes few calls, which is what makes it quick.
func (s *scanner) plainContent() {
	if len(s.marks) == 0 {
		s.marks = markTags(s.marks, s.buf)
	}
	if s.plainUntil < s.pos {
		s.findEscapes()
	}
	limit := min(s.wholeBefore, s.plainUntil)
	for tag := s.marks.next(s.pos); tag < limit && len(s.open) > s.entityDepth; {
		top := &s.open[len(s.open)-1]
		if parent := &s.details[top.path]; !parent.dropsText && tag > s.pos {
			if parent.text == 0 {
				return
			}
			s.batch.addValue(parent.text, s.buf[s.pos:tag])
			s.inText, s.kept = true, len(s.batch.Tokens)
		}
		s.pos = tag
		b, nextTag := s.buf, s.marks.next(tag+1)
		if head := (*[18]byte)(b[tag : tag+18 : tag+18]); head[1] == '/' {
			n := top.name
			end := tag + len("</") + len(n.raw)
			differs := (wordAt(head[:], 2)&n.endMask[0] ^ n.endTag[0]) | (wordAt(head[:], 10)&n.endMask[1] ^ n.endTag[1])
			if differs != 0 || top.scope < len(s.scope) {
				return
			}
			if len(n.raw) >= 2*wordSize && (end >= nextTag || b[end] != '>' || n.raw != string(b[tag+len("</"):end])) {
				return
			}
			s.dropUnneeded(top)
			s.open, s.pos = s.open[:len(s.open)-1], end+1
		} else {
			end := nextDelimiter(b, tag+1)
			key := nameKeyAt(b, tag+1, end)
			cached := &s.nameCache[key.slot()]
			n := cached[0]
			if !n.is(key, b, end) {
				if n = cached[1]; !n.is(key, b, end) {
					return
				}
			}
			if n.attlist != nil || n.prefix.uri == nil {
				return
			}
			slot, weight := s.table.find(pathKey{top.path, n.id, n.prefix.uri.id, uint32(Element)}), s.batch.weight()
			if slot.document != s.table.document || weight >= s.cutAt {
				return
			}
			opened := element{n, slot.path, int32(len(s.batch.Tokens)), len(s.scope), s.batch.Number, s.emitted + int64(weight)}
			s.batch.add(slot.path)
			needed := s.details[slot.path].needed
			if b[end] != '>' {
				var attributeNeeded bool
				if end, attributeNeeded = s.expectedAttributes(slot.path, end); end < 0 {
					s.batch.truncate(int(opened.token))
					return
				}
				needed = needed || attributeNeeded
			}
			if needed {
				s.kept = len(s.batch.Tokens)
			}
			if b[end] == '>' {
				s.open, s.pos = append(s.open, opened), end+len(">")
			} else {
				s.dropUnneeded(&opened)
				s.pos = end + len("/>")
			}
		}
		s.inText, tag = false, nextTag
	}
}

// An expectedAttribute is one that has followed an element's name, or another of its
// attributes. The tags of one path mostly repeat the same few in the same order.
type expectedAttribute struct {
	name *name // nil if there has been none
	uri  *uri  // of its prefix then
	path uint32
}

// expectAttributes remembers the order of the attributes that have just been given paths.
func (s *scanner) expectAttributes(element uint32, paths []uint32) {
	before := element
	for i, n := range s.attrs {
		if n.declares != nil {
			return
		}
		if next := &s.details[before].next; next[0].path != paths[i] && next[1].path != paths[i] {
			next[0], next[1] = expectedAttribute{n, n.prefix.uri, paths[i]}, next[0]
		}
		before = paths[i]
	}
}

// isAt reports whether the attribute's name and "=" are at an offset.
func (a *expectedAttribute) isAt(b []byte, i int) bool {
	n := a.name
	if n == nil {
		return false
	}
	end := i + len(n.raw)
	return end < len(b) && b[end] == '=' && n.is(nameKeyAt(b, i, end), b, end) && (n.prefix.uri == a.uri || n.prefix.text == "")
}

// expectedAttributes adds a tag's attributes, from i on, if they are the expected ones
// and their values are plain. It returns the offset of the ">" or "/>", or else -1, and
// whether any of them is needed.
func (s *scanner) expectedAttributes(element uint32, i int) (end int, needed bool) {
	b, detail, prefixed := s.buf, &s.details[element], false
	s.tagNumber++
	for {
		start := skipSpace(b, i)
		if b[start] == '>' || b[start] == '/' && b[start+1] == '>' {
			return start, needed
		}
		a := &detail.next[0]
		if !a.isAt(b, start) {
			if a = &detail.next[1]; !a.isAt(b, start) {
				return -1, false
			}
		}
		n, quote := a.name, start+len(a.name.raw)+len("=")
		// Two prefixes may stand for one namespace, which the general way checks.
		if start == i || n.lastTag == s.tagNumber || prefixed && n.prefix.text != "" || b[quote] != '"' && b[quote] != '\'' {
			return -1, false
		}
		if i = plainValueEnd(b, quote+1, b[quote]); b[i] != b[quote] {
			return -1, false
		}
		s.batch.addValue(a.path, b[quote+1:i])
		n.lastTag, prefixed, detail = s.tagNumber, prefixed || n.prefix.text != "", &s.details[a.path]
		needed = needed || detail.needed
		i++
	}
}
