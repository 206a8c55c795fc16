package archive

import (
	"bytes"
	"html"
	"strconv"
)

// parseResults is parseRows for rows that hold only elements of the answer. Those
// are written out as the site wrote them, so it finds just where each begins and
// ends; parsing them and writing them again took most of a large answer's time.
func parseResults(xml []byte) (rows []row, err error) {
	const inRows, inRow = 1, 2
	depth, start := 0, 0
	for at := 0; ; {
		open, end := nextMarkup(xml, at)
		if end < 0 {
			return nil, errBadRow
		}
		switch at = end; xml[open+1] {
		case '!', '?':
			continue
		case '/':
			depth--
		default:
			switch depth {
			case inRow:
				start = open
			case inRows:
				id, err := parseID(xml[open:end])
				if err != nil {
					return nil, err
				}
				rows = append(rows, row{partID: id})
			}
			if xml[end-2] != '/' {
				depth++
				continue
			}
		}
		if depth == inRow {
			last := &rows[len(rows)-1]
			last.results = append(last.results, xml[start:end])
		} else if depth <= 0 {
			return rows, nil
		}
	}
}

// nextMarkup finds the next tag, comment or instruction. Without one, end is -1.
func nextMarkup(xml []byte, from int) (open, end int) {
	if open = from + bytes.IndexByte(xml[from:], '<'); open < from {
		return 0, -1
	}
	for _, marks := range [...][2]string{{"<!--", "-->"}, {"<?", "?>"}} {
		if rest, ok := bytes.CutPrefix(xml[open:], []byte(marks[0])); ok {
			if _, after, closed := bytes.Cut(rest, []byte(marks[1])); closed {
				return open, len(xml) - len(after)
			}
			return 0, -1
		}
	}
	quoted := false // both drivers' sites put values in double quotes
	for i := open + 1; i < len(xml); i++ {
		if quoted = quoted != (xml[i] == '"'); xml[i] == '>' && !quoted {
			return open, i + 1
		}
	}
	return 0, -1
}

// parseID reads the tag <r doc="…" at="…">.
func parseID(tag []byte) (partID, error) {
	rest, isRow := bytes.CutPrefix(tag, []byte(`<r doc="`))
	doc, rest, _ := bytes.Cut(rest, []byte(`" at="`))
	at, err := strconv.Atoi(string(bytes.TrimSuffix(rest, []byte(`">`))))
	if !isRow || err != nil {
		return partID{}, errBadRow
	}
	return partID{html.UnescapeString(string(doc)), at}, nil
}
