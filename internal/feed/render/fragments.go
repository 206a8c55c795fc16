package render

import (
	"bufio"
	"io"

	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
)

// WriteFragments prints what Write would, from one fragment at a time, however
// large an item is. Only fields and indenting need an item whole.
func (p Printer) WriteFragments(w io.Writer, label Label, s *fragmentspool.Spool) error {
	count, matched := 0, false
	out := bufio.NewWriterSize(w, flushAt)
	err := s.Each(func(st fragmentspool.Stretch) (err error) {
		count, matched = count+st.Value.Count(), matched || st.Value.True()
		switch {
		case p.Format.Summarises():
			return nil
		case st.Whole():
		case len(p.Fields.Fields) == 0 && !p.Pretty:
			return writeLarge(out, p.Format, label, st)
		default:
			if st, err = st.Gather(); err != nil {
				return err
			}
		}
		return p.Write(out, label, st.Doc, st.Value)
	})
	if err != nil {
		return err
	}
	if p.Format.Summarises() {
		_, _ = out.Write(p.AppendSummary(nil, label, count, matched)) // Flush reports an error
	}
	return out.Flush()
}

// writeLarge leaves the writer's own errors for its last write to report.
func writeLarge(out *bufio.Writer, f Format, label Label, st fragmentspool.Stretch) (err error) {
	switch f {
	case XML:
		err = st.WriteXML(out)
	case Text:
		err = st.WriteText(out)
	default:
		kind := st.Doc.Paths()[st.Value.Nodes[0].Path].Kind.String()
		_, _ = out.WriteString(string(label.appendJSONPrefix(nil)) + `"kind":"` + kind + `","text":"`)
		if err = st.WriteText(&inString{w: out}); err == nil && (kind == "element" || kind == "root") {
			_, _ = out.WriteString(`","xml":"`)
			err = st.WriteXML(&inString{w: out})
		}
		_, _ = out.WriteString(`"}`)
	}
	if err != nil {
		return err
	}
	return out.WriteByte('\n')
}

// inString escapes whole characters as they stand within a JSON string.
type inString struct {
	w   io.Writer
	buf []byte
}

func (s *inString) Write(text []byte) (int, error) {
	s.buf = appendString(s.buf[:0], text)
	_, err := s.w.Write(s.buf[1 : len(s.buf)-1])
	return len(text), err
}
