package render

import (
	"bufio"
	"io"

	"github.com/twigcast/twigcast/internal/feed/series"
)

// WriteSeries prints what Write would, from one fragment at a time, however
// large an item is.
func WriteSeries(w io.Writer, f Format, label Label, s *series.Series) error {
	count, matched := 0, false
	out := bufio.NewWriterSize(w, flushAt)
	err := s.Each(func(st series.Stretch) error {
		count, matched = count+st.Value.Count(), matched || st.Value.True()
		switch {
		case f.Summarises():
			return nil
		case st.Whole():
			return Write(out, f, label, st.Doc, st.Value)
		}
		return writeLarge(out, f, label, st)
	})
	switch {
	case err != nil:
		return err
	case f == Count:
		return WriteCount(w, count)
	case f == Match:
		return WriteMatch(w, matched)
	}
	return out.Flush()
}

// writeLarge leaves the writer's own errors for its last write to report.
func writeLarge(out *bufio.Writer, f Format, label Label, st series.Stretch) (err error) {
	switch f {
	case XML:
		err = st.WriteXML(out)
	case Text:
		err = st.WriteText(out)
	default:
		kind := st.Doc.Paths()[st.Value.Nodes[0].Path].Kind.String()
		_, _ = out.WriteString(string(label.prefix()) + `"kind":"` + kind + `","text":"`)
		if err = st.WriteText(&inString{w: out}); err == nil && hasMarkup(kind) {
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
