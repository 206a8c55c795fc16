package schema

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

const (
	maxExpansion = 64 << 20
	punctuation  = "()|,?*+>[]"
)

type entity struct {
	text, system, file string
	loaded             bool // text has the file's
}

// input is the DTD, or an entity within it.
type input struct {
	text, rest, file string // file is empty for an internal entity
}

// lexer splits a DTD into tokens, expanding parameter entities as it meets them.
// After an error it gives only empty tokens.
type lexer struct {
	files
	inputs   []input
	folders  []string // where entities may lie: the DTD's own, and those of mapped files
	entities map[string]entity
	expanded int
	token    string
	err      error
}

// file returns the innermost input that is a file.
func (l *lexer) file() input {
	i := len(l.inputs) - 1
	for l.inputs[i].file == "" {
		i--
	}
	return l.inputs[i]
}

func (l *lexer) fail(format string, args ...any) {
	if in := l.file(); l.err == nil {
		line := 1 + strings.Count(in.text[:len(in.text)-len(in.rest)], "\n")
		l.err = fmt.Errorf("%s:%d: %s", path.Base(in.file), line, fmt.Sprintf(format, args...))
	}
	l.token = ""
}

// take returns the current token and moves on.
func (l *lexer) take() string {
	taken := l.token
	for l.token = ""; l.err == nil && l.token == ""; {
		in := &l.inputs[len(l.inputs)-1]
		if in.rest = strings.TrimLeft(in.rest, " \t\r\n"); in.rest != "" {
			l.scan(in)
		} else if len(l.inputs) == 1 {
			break
		} else {
			l.inputs = l.inputs[:len(l.inputs)-1]
		}
	}
	return taken
}

func (l *lexer) scan(in *input) {
	size := 1
	switch c := in.rest[0]; {
	case strings.HasPrefix(in.rest, "<!--"):
		l.skipTo(in, "-->")
		return
	case strings.HasPrefix(in.rest, "<?"):
		l.skipTo(in, "?>")
		return
	case c == '"' || c == '\'':
		if size = strings.IndexByte(in.rest[1:], c) + 2; size == 1 {
			l.fail("a quote is not closed")
			return
		}
	case c == '%' && len(in.rest) > 1 && in.rest[1] > ' ':
		name, rest, _ := strings.Cut(in.rest[1:], ";")
		in.rest = rest
		if e, ok := l.resolve(name); ok {
			l.inputs = append(l.inputs, input{e.text, e.text, e.file})
		}
		return
	case !strings.ContainsRune(punctuation, rune(c)):
		if size = strings.IndexAny(in.rest[1:], punctuation+" \t\r\n%\"'") + 1; size == 0 {
			size = len(in.rest)
		}
	}
	l.token, in.rest = in.rest[:size], in.rest[size:]
}

func (l *lexer) skipTo(in *input, end string) {
	_, rest, ok := strings.Cut(in.rest, end)
	if !ok {
		l.fail("%q is missing", end)
	}
	in.rest = rest
}

// resolve gives an entity's text. An external one must be a file in the DTD's
// folder or below, unless a mapping names a file for it.
func (l *lexer) resolve(name string) (entity, bool) {
	e, ok := l.entities[name]
	if !ok {
		l.fail("the entity %%%.40s; is not declared", name)
	} else if e.file != "" && !e.loaded {
		allowed := isLocal(e.system) && slices.ContainsFunc(l.folders, func(folder string) bool { return isBelow(e.file, folder) })
		if !allowed {
			if e.file, allowed = l.locate(e.system); allowed {
				l.folders = append(l.folders, path.Dir(e.file))
			}
		}
		if !allowed {
			l.fail("the entity %%%.40s; is not a file beside the DTD: %.200q", name, e.system)
		} else if text, err := l.read.text(e.file); err != nil {
			l.fail("the entity %%%.40s; is not a file beside the DTD: %v", name, err)
		} else {
			e.text, e.loaded = text, true
			l.entities[name] = e
		}
	}
	if l.expanded += len(e.text) + 16; l.expanded > maxExpansion || len(l.inputs) > maxNesting {
		l.fail("entities expand too far at %%%.40s;", name)
	}
	return e, l.err == nil
}

func isBelow(file, folder string) bool {
	return !strings.HasPrefix(file, "../") && (folder == "." || strings.HasPrefix(file, strings.TrimSuffix(folder, "/")+"/"))
}

// substitute expands the references in an entity's value.
func (l *lexer) substitute(value string) string {
	var out strings.Builder
	for l.err == nil {
		before, after, found := strings.Cut(value, "%")
		if out.WriteString(before); !found {
			break
		}
		var name string
		name, value, _ = strings.Cut(after, ";")
		e, _ := l.resolve(name)
		out.WriteString(e.text)
	}
	return out.String()
}
