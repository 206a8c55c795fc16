package xpath

import "strings"

// Bind returns a query with each $NAME that has a value replaced by that value as
// a string. The outcome is plain XPath, which a server can read without the values.
// Whatever quotes a value holds, it stays one string.
//
// It stops replacing once the query is longer than maxBytes, which [Parse] then refuses.
func Bind(text string, values map[string]string, maxBytes int) string {
	if len(values) == 0 || !strings.Contains(text, "$") {
		return text
	}
	var bound strings.Builder
	for {
		i := strings.IndexAny(text, `$'"`)
		if i < 0 || bound.Len() > maxBytes {
			return bound.String() + text
		}
		bound.WriteString(text[:i])
		text = text[i:]
		if text[0] != '$' {
			end := strings.IndexByte(text[1:], text[0]) + 2
			if end < 2 { // the parser will report the missing quote
				end = len(text)
			}
			bound.WriteString(text[:end])
			text = text[end:]
			continue
		}
		name := leadingName(text[1:])
		if value, ok := values[name]; ok {
			bound.WriteString(quote(value))
		} else {
			bound.WriteString("$" + name)
		}
		text = text[1+len(name):]
	}
}

// quote writes a string as an expression. XPath has no escapes, so one with both
// kinds of quote is joined from pieces.
func quote(s string) string {
	if !strings.Contains(s, "'") || !strings.Contains(s, `"`) {
		return string(AppendLiteral(nil, s))
	}
	return "concat('" + strings.ReplaceAll(s, "'", `',"'",'`) + "')"
}
