package xmlscan_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

func TestRecoverAroundTheRootAndPrefixes(t *testing.T) {
	const declaration = `<?xml version="1.0" encoding="UTF-8"?>`
	for _, c := range []struct{ document, want, mend string }{
		{"123\r\nXOUS51\r\n\r\n" + declaration + "<a/>", declaration + "<a/>", "text before the XML declaration"},
		{"123\n" + `<?xml version="1.0" encoding="ISO-8859-7"?>` + "<a>\xe1</a>", declaration + "<a>α</a>", "text before"},
		{"<br />\n<b>Warning</b>: x<br />\n" + declaration + "<a/>", declaration + "<a/>", "text before"},
		{"heading <a/>", "<a/>", "text before the root"},
		{"<a/>NNNN", "<a/>", "text after the root"},
		{"<a/>\n<script>if (1<2) x()</script>" + strings.Repeat("<&", 200_000), "<a/>", "second root element <script>"},
		{"<a/></body>", "<a/>", "</body> has no start tag"},
		{"<a/><!DOCTYPE html><html>", "<a/>", "markup after"},
		{`<a><media:b url="u"/></a>`, `<a><media:b url="u" xmlns:media="http://search.yahoo.com/mrss/"/></a>`, `"media:b" is not declared`},
		{`<p:a><p:b q:c="1" q:d="2"/></p:a>`, `<p:a xmlns:p="urn:undeclared:p"><p:b q:c="1" q:d="2" xmlns:q="urn:undeclared:q"/></p:a>`, "is not declared"},
	} {
		_, err := reread(strings.NewReader(c.document), codec.Options{})
		if fault, ok := errors.AsType[*codec.SyntaxError](err); !ok || !fault.Mendable || !strings.Contains(fault.Cause, c.mend) {
			t.Errorf("%.60q without recovery: %v", c.document, err)
		}
		var mends []string
		got, err := reread(strings.NewReader(c.document), codec.Options{Recover: func(m codec.Mend) { mends = append(mends, m.Cause) }})
		if err != nil || strings.ReplaceAll(got, "\n", "") != c.want || !strings.Contains(mends[0], c.mend) {
			t.Errorf("%.60q: got %q, %q, %v", c.document, got, mends, err)
		}
	}
}

func TestRecoverDropsNoDocument(t *testing.T) {
	for _, document := range []string{"<a/><a/>", "<a/>\nNNNN\n<a/>", `<a/><?xml version="1.0"?><b/>`, "Service unavailable", "<xmlns:a/>"} {
		_, err := reread(strings.NewReader(document), codec.Options{Recover: func(codec.Mend) {}})
		if fault, ok := errors.AsType[*codec.SyntaxError](err); !ok || fault.Mendable {
			t.Errorf("%q: %v", document, err)
		}
	}
}
