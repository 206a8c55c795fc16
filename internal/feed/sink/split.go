package sink

import (
	"errors"
	"strings"
	"unicode"
)

// Split cuts a command into words at white space outside single or double
// quotes. Nothing else is special, not even a backslash.
func Split(command string) (words []string, err error) {
	var word strings.Builder
	started, quote := false, rune(0)
	for _, c := range command + " " {
		switch {
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			started, quote = true, c
		case quote != 0 || !unicode.IsSpace(c):
			word.WriteRune(c)
			started = true
		case started:
			words, started = append(words, word.String()), false
			word.Reset()
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote is not closed")
	}
	return words, nil
}
