package render

import (
	"io"
	"strconv"
	"strings"
)

// Which is the format that lists the queries that match a file. Only a search
// of files has it, so ParseFormat does not take its name.
const Which Format = "which"

// WriteWhich prints a line of the which format.
func WriteWhich(w io.Writer, file string, queries []int) error {
	file = quoteFile(file)
	const perNumber = 7
	line := make([]byte, 0, len(file)+2+perNumber*len(queries))
	line = append(append(line, file...), '\t')
	for i, query := range queries {
		if i > 0 {
			line = append(line, ' ')
		}
		line = strconv.AppendInt(line, int64(query), 10)
	}
	_, err := w.Write(append(line, '\n'))
	return err
}

// quoteFile quotes a name that could break a line, or be taken for a quoted one.
func quoteFile(name string) string {
	if strings.HasPrefix(name, `"`) || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}
