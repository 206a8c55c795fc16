package xmlscan

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/url"
)

// The mends in this file concern what stands around the root element, and
// namespaces. Those of characters and references are made where these are read.

// preambleLen measures what stands before an XML declaration that should have
// come first: a bulletin's heading, or a warning from PHP, which starts with <br>.
// It is 0 if head has no such declaration.
func preambleLen(head []byte) int {
	at := bytes.Index(head, []byte("<?xml"))
	if at <= 0 || at+len("<?xml") == len(head) || head[at+len("<?xml")] > ' ' {
		return 0
	}
	before := bytes.TrimSpace(head[:at])
	if bytes.IndexByte(before, '<') >= 0 && !hasPrefix(before, "<br />") && !hasPrefix(before, "<br>") {
		return 0
	}
	return at
}

// textBeforeRoot drops the text from s.pos to end, if markup follows it.
func (s *scanner) textBeforeRoot(end int) error {
	const cause = "text before the root element"
	if end >= s.end || s.Mend == nil && !isNameStart(firstRune(s.buf[end+1:])) && s.buf[end+1] != '?' && s.buf[end+1] != '!' {
		return s.fail(s.pos, cause+"; is this XML?")
	}
	err := s.mend(s.pos, cause, "dropped")
	s.pos = end
	return err
}

// afterRoot drops the rest of the input, which need not be XML at all. Another
// document is not dropped, since its sender meant it to be read.
func (s *scanner) afterRoot(cause string) error {
	for at := s.pos; at < s.end; at++ {
		if s.buf[at] == '<' && s.startsAnotherDocument(at) {
			return s.fail(s.pos, "%s", cause)
		}
	}
	if err := s.mend(s.pos, cause, "dropped, with all that follows"); err != nil {
		return err
	}
	s.pos, s.wholeBefore, s.atEOF, s.in.pending = s.end, s.end, true, nil
	if s.in.done {
		return nil
	}
	_, err := io.Copy(io.Discard, io.LimitReader(s.in.r, s.in.limit-s.in.total)) // a damaged gzip file shows at its end
	return err
}

func (s *scanner) startsAnotherDocument(at int) bool {
	return s.at(at, "<?xml ") || s.at(at, "<"+s.root.raw) && skipNameChars(s.buf, at+1) == at+1+len(s.root.raw)
}

// usualNamespaces are what feeds mean by the prefixes that they most often forget to declare.
var usualNamespaces = map[string]string{
	"atom":    "http://www.w3.org/2005/Atom",
	"content": "http://purl.org/rss/1.0/modules/content/",
	"dc":      "http://purl.org/dc/elements/1.1/",
	"geo":     "http://www.w3.org/2003/01/geo/wgs84_pos#",
	"georss":  "http://www.georss.org/georss",
	"itunes":  "http://www.itunes.com/dtds/podcast-1.0.dtd",
	"media":   "http://search.yahoo.com/mrss/",
	"xlink":   "http://www.w3.org/1999/xlink",
	"xsi":     "http://www.w3.org/2001/XMLSchema-instance",
}

// declareMissing gives the tag being read a declaration for a name's unbound prefix.
func (s *scanner) declareMissing(n *name) error {
	prefix, cause := n.prefix.text, fmt.Sprintf("the prefix of %q is not declared", n.raw)
	if prefix == "xmlns" {
		return s.fail(s.pos, "%s", cause)
	}
	space := cmp.Or(usualNamespaces[prefix], "urn:undeclared:"+url.PathEscape(prefix))
	if err := s.mend(s.pos, cause, "bound to "+space); err != nil {
		return err
	}
	attribute := s.byRaw["xmlns:"+prefix]
	if attribute == nil {
		var err error
		if attribute, err = s.newName("xmlns:"+prefix, s.pos); err != nil {
			return err
		}
	}
	from := len(s.batch.Values)
	s.batch.Values = append(s.batch.Values, space...)
	return s.addAttribute(attribute, from)
}
