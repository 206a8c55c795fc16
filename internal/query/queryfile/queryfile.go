// Package queryfile reads files of queries.
//
// A file has one query a line. Blank lines and lines that start with # are
// skipped. A line "-N PREFIX=URI" or `xmlns:PREFIX="URI"` binds a prefix for
// the lines after it.
package queryfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// maxLine keeps a file that is not a query file from being read whole.
const maxLine = 64 << 20

// Read parses every query in r, which is UTF-8 or UTF-16 with any line ends.
// The bindings start as ns, which is not changed, and $NAME stands for one of the
// variables. Errors name the file and line.
func Read(name string, r io.Reader, ns sxp.Namespaces, variables map[string]string, opts ...sxp.Option) ([]*sxp.Query, error) {
	p := parser{name: name, bound: sxp.Namespaces{}, variables: variables, options: opts}
	maps.Copy(p.bound, ns)
	lines := bufio.NewScanner(decode(r))
	lines.Buffer(make([]byte, 64<<10), maxLine)
	lines.Split(splitLines)
	number := 1
	for ; lines.Scan(); number++ {
		// A byte-order mark can open any line of files that were joined.
		if err := p.take(line{number, strings.TrimPrefix(lines.Text(), "\uFEFF")}); err != nil {
			return nil, err
		}
	}
	if err := p.parseWaiting(); err != nil {
		return nil, err
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return nil, fmt.Errorf("%s:%d: the line is longer than %d MiB", name, number, maxLine>>20)
	} else if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", name, number, err)
	}
	return p.queries, nil
}

type line struct {
	number int
	text   string
}

// A parser gathers lines, so that several processors can parse them.
type parser struct {
	name      string
	bound     sxp.Namespaces
	variables map[string]string
	options   []sxp.Option

	waiting      []line
	waitingBytes int
	queries      []*sxp.Query
}

func (p *parser) take(l line) error {
	const gathered = 256 << 10
	text := strings.TrimSpace(l.text)
	if text == "" || text[0] == '#' {
		return nil
	}
	binding, binds := bindingLine(text)
	if !binds {
		p.waiting, p.waitingBytes = append(p.waiting, l), p.waitingBytes+len(l.text)
		if p.waitingBytes < gathered {
			return nil
		}
	}
	if err := p.parseWaiting(); err != nil || !binds {
		return err
	}
	prefix, uri, err := ParseBinding(binding)
	if err != nil {
		return fmt.Errorf("%s:%d: %w", p.name, l.number, err)
	}
	p.bound[prefix] = uri
	return nil
}

// parseWaiting returns the error of the first line that has one.
func (p *parser) parseWaiting() error {
	const linesPerTask = 256
	tasks, start := slices.Collect(slices.Chunk(p.waiting, linesPerTask)), len(p.queries)
	p.queries = append(p.queries, make([]*sxp.Query, len(p.waiting))...)
	errs := make([]error, len(tasks))
	parallel.For(len(tasks), func(task int) {
		for i := 0; i < len(tasks[task]) && errs[task] == nil; i++ {
			p.queries[start+task*linesPerTask+i], errs[task] = p.parse(tasks[task][i])
		}
	})
	p.waiting, p.waitingBytes = p.waiting[:0], 0
	return cmp.Or(errs...)
}

func (p *parser) parse(l line) (*sxp.Query, error) {
	text := strings.TrimSpace(l.text)
	q, err := sxp.Parse(xpath.Bind(text, p.variables, maxLine), p.bound, p.options...)
	if err == nil {
		return q, nil
	}
	if bad, ok := errors.AsType[*sxp.SyntaxError](err); ok {
		bad.Position += len([]rune(l.text[:strings.Index(l.text, text)]))
	}
	return nil, fmt.Errorf("%s:%d: %w", p.name, l.number, err)
}

// decode converts UTF-16, known by its byte-order mark or by the zero byte of
// an ASCII first character. Anything else is left for the parser to check.
func decode(r io.Reader) io.Reader {
	var head [2]byte
	n, err := io.ReadFull(r, head[:])
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return failedReader{err}
	}
	if n < len(head) {
		return bytes.NewReader(head[:n])
	}
	r = io.MultiReader(bytes.NewReader(head[:]), r)
	switch {
	case head == [2]byte{0xFE, 0xFF} || head[0] == 0:
		return transform.NewReader(r, unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder())
	case head == [2]byte{0xFF, 0xFE} || head[1] == 0:
		return transform.NewReader(r, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder())
	}
	return r
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }

// splitLines ends lines at LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0 || data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

// bindingLine returns the PREFIX=URI of a line that binds a prefix.
func bindingLine(line string) (string, bool) {
	if rest, ok := strings.CutPrefix(line, "-N"); ok && rest != "" && xpath.IsSpace(rest[0]) {
		return unquote(rest), true
	}
	if strings.HasPrefix(line, "xmlns:") || strings.HasPrefix(line, "xmlns=") {
		return strings.TrimPrefix(line[len("xmlns"):], ":"), true
	}
	return "", false
}

func unquote(s string) string {
	s = strings.TrimSpace(s)
	if len(s) < 2 || s[0] != s[len(s)-1] || s[0] != '\'' && s[0] != '"' {
		return s
	}
	inner := s[1 : len(s)-1]
	if s[0] == '\'' {
		return strings.ReplaceAll(inner, `'\''`, "'") // as a shell reads it
	}
	return inner
}

// ParseBinding parses the PREFIX=URI of the -N flag. An empty prefix sets the
// namespace of plain element names, and "=*" makes that any namespace.
func ParseBinding(s string) (prefix, uri string, err error) {
	prefix, uri, ok := strings.Cut(s, "=")
	prefix, uri = strings.TrimSpace(prefix), unquote(uri)
	var cause string
	switch {
	case !ok:
		cause = "write PREFIX=URI, or =URI for plain element names"
	case prefix == "":
	case !xpath.IsName(prefix):
		cause = "the prefix must be an XML name without a colon"
	case prefix == "xmlns" || prefix == "xml" && uri != xpath.XMLNamespace:
		cause = "the prefix is reserved"
	case uri == "":
		cause = "the URI is empty"
	case uri == "*":
		cause = "only =* can stand for any namespace; write *:name in the query"
	}
	if cause != "" {
		return "", "", fmt.Errorf("bad namespace binding %.200q: %s", s, cause)
	}
	return prefix, uri, nil
}

// ParseVariables parses bindings written as NAME=VALUE.
func ParseVariables(bindings []string) (map[string]string, error) {
	variables := map[string]string{}
	for _, binding := range bindings {
		name, value, found := strings.Cut(binding, "=")
		if !found || !xpath.IsName(name) {
			return nil, fmt.Errorf("bad variable %.200q: write NAME=VALUE, with no $ before the name", binding)
		}
		variables[name] = value
	}
	return variables, nil
}
