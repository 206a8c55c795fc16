package xmlscan

// plainContent scans what most of a document is made of: text without references,
// and tags that hold only a name, on paths that have been seen before. It stops at
// anything else, faults included, and leaves that to content. It makes almost no
// calls, which is what makes it quick.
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
		if parent := s.details[top.path]; !parent.dropsText && tag > s.pos {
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
			if b[end] != '>' {
				return
			}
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
			s.open = append(s.open, element{n, slot.path, int32(len(s.batch.Tokens)), len(s.scope), s.batch.Number, s.emitted + int64(weight)})
			s.batch.add(slot.path)
			if s.details[slot.path].needed {
				s.kept = len(s.batch.Tokens)
			}
			s.pos = end + 1
		}
		s.inText, tag = false, nextTag
	}
}
