package xmlsplit

import "bytes"

const (
	byteOrderMark = "\xEF\xBB\xBF"
	// maxName is how much of a name is compared. It bounds what is scanned again
	// when a name arrives in pieces.
	maxName = 512
)

// mode is the kind of markup that the scanning position is in. Scanning can stop
// at any byte and go on when more has been read.
type mode uint8

const (
	between       mode = iota // documents
	inText                    // or in the prolog, between its parts
	inStartTag                // after the name
	inEndTag                  // likewise
	inDeclaration             // <!DOCTYPE up to its "[", or a declaration of its subset
	inSection                 // a comment, CDATA section or processing instruction
)

// documentState is what is known of the document being scanned. Its offsets count
// from the document's start.
type documentState struct {
	mode       mode
	quote      byte   // that is open in a tag or declaration
	slash      bool   // the tag's last byte so far was "/"
	rootTag    bool   // the tag has the root's name
	broken     bool   // the last tag was interrupted by a "<"
	terminator string // of the section
	section    int    // where it began

	declared   bool   // it has more than comments and processing instructions
	root       string // empty in the prolog
	content    int    // where the root's start tag ended
	depth      int    // open elements
	rootDepth  int    // those of them with the root's name
	nested     bool   // the root's name has occurred inside the root
	unindented bool   // a start tag inside the root has begun a line
	oversize   bool   // it has been reported, and is followed only to find its end
	restart    restart
}

func (d *documentState) keeping() bool { return d.mode != between && !d.oversize }

// scan goes on until it finds a document or needs more input.
func (r *Reader) scan() {
	for more := true; more && !r.found && r.pos < len(r.buf); {
		switch r.document.mode {
		case between:
			more = r.findStart()
		case inText:
			more = r.findMarkup()
		case inStartTag, inEndTag:
			r.finishTag()
		case inDeclaration:
			r.finishDeclaration()
		case inSection:
			more = r.finishSection()
		}
	}
}

// markup is what a "<" starts.
type markup uint8

const (
	undecided markup = iota // until more has been read
	notMarkup
	startTag
	endTag
	xmlDeclaration
	dtdDeclaration
	instruction
	comment
	cdata
)

var endsName = func() (ends [256]bool) {
	for c := range ' ' + 1 {
		ends[c] = true
	}
	ends['>'], ends['/'], ends['<'] = true, true, true
	return ends
}()

// classify looks at the "<" at an offset, and returns a tag's name too. It never
// waits for more bytes than a whole document would still have to bring.
func (r *Reader) classify(at int) (markup, []byte) {
	rest, final := r.buf[at+1:], r.err != nil
	if len(rest) == 0 {
		if final {
			return notMarkup, nil
		}
		return undecided, nil
	}
	kind := startTag
	switch c := rest[0]; {
	case c == '/':
		kind, rest = endTag, rest[1:]
	case c == '?' && len(rest) < len("?xml ") && !final, c == '!' && len(rest) < len("![CDATA[") && !final:
		return undecided, nil
	case c == '?' && len(rest) >= len("?xml ") && hasPrefix(rest, "?xml") && rest[len("?xml")] <= ' ':
		return xmlDeclaration, nil
	case c == '?':
		return instruction, nil
	case c == '!' && hasPrefix(rest, "!--"):
		return comment, nil
	case c == '!' && hasPrefix(rest, "![CDATA["):
		return cdata, nil
	case c == '!':
		return dtdDeclaration, nil
	case (c|0x20 < 'a' || c|0x20 > 'z') && c != '_' && c != ':' && c < 0x80:
		return notMarkup, nil
	}
	rest = rest[:min(len(rest), maxName)]
	for i, c := range rest {
		if endsName[c] {
			return kind, rest[:i]
		}
	}
	if len(rest) < maxName && !final {
		return undecided, nil
	}
	return kind, rest
}

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

// findMarkup passes over text and enters the markup after it.
func (r *Reader) findMarkup() (more bool) {
	if r.buf[r.pos] != '<' {
		i := bytes.IndexByte(r.buf[r.pos:], '<')
		if i < 0 {
			r.pos = len(r.buf)
			return false
		}
		r.pos += i
	}
	d, at := &r.document, r.pos
	switch kind, name := r.classify(at); kind {
	case undecided:
		return false
	case startTag:
		if d.rootTag = d.root == "" || d.root == string(name); d.root == "" {
			d.root = r.history.rootName(name)
		} else if (d.rootTag || r.beginsLine(at)) && r.innerStartTag(at, name) {
			return true
		}
		d.mode, r.pos = inStartTag, at+len("<")+len(name)
	case endTag:
		d.rootTag = d.root == string(name)
		d.mode, r.pos = inEndTag, at+len("</")+len(name)
	case xmlDeclaration:
		if d.declared || d.root != "" {
			r.abandon(r.withMark(at))
			return true
		}
		r.start = r.withMark(at) // comments before it trailed the last document
		d.declared = true
		r.enterSection("<?", "?>")
	case dtdDeclaration:
		if d.root == "" {
			d.declared, d.mode = true, inDeclaration
		} else if hasPrefix(r.buf[at:], "<!DOCTYPE") && r.beginsLine(at) {
			r.abandon(at)
			return true
		}
		r.pos++
	case instruction:
		r.enterSection("<?", "?>")
	case comment:
		r.enterSection("<!--", "-->")
	case cdata:
		r.enterSection("<![CDATA[", "]]>")
	case notMarkup:
		r.pos++
	}
	return true
}

// withMark moves an offset back over a byte-order mark before it.
func (r *Reader) withMark(at int) int {
	if bytes.HasSuffix(r.buf[r.start:at], []byte(byteOrderMark)) {
		return at - len(byteOrderMark)
	}
	return at
}

func (r *Reader) enterSection(opening, terminator string) {
	d := &r.document
	d.mode, d.terminator, d.section = inSection, terminator, r.pos-r.start
	r.pos += len(opening)
}

func (r *Reader) finishSection() (more bool) {
	d := &r.document
	i := bytes.Index(r.buf[r.pos:], []byte(d.terminator))
	if i < 0 {
		r.pos = max(r.pos, len(r.buf)-len(d.terminator)+1)
		return false
	}
	d.mode, r.pos = inText, r.pos+i+len(d.terminator)
	return true
}

// finishDeclaration leaves a DOCTYPE at its "[". What the subset holds can then
// be scanned like the rest of the prolog.
func (r *Reader) finishDeclaration() {
	d := &r.document
	for ; r.pos < len(r.buf) && d.mode == inDeclaration; r.pos++ {
		switch c := r.buf[r.pos]; {
		case d.quote != 0:
			if c == d.quote {
				d.quote = 0
			}
		case c == '"' || c == '\'':
			d.quote = c
		case c == '>' || c == '[':
			d.mode = inText
		case c == '<':
			d.mode = inText
			return
		}
	}
}

var mattersInTag = [256]bool{'"': true, '\'': true, '<': true, '>': true}

func (r *Reader) finishTag() {
	d, buf := &r.document, r.buf
	for i := r.pos; i < len(buf); i++ {
		switch c := buf[i]; {
		case !mattersInTag[c]:
		case c == '<':
			r.pos = i
			r.brokenTag()
			return
		case d.quote != 0:
			if c == d.quote {
				d.quote = 0
			}
		case c != '>':
			d.quote = c
		default:
			empty := i > r.pos && buf[i-1] == '/' || i == r.pos && d.slash
			r.pos = i + 1
			r.tagEnded(empty)
			return
		}
	}
	d.slash, r.pos = buf[len(buf)-1] == '/', len(buf)
}

// tagEnded counts the elements with the root's name apart from the rest, so that
// the root's end tag ends the document even when an element in it was left open.
func (r *Reader) tagEnded(empty bool) {
	d := &r.document
	change := 1
	if d.mode == inEndTag {
		change = -1
	} else if empty {
		change = 0
	}
	if d.depth == 0 {
		d.content = r.pos - r.start
	}
	d.mode, d.slash, d.broken = inText, false, false
	d.depth += change
	if d.rootTag {
		d.rootDepth += change
	}
	if d.rootDepth <= 0 || d.depth <= 0 {
		r.finish()
	} else if d.restart.at > 0 && change <= 0 {
		d.restart.elementEnded(d.depth, r.pos-r.start)
	}
}

// finish hands out the document that ends at pos.
func (r *Reader) finish() {
	d := &r.document
	if !d.oversize {
		r.history.recursive = r.history.recursive || d.nested && d.depth == 0
		r.emit(r.pos, nil)
	}
	// An end tag with another name than the root's may have been one too many.
	r.history.wary = !d.rootTag
	r.reset(r.pos)
}

func (r *Reader) reset(at int) {
	r.history.unindented = r.document.unindented
	r.document, r.start, r.pos = documentState{}, at, at
}
