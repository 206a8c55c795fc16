package xmlsplit

import (
	"bytes"
	"slices"
)

// A document that was cut short never closes its root, so those after it seem to
// lie inside it. An XML declaration settles that at once. Without declarations,
// the next document looks like a nested element with the root's name, which a
// good document may have too. Its place is therefore only noted, as a restart,
// and scanning goes back to it once the outer document has proved bad: at a
// declaration, at the size limit, or at the end of the input.
//
// A pipe that stays open might take days to give such proof. There the layout
// decides: see restart.likely.

const (
	maxRoots = 16
	// rescanFactor bounds how often, on average, going back may scan a byte again.
	// Beyond it a restart is taken as soon as it is seen, so time stays linear.
	rescanFactor = 8
	// convincing is how many whole documents after a likely restart are proof enough.
	convincing = 8
)

// history is what earlier documents have shown about the stream.
type history struct {
	roots      []string
	recursive  bool // a good document had its root's name inside its root
	unindented bool // as in documentState, of the last document
	wary       bool // what comes next may be the rest of a bad document
	skipping   bool // stray text has been reported, and goes on
	rescanned  int64
}

// rootName notes a root's name, and spares allocating it again.
func (h *history) rootName(name []byte) string {
	if i := h.indexOf(name); i >= 0 {
		return h.roots[i]
	}
	h.roots = append(h.roots[max(0, len(h.roots)-maxRoots+1):], string(name))
	return h.roots[len(h.roots)-1]
}

func (h *history) indexOf(name []byte) int {
	return slices.IndexFunc(h.roots, func(root string) bool { return root == string(name) })
}

// A restart is a start tag at which the next document may have begun.
type restart struct {
	at    int // 0 for none
	depth int // of the elements that were open there
	// likely says that a good document would hardly be laid out so: the tag has
	// the root's name and begins a line, after content in which no tag has.
	likely bool
	closed int // how many elements have ended at that depth since
	end    int // where the last of them did
}

func (s *restart) elementEnded(depth, at int) {
	if depth == s.depth {
		s.closed, s.end = s.closed+1, at
	} else if depth < s.depth {
		*s = restart{} // its parent has closed, so it was really nested
	}
}

func (r *Reader) beginsLine(at int) bool {
	if at == 0 {
		return r.place.Column == 1
	}
	return r.buf[at-1] == '\n'
}

// findStart passes over what separates documents: white space, and control
// characters such as NUL, STX and ETX. Anything else is reported once.
func (r *Reader) findStart() (more bool) {
	for h := &r.history; r.pos < len(r.buf); r.pos++ {
		if r.buf[r.pos] <= ' ' {
			continue
		}
		at, rest := r.pos, r.buf[r.pos:]
		if len(rest) <= len(byteOrderMark) && byteOrderMark[:len(rest)] == string(rest) && r.err == nil {
			return false
		}
		if hasPrefix(rest, byteOrderMark) {
			if at += len(byteOrderMark); at == len(r.buf) || r.buf[at] != '<' {
				r.pos = at - 1
				continue
			}
		}
		if r.buf[at] == '<' {
			kind, name := r.classify(at)
			if kind == undecided {
				return false
			}
			if r.startsDocument(at, kind, name) {
				h.wary, h.skipping = h.wary && kind != startTag && kind != xmlDeclaration, false
				r.document.mode, r.start, r.pos = inText, r.pos, at
				return true
			}
			h.wary = h.wary || kind == endTag
		}
		if !h.skipping {
			h.skipping, r.start = true, r.pos
			r.emit(r.pos, ErrStrayText)
			return true
		}
	}
	return false
}

// startsDocument takes care that the elements in the rest of a bad document do
// not pass for documents.
func (r *Reader) startsDocument(at int, kind markup, name []byte) bool {
	h := &r.history
	switch kind {
	case xmlDeclaration:
		return true
	case dtdDeclaration:
		return hasPrefix(r.buf[at:], "<!DOCTYPE")
	case comment, instruction:
		return !h.wary
	case startTag:
		return !h.wary || h.indexOf(name) >= 0 || r.beginsLine(r.pos) && !h.unindented
	}
	return false
}

// innerStartTag looks at a start tag inside the root that has the root's name or
// begins a line. It reports whether the document has been ended there.
func (r *Reader) innerStartTag(at int, name []byte) (ended bool) {
	d, h, beginsLine := &r.document, &r.history, r.beginsLine(at)
	unindented := d.unindented
	d.nested = d.nested || d.rootTag
	switch {
	case !d.rootTag && h.indexOf(name) < 0:
		d.unindented = true
	case d.broken, d.oversize && beginsLine && !unindented && !h.recursive:
		r.abandon(at)
		return true
	case d.restart.at > 0 || d.oversize || h.recursive && !beginsLine:
	case h.rescanned > rescanFactor*(r.place.Offset+int64(len(r.buf)-r.mark)):
		r.abandon(at)
		return true
	case beginsLine || r.buf[at-1] != ' ' && r.buf[at-1] != '\t':
		d.restart = restart{at: at - r.start, depth: d.depth}
		d.restart.likely = d.rootTag && beginsLine && !unindented && !h.recursive &&
			len(bytes.TrimSpace(r.buf[r.start+d.content:at])) > 0
	}
	return false
}

// brokenTag handles a "<" inside a tag, where XML allows none. Either the
// document was cut there, or the scanner will refuse it.
func (r *Reader) brokenTag() {
	d := &r.document
	if d.depth == 0 {
		d.depth, d.rootDepth, d.content = 1, 1, r.pos-r.start
	}
	d.mode, d.quote, d.slash, d.broken = inText, 0, false, true
}

// abandon reports the document as unfinished. It goes on from its restart, if it
// has one, or else from the given offset.
func (r *Reader) abandon(at int) {
	d := &r.document
	if d.restart.at > 0 {
		at = r.start + d.restart.at
	}
	r.history.rescanned += int64(max(0, r.pos-at))
	if !d.oversize {
		r.emit(at, ErrUnfinished)
	}
	r.reset(at)
}

// outOfInput decides about a document that is still open when all that has been
// read is scanned.
func (r *Reader) outOfInput() {
	d := &r.document
	if !d.keeping() {
		return
	}
	oversize := int64(len(r.buf)-r.start) > r.limit
	if (oversize || r.err != nil) && d.restart.at == 0 && d.mode == inSection {
		d.restart.at = r.restartInSection()
	}
	switch s := d.restart; {
	case r.err != nil && !d.declared && d.root == "" && d.mode == inText:
		r.reset(len(r.buf)) // comments after the last document
	case r.err != nil, oversize && s.at > 0:
		r.abandon(len(r.buf))
	case oversize:
		r.emit(r.pos, r.tooLarge())
		d.oversize = true
	case r.dry && s.likely && (s.closed >= convincing || s.closed > 0 && len(bytes.TrimSpace(r.buf[r.start+s.end:])) == 0):
		r.abandon(len(r.buf))
	}
}

// restartInSection finds the next document in a section that was never closed.
func (r *Reader) restartInSection() int {
	if r.history.rescanned > 2*rescanFactor*(r.place.Offset+int64(len(r.buf)-r.mark)) {
		return 0
	}
	for at := r.start + r.document.section + 1; at < len(r.buf); at++ {
		if r.buf[at] != '<' {
			continue
		}
		kind, name := r.classify(at)
		if kind == xmlDeclaration || kind == startTag && r.history.indexOf(name) >= 0 && (r.beginsLine(at) || r.err != nil) {
			return r.withMark(at) - r.start
		}
	}
	return 0
}
