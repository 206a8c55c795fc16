// Package xmlscan reads XML 1.0 with namespaces and turns it into batches of
// path codes and values, without allocating per node.
//
// Input passes two stages. The first (input.go) decodes, checks characters and
// normalises line ends a chunk at a time. The second finds markup in the
// checked text. No tag or text holds a '<', so whatever starts before the
// buffer's last '<' also ends before it, and the hot loops never ask for more
// input. Nothing outside the document is ever read.
//
// The second stage has a general way, which handles everything and words the
// errors, and a quick loop (plain.go) for what has been seen before in the
// document. Both give the same batches.
package xmlscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// DefaultBatch is the usual size of a batch, in about the bytes of its XML.
const DefaultBatch = 4 << 20

// Limits are those of codec.Limits, all set.
type Limits struct {
	Size      int64
	Node      int
	Depth     int
	Paths     int
	Expansion int64
}

// Options configure Scan.
type Options struct {
	Limits Limits
	Batch  int         // at most DefaultBatch
	Size   int64       // of the input, if it is a file; only a guide to how to read it
	Mend   func(Fault) // when set, common faults are mended and reported here
	// Element, when set, is told where each start tag is, in order.
	Element func(line, column int)
	// Keep, when set, is asked once about each new path, and says whether its nodes
	// are needed. The paths are numbered from 1 in the order of asking.
	Keep func(Path) bool
	// Lend allows batches that are Lent.
	Lend bool
}

// A Fault is something wrong at a place in the input.
type Fault struct {
	Line, Column int
	Cause        string
	Mendable     bool
}

func (f *Fault) Error() string { return fmt.Sprintf("%d:%d: %s", f.Line, f.Column, f.Cause) }

// window is the text being scanned: the input's buffer or an entity's text.
type window struct {
	buf         []byte // the text, then padding
	pos         int
	end         int      // where the text ends
	wholeBefore int      // a tag or text that starts before this offset ends within the window
	atEOF       bool     // no text follows end
	marks       tagMarks // empty until they are needed

	// Text is searched for "&" and "]]>" once a window, and not once a node. These
	// are the offsets of the next of each; one below pos must be searched again.
	nextAmpersand, nextCDATAEnd int
	plainUntil                  int // the lesser of the two: text that ends by here is copied as it is
}

// padding follows every window's text. It stops each scanning loop and lets
// names be loaded a word at a time.
const padding = "<<<<<<<<<<<<<<<<<<<<<<<<"

// newWindow takes the memory of earlier marks, if there are any.
func newWindow(padded []byte, earlier tagMarks, atEOF bool) window {
	end := len(padded) - len(padding)
	return window{buf: padded, marks: earlier[:0], end: end, wholeBefore: end, atEOF: atEOF, nextAmpersand: -1, nextCDATAEnd: -1, plainUntil: -1}
}

// element is an open element, or the root.
type element struct {
	name        *name
	path        uint32
	token       int32 // its place in the batch; 0 if it began in an earlier one
	scope       int   // the length of scanner.scope before its declarations
	batch       int   // the batch in which it began
	startWeight int64 // the weight of all batches up to its start tag
}

type scanner struct {
	Options
	window
	names
	in   *input
	emit func(*Batch) error
	progress
}

// progress is the part of a scanner that starts afresh with each document.
type progress struct {
	batch     Batch
	nextBatch chan Batch // see emptyBatch
	cutAt     int        // the weight at which the batch is full
	emitted   int64      // the weight of earlier batches
	reserved  int        // the weight that the first batch has been given room for
	kept      int        // how many of the batch's nodes will not be dropped
	inText    bool       // the last node is text that may go on

	open     []element
	attrs    []*name // of the tag being read
	root     *name   // nil until its start tag
	rootOnly bool    // stop there

	dtd         *dtd
	standalone  bool
	entities    []*entity // being expanded, outermost first
	entityAt    int       // where the outermost was referred to
	entityDepth int       // len(open) where the innermost began; its end tags may not close more
	expanded    int64
}

// Scan reads one document, plain or gzipped, and hands its batches to emit,
// which may keep those that are not lent. What is not well-formed gives a *Fault.
func Scan(r io.Reader, o Options, emit func(*Batch) error) error {
	s := newScanner(o, emit)
	err := s.scan(r)
	if err == nil {
		s.release()
	}
	return err
}

var errRootFound = errors.New("the root element has been found")

// RootName reads a document as far as its root's start tag, and returns the local name.
func RootName(r io.Reader, o Options) (string, error) {
	s := newScanner(o, func(*Batch) error { return nil })
	s.rootOnly = true
	if err := s.scan(r); !errors.Is(err, errRootFound) {
		return "", err
	}
	return s.root.local, nil
}

func (s *scanner) scan(r io.Reader) error {
	in := s.in
	if err := in.open(r, s.Options); err != nil {
		return err
	}
	defer in.close()
	s.cutAt, s.open, s.entityDepth = s.Batch, append(s.open, element{}), 1
	s.batch.add(0)
	s.kept = 1
	if err := s.refill(); err != nil {
		return err
	}
	if err := s.declaration(); err != nil {
		return err
	}
	if err := s.content(); err != nil {
		return err
	}
	switch {
	case len(s.open) > 1:
		return s.fail(s.end, "the document ends before </%s>", s.open[len(s.open)-1].name.raw)
	case s.root == nil || in.fault != "":
		return s.fail(s.end, "the document has no root element")
	}
	if len(in.pending) > 0 {
		in.place(s.end) // reports the last mends
	}
	return s.finish()
}

// content scans to the end of the document or of the current entity.
func (s *scanner) content() error {
	for {
		if s.pos < s.wholeBefore && !s.inText && s.Element == nil {
			s.plainContent()
		}
		if s.pos >= s.wholeBefore {
			if s.atEOF {
				return nil
			}
			if err := s.refill(); err != nil {
				return err
			}
			continue
		}
		b, i := s.buf, s.pos
		var err error
		if b[i] != '<' {
			j := i + 1
			if b[j] != '<' {
				j += bytes.IndexByte(b[j:], '<')
			}
			if j <= s.plainUntil && len(s.open) > 1 {
				s.pos = j
				err = s.text(b[i:j])
			} else {
				err = s.escapedText(j)
			}
		} else {
			switch b[i+1] {
			case '/':
				err = s.endTag()
			case '!':
				err = s.commentCDATAOrDoctype()
			case '?':
				err = s.instruction()
			default:
				err = s.startTag()
			}
		}
		if err != nil {
			return err
		}
	}
}

// text adds characters to the current text node, or starts one.
func (s *scanner) text(chars []byte) error {
	b := &s.batch
	if s.inText {
		b.Values = append(b.Values, chars...)
		b.Ends[len(b.Ends)-1] = uint32(len(b.Values))
		return s.checkWeight()
	}
	parent := s.open[len(s.open)-1].path
	if s.details[parent].text == 0 {
		path, err := s.addPath(parent, Text, s.unnamed, s.noSpace)
		if err != nil {
			return err
		}
		s.details[parent].text, s.details[parent].dropsText = path, !s.details[path].needed
	}
	if detail := s.details[parent]; !detail.dropsText {
		b.addValue(detail.text, chars)
		s.inText, s.kept = true, len(b.Tokens)
	}
	return nil
}

// escapedText scans text up to end that may hold references or be misplaced.
func (s *scanner) escapedText(end int) error {
	if len(s.open) == 1 {
		s.pos = skipSpace(s.buf, s.pos)
		if s.pos == end {
			return nil
		}
		if s.root != nil {
			return s.afterRoot("text after the root element")
		}
		return s.textBeforeRoot(end)
	}
	for s.pos < end {
		s.findEscapes()
		if stop := min(end, s.plainUntil); stop > s.pos {
			if err := s.text(s.buf[s.pos:stop]); err != nil {
				return err
			}
			s.pos = stop
			continue
		}
		if s.pos == s.nextCDATAEnd {
			return s.fail(s.pos, `"]]>" is not allowed in text; write "]]&gt;"`)
		}
		if err := s.textReference(); err != nil {
			return err
		}
	}
	return nil
}

// findEscapes brings plainUntil up to date.
func (w *window) findEscapes() {
	if w.nextAmpersand < w.pos {
		w.nextAmpersand = w.indexOf("&")
	}
	if w.nextCDATAEnd < w.pos {
		w.nextCDATAEnd = w.indexOf("]]>")
	}
	w.plainUntil = min(w.nextAmpersand, w.nextCDATAEnd)
}

// indexOf returns the offset of the next sep in the window, or the window's end.
func (w *window) indexOf(sep string) int {
	if i := bytes.Index(w.buf[w.pos:w.end], []byte(sep)); i >= 0 {
		return w.pos + i
	}
	return w.end
}

func (w *window) at(i int, prefix string) bool {
	return i+len(prefix) <= w.end && string(w.buf[i:i+len(prefix)]) == prefix
}

// refill drops what has been scanned and reads on to a further '<'.
func (s *scanner) refill() error {
	s.growFirstBatch()
	s.in.discard(s.pos)
	for {
		from := len(s.in.buf)
		if from > s.Limits.Node+maxChunk {
			s.window = newWindow(s.in.padded(), s.marks, false)
			return s.failNodeSize()
		}
		if err := s.in.read(); err != nil {
			return err
		}
		open := bytes.LastIndexByte(s.in.buf[from:], '<')
		if !s.in.done && (open < 0 || from+open == 0) {
			continue
		}
		s.window = newWindow(s.in.padded(), s.marks, s.in.done)
		if !s.atEOF {
			s.wholeBefore = from + open
		}
		return nil
	}
}

// fail describes a fault at an offset in the window.
func (s *scanner) fail(at int, format string, args ...any) error {
	return s.fault(at, fmt.Sprintf(format, args...), false)
}

func (s *scanner) fault(at int, cause string, mendable bool) *Fault {
	if len(s.entities) > 0 {
		cause += fmt.Sprintf(" (in the entity %q)", s.entities[len(s.entities)-1].name)
		at = s.entityAt
	} else if at >= s.end && s.in.fault != "" {
		cause, mendable = s.in.fault, s.in.total <= s.in.limit // the input stage stopped here, and its reason is the real one
	}
	fault := s.in.place(at)
	fault.Cause, fault.Mendable = cause, mendable
	return &fault
}

// unexpected fails on the character at an offset, saying what was due there.
func (s *scanner) unexpected(at int, want string) error {
	if at >= s.end {
		return s.fail(s.end, "expected %s, but the input ends", want)
	}
	return s.fail(at, "expected %s, found %q", want, firstRune(s.buf[at:s.end]))
}

// mend reports a mended fault, or fails on it when mending is off.
func (s *scanner) mend(at int, cause, remedy string) error {
	if s.Mend == nil {
		return s.fault(at, cause, true)
	}
	if len(s.entities) > 0 {
		at = s.entityAt
	}
	fault := s.in.place(at)
	fault.Cause = cause + "; " + remedy
	s.Mend(fault)
	return nil
}
