package xmlscan

import (
	"bufio"
	"bytes"
	"io"
	"mime"
	"strings"
	"unicode/utf8"
)

// sampleSize is how much of a document, from its first byte that is not ASCII,
// decides whether it is in UTF-8.
const sampleSize = 8 << 20

// WithCharset makes the charset of an HTTP Content-Type count for one document,
// as RFC 7303 says: below a byte-order mark, and above the XML declaration. Web
// servers add charset=utf-8 by default, though, so where the bytes are not UTF-8
// the declaration is believed. A charset that is not known is ignored.
//
// Where the header makes a difference, the result is UTF-8 with a byte-order
// mark. Gzipped documents are handled, and .twc is passed on as it is. Nothing is
// read before the result is.
func WithCharset(document io.Reader, contentType string) io.Reader {
	if !strings.Contains(contentType, "=") {
		return document
	}
	_, parameters, _ := mime.ParseMediaType(contentType) // a malformed one has no charset
	label := strings.Trim(parameters["charset"], "' ")
	if strings.EqualFold(label, "us-ascii") { // a part of UTF-8, and as often a default
		label = utf8Name
	}
	_, name := lookUpEncoding(label)
	if name == "" || strings.HasPrefix(name, "utf-16") { // the first bytes tell UTF-16
		return document
	}
	return &deferredReader{open: func() (io.Reader, error) { return applyCharset(document, label, name == "utf-8") }}
}

func applyCharset(document io.Reader, label string, isUTF8 bool) (io.Reader, error) {
	r, head, err := unzip(document, sniffLen)
	if err != nil || tellsItsForm(head) {
		return r, err
	}
	var text io.Reader
	if declared := declaredEncoding(head); !isUTF8 {
		text, _, err = decodeAsDeclared(r, label, nil)
	} else if declared == "" || strings.EqualFold(declared, utf8Name) {
		return r, nil
	} else {
		text = io.MultiReader(asciiPrefix{r}, &deferredReader{open: func() (io.Reader, error) { return utf8OrDeclared(r, declared) }})
	}
	return io.MultiReader(strings.NewReader(utf8Mark), text), err
}

// tellsItsForm reports whether the first bytes leave no room for a charset.
func tellsItsForm(head []byte) bool {
	for _, form := range wideForms {
		if hasPrefix(head, form.start) {
			return true
		}
	}
	for _, other := range otherFormats {
		if hasPrefix(head, other.start) {
			return true
		}
	}
	return hasPrefix(head, utf8Mark)
}

// escape starts a shift in ISO-2022-JP, and is not allowed in XML otherwise.
const escape = 0x1B

// asciiPrefix ends before the first byte that encodings may read differently.
type asciiPrefix struct{ r *bufio.Reader }

func (a asciiPrefix) Read(p []byte) (int, error) {
	if _, err := a.r.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := a.r.Peek(min(len(p), a.r.Buffered()))
	for i, c := range ahead {
		if c >= utf8.RuneSelf || c == escape {
			n, _ := a.r.Read(p[:i])
			return n, io.EOF
		}
	}
	return a.r.Read(p[:len(ahead)])
}

func utf8OrDeclared(r io.Reader, declared string) (io.Reader, error) {
	sample, err := io.ReadAll(io.LimitReader(r, sampleSize))
	if err != nil {
		return nil, err
	}
	all := io.MultiReader(bytes.NewReader(sample), r)
	if len(sample) == sampleSize { // it may end inside a character
		for cut := 0; cut < utf8.UTFMax-1 && !utf8.RuneStart(sample[len(sample)-1]); cut++ {
			sample = sample[:len(sample)-1]
		}
		sample = sample[:len(sample)-1]
	}
	if len(sample) == 0 || utf8.Valid(sample) && sample[0] != escape {
		return all, nil
	}
	decoded, _, err := decodeAsDeclared(all, declared, nil)
	return decoded, err
}

// deferredReader opens its source at the first read.
type deferredReader struct {
	open   func() (io.Reader, error)
	source io.Reader
	err    error
}

func (d *deferredReader) Read(p []byte) (int, error) {
	if d.open != nil {
		d.source, d.err = d.open()
		d.open = nil
	}
	if d.err != nil {
		return 0, d.err
	}
	return d.source.Read(p)
}
