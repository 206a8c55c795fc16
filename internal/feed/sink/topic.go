package sink

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/record"
)

// A topic is a pattern such as alerts/{severity}/{key}. Its parts are by turns
// text and the name of a value: a field, or else key, channel or query.
type topic struct {
	parts  []string
	fields []fields.Field
}

const (
	// maxTopicValue bounds one value in a topic, and maxTopicParts their number,
	// so that no document makes a topic longer than MQTT's 65,535 bytes.
	maxTopicValue = 512
	maxTopicParts = 64
	maxTopicText  = 16 << 10
)

func parseTopic(pattern string, known []fields.Field) (topic, error) {
	t := topic{fields: known}
	if pattern == "" {
		return t, errors.New("it needs a topic after the host, as in mqtt://HOST/alerts")
	}
	for rest, more := pattern, true; more; {
		var text, name string
		text, rest, more = strings.Cut(rest, "{")
		if strings.ContainsAny(text, "+#}") || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			return t, fmt.Errorf("the topic %.200q may hold no +, #, stray } or control character", pattern)
		}
		if t.parts = append(t.parts, text); !more {
			break
		}
		if name, rest, more = strings.Cut(rest, "}"); !more {
			return t, fmt.Errorf("the topic %.200q has a { without its }", pattern)
		}
		if t.field(name) < 0 && name != "key" && name != "channel" && name != "query" {
			return t, fmt.Errorf("the topic has {%.80s}, which is not key, channel, query or the name of a --field", name)
		}
		t.parts = append(t.parts, name)
	}
	if len(t.parts) > maxTopicParts || len(pattern) > maxTopicText {
		return t, errors.New("the topic is too long")
	}
	return t, nil
}

func (t topic) field(name string) int {
	return slices.IndexFunc(t.fields, func(f fields.Field) bool { return f.Name == name })
}

// has reports whether the topic holds a value whose name passes a test.
func (t topic) has(test func(name string) bool) bool {
	for i := 1; i < len(t.parts); i += 2 {
		if test(t.parts[i]) {
			return true
		}
	}
	return false
}

func (t topic) hasKey() bool { return t.has(func(name string) bool { return name == "key" }) }

func (t topic) hasFields() bool { return t.has(func(name string) bool { return t.field(name) >= 0 }) }

// expand returns a record's topic, given the values of its fields.
func (t topic) expand(result Result, r record.Record, values []fields.Value) string {
	var name []byte
	for i, part := range t.parts {
		switch field := t.field(part); {
		case i%2 == 0:
			name = append(name, part...)
		case field >= 0:
			name = appendTopicValue(name, values[field].String())
		case part == "key":
			name = appendTopicValue(name, r.Key)
		case part == "channel":
			name = appendTopicValue(name, result.Label.Channel)
		default:
			name = strconv.AppendInt(name, int64(result.Label.Query), 10)
		}
	}
	if len(name) == 0 { // which is no topic
		return "%"
	}
	return string(name)
}

// appendTopicValue percent-encodes whatever means something in a topic, or that a
// broker refuses there. A long value is cut, and ends in a digest of all of it.
func appendTopicValue(name []byte, value string) []byte {
	start := len(name)
	for _, c := range value {
		if len(name)-start >= maxTopicValue {
			sum := sha256.Sum256([]byte(value))
			return fmt.Appendf(name, "~%x", sum[:16])
		}
		if unicode.IsPrint(c) && !strings.ContainsRune("/+#$%", c) {
			name = utf8.AppendRune(name, c)
			continue
		}
		for _, b := range []byte(string(c)) {
			name = fmt.Appendf(name, "%%%02X", b)
		}
	}
	return name
}
