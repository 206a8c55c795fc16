package render

import (
	"fmt"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/changes"
)

// WriteChanges prints how a result differs from the one before.
func WriteChanges(w io.Writer, f Format, label Label, all []changes.Change) error {
	switch f {
	case Count:
		return WriteCount(w, len(all))
	case Match:
		return WriteMatch(w, len(all) > 0)
	}
	var buf []byte
	for _, c := range all {
		switch f {
		case Text:
			buf = fmt.Appendf(buf, "%s\t%s", c.Op, c.Text)
		case XML:
			buf = append(append(buf, '<'), c.Op...)
			if c.Key != "" {
				buf = codec.AppendLeaf(append(buf, ' '), codec.Path{Kind: codec.Attribute, Local: "key"}, c.Key)
			}
			if c.Kind == "attribute" || c.Kind == "namespace" {
				c.XML = string(codec.AppendLeaf(nil, codec.Path{Kind: codec.Text}, c.XML))
			}
			buf = fmt.Appendf(buf, ">%s</%s>", c.XML, c.Op)
		default:
			buf = fmt.Appendf(append(buf, label.prefix()...), `"change":"%s",`, c.Op)
			if c.Key != "" {
				buf = append(appendString(append(buf, `"key":`...), []byte(c.Key)), ',')
			}
			buf = appendFields(buf, c.Kind, []byte(c.Text), []byte(c.XML))
		}
		buf = append(buf, '\n')
	}
	_, err := w.Write(buf)
	return err
}
