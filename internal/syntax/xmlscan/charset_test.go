package xmlscan_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// reread gives a document as it is stored.
func reread(r io.Reader, o codec.Options) (string, error) {
	var packed, text bytes.Buffer
	err := codec.Compress(&packed, r, o)
	if err == nil {
		err = codec.Decompress(&text, &packed, codec.Options{})
	}
	return strings.TrimSpace(text.String()), err
}

func TestWithCharset(t *testing.T) {
	declaring := func(label string) string { return `<?xml version="1.0" encoding="` + label + `"?>` }
	var twc bytes.Buffer
	if err := codec.Compress(&twc, strings.NewReader("<a>Zürich</a>"), codec.Options{}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ charset, document, want string }{
		{"windows-1251", "<a>\xc3\xf0\xee\xe7\xe0</a>", "Гроза"},
		{`"ISO-8859-1"`, declaring("UTF-8") + "<a>Z\xfcrich</a>", "Zürich"},
		{"utf-8", declaring("ISO-8859-1") + "<a>Zürich</a>", "Zürich"},
		{"utf-8", declaring("UTF-16") + "<a>Zürich</a>", "Zürich"},
		{"utf-8", declaring("ISO-8859-1") + "<a>Z\xfcrich</a>", "Zürich"},
		{"utf-8", declaring("ISO-8859-1") + "<a>Zurich</a>", "Zurich"},
		{"utf-8", declaring("ISO-8859-1") + "<a>\xc3\xa9" + strings.Repeat(" ", 50_000) + "Z\xfcrich</a>", "Zürich"},
		{"utf-8", declaring("ISO-2022-JP") + "<a>\x1b$BF|K\\\x1b(B</a>", "日本"},
		{"us-ascii", "<a>Zürich</a>", "Zürich"},
		{"windows-1251", "\xef\xbb\xbf<a>Zürich</a>", "Zürich"},
		{"utf-8", "\xff\xfe<\x00a\x00>\x00\xfc\x00<\x00/\x00a\x00>\x00", "ü"},
		{"none", declaring("ISO-8859-1") + "<a>Z\xfcrich</a>", "Zürich"},
		{"iso-8859-1", twc.String(), "Zürich"},
	} {
		forms := []io.Reader{strings.NewReader(c.document)}
		if c.document != twc.String() {
			var zipped bytes.Buffer
			z := gzip.NewWriter(&zipped)
			_, _ = io.WriteString(z, c.document)
			z.Close()
			forms = append(forms, &zipped)
		}
		for _, form := range forms {
			got, err := reread(xmlscan.WithCharset(form, "text/xml; charset="+c.charset), codec.Options{})
			if err != nil || !strings.HasSuffix(got, c.want+"</a>") {
				t.Errorf("%s, %.70q: got %.70q, %v", c.charset, c.document, got, err)
			}
		}
	}
}
