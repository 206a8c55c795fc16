package render

import (
	"io"
	"strconv"
	"strings"
)

// Which is the format that lists the queries that match a file. Only a search
// of files has it, so ParseFormat does not take its name.
const Which Format = "which"

// WriteWhich prints a line of the which format. A name that could break the line,
// or be taken for a quoted one, is quoted.
func WriteWhich(w io.Writer, file string, queries []int) error {
	if strings.HasPrefix(file, `"`) || strings.ContainsFunc(file, func(r rune) bool { return !strconv.IsPrint(r) }) {
		file = strconv.Quote(file)
	}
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
