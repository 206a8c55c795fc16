package source

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/feed/unpack"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
	"github.com/twigcast/twigcast/internal/syntax/xmlsplit"
)

const (
	// maxDocuments keeps the digests of one version within a record.
	maxDocuments = 200_000
	// maxMends is how many mends of one document are reported one by one.
	maxMends = 5
)

// A version is the content of a page, link or file at one time, unpacked and cut
// into documents. It is a copy, so what is published is what was hashed.
type version struct {
	label       string
	contentType string
	sum         string // of the bytes as they came
	documents   []document
	bytes       spool.Spool
}

type document struct {
	span   spool.Span
	digest uint64
	err    error  // if the splitter has refused it
	member string // of a zip archive of several
	place  xmlsplit.Document
}

// read must be followed by closing the version's bytes, even after an error.
func (w *worker) read(v *version, body io.Reader, split bool) error {
	v.bytes.Dir = w.TempDir
	raw, repeats := sha256.New(), map[uint64]int{}
	add := func(d document, content io.Reader) error {
		if len(v.documents) == maxDocuments {
			return refusal{fmt.Errorf("it holds more than %d documents", maxDocuments)}
		}
		sum := sha256.New()
		d.span.From = v.bytes.Size()
		_, err := io.Copy(io.MultiWriter(&v.bytes, sum), content)
		d.span.To, d.digest = v.bytes.Size(), binary.BigEndian.Uint64(sum.Sum(nil))
		repeats[d.digest]++
		d.digest += uint64(repeats[d.digest] - 1) // equal documents in one version are each published
		v.documents = append(v.documents, d)
		return err
	}
	body = io.TeeReader(unpack.Limit(body, w.Limits.Size), raw)
	err := unpack.Each(body, w.Limits.Size, func(member string, r io.Reader) error {
		if !split {
			return add(document{member: member}, r)
		}
		for stream := xmlsplit.NewReader(r, w.Limits.Size); ; {
			d, err := stream.Next()
			if errors.Is(err, io.EOF) {
				return nil
			} else if err != nil {
				return err
			} else if w.source.Recover && errors.Is(d.Err, xmlsplit.ErrStrayText) {
				continue
			}
			content := bytes.NewReader(d.Data)
			d.Data = nil
			if err := add(document{member: member, err: d.Err, place: d}, content); err != nil {
				return err
			}
		}
	})
	if err == nil {
		_, err = io.Copy(io.Discard, body)
	}
	v.sum = hex.EncodeToString(raw.Sum(nil))
	return err
}

func (v *version) open(d document) io.Reader {
	return xmlscan.WithCharset(v.bytes.Section(d.span), v.contentType)
}

// where names a line and column of a document, or with line 0 the document.
func (v *version) where(d document, line, column int) string {
	where := v.label
	if d.member != "" {
		where += fmt.Sprintf(", member %q", d.member)
	}
	if d.place.Ordinal > 0 {
		where += fmt.Sprintf(", document %d", d.place.Ordinal)
		line, column = d.place.Locate(max(line, 1), max(column, 1))
	}
	if line > 0 {
		where += fmt.Sprintf(", line %d, column %d", line, column)
	}
	return where
}

// A refusal says that reading the same bytes again cannot help.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func isRefusal(err error) bool {
	return errors.As(err, new(refusal)) || errors.As(err, new(unpack.Error))
}

// refuse puts a document's place before the cause of refusing it.
func (v *version) refuse(d document, err error) error {
	if fault, ok := errors.AsType[*xmlscan.Fault](err); ok {
		err = (*codec.SyntaxError)(fault)
	}
	syntax, ok := errors.AsType[*codec.SyntaxError](err)
	if !ok {
		return refusal{fmt.Errorf("%s: %w", v.where(d, 0, 0), err)}
	}
	hint := ""
	if syntax.Mendable {
		hint = " (--recover mends this)"
	} else if strings.Contains(syntax.Cause, "a second root") || strings.Contains(syntax.Cause, "only at the very start") {
		hint = " (--split takes documents back to back)"
	}
	return refusal{fmt.Errorf("%s: %s%s", v.where(d, syntax.Line, syntax.Column), syntax.Cause, hint)}
}

// checkRoot returns the local name of a document's root, and refuses another one
// than the last. That is how a maintenance page or an error with status 200 is
// told from a feed in which nothing is left.
func (w *worker) checkRoot(v *version, d document, last string) (string, error) {
	root, err := w.rootName(v, d)
	switch {
	case err != nil || root == last || w.source.AnyRoot:
	case last == "" && isErrorRoot(root) && !w.mixedRoots:
		w.tell(w.printable(fmt.Sprintf("warning: %s: the root element is <%.80s>, as in an error page", v.label, root)), log.Warnw)
	case last == "" || isErrorRoot(last): // if the first answer ever was such a page, the real feed must still get in
	case !w.mixedRoots || isErrorRoot(root): // a folder's file may become another kind of document
		err = fmt.Errorf("the root element is <%.80s> and no longer <%.80s>, as in an error page; --any-root accepts it", root, last)
	}
	if err != nil {
		return "", v.refuse(d, err)
	}
	return root, nil
}

// isErrorRoot reports whether a root's local name is one that error pages have.
func isErrorRoot(name string) bool {
	name = strings.TrimSuffix(strings.ToLower(name), "report")
	return name == "html" || name == "fault" || name == "errors" || strings.HasSuffix(name, "error") || strings.HasSuffix(name, "exception")
}

func (w *worker) rootName(v *version, d document) (string, error) {
	if d.err != nil {
		return "", d.err
	}
	var head [8]byte
	if n, _ := io.ReadFull(v.bytes.Section(d.span), head[:]); codec.IsCompressed(head[:n]) {
		doc, err := codec.Read(v.open(d), codec.Options{Limits: w.Limits})
		if err != nil {
			return "", err
		}
		for _, path := range doc.Paths() {
			if path.Kind == codec.Element {
				return path.Local, nil
			}
		}
	}
	limits := codec.DefaultLimits()
	limits.Size, limits.Node = math.MaxInt64, max(limits.Node, w.Limits.Node) // publishing applies the server's own
	o := xmlscan.Options{Limits: xmlscan.Limits(limits), Batch: xmlscan.DefaultBatch}
	if w.source.Recover {
		o.Mend = func(xmlscan.Fault) {} // reported when the whole is read
	}
	return xmlscan.RootName(v.open(d), o)
}

// readOptions reports a document's first few mends.
func (w *worker) readOptions(v *version, d document) codec.Options {
	o, mends := codec.Options{Limits: w.Limits, Level: codec.Fast}, 0
	if w.source.Recover {
		o.Recover = func(m codec.Mend) {
			if mends++; mends <= maxMends {
				w.tell(fmt.Sprintf("%s: mended: %s", v.where(d, m.Line, m.Column), m.Cause), log.Warnw)
			} else if mends == maxMends+1 {
				w.tell(v.where(d, 0, 0)+": further mends are not shown", log.Warnw)
			}
		}
	}
	return o
}
