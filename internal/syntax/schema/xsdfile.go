package schema

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// An xsdFile is one file as read into one target namespace.
type xsdFile struct {
	name, target string
	// chameleon is set for a file without a target namespace that took its
	// includer's. So do its references.
	chameleon bool
	top       *tag
}

// A tag is an element of an XSD file.
type tag struct {
	file     *xsdFile
	parent   *tag
	kind     string // the local name; empty outside the XSD namespace
	line     int
	attrs    map[string]string
	prefixes map[string]string
	children []*tag // without annotations
	// replaces is the definition that this one redefines.
	replaces *tag
}

func (t *tag) child(kinds ...string) *tag {
	for _, c := range t.children {
		if slices.Contains(kinds, c.kind) {
			return c
		}
	}
	return nil
}

func (t *tag) is(attr string) bool { return t.attrs[attr] == "true" || t.attrs[attr] == "1" }

func (t *tag) errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", path.Base(t.file.name), t.line, fmt.Sprintf(format, args...))
}

// scan reads the file's elements, and returns how many there are.
func (f *xsdFile) scan(data []byte) (int, error) {
	var lines []int
	options := xmlscan.Options{
		Limits: xmlscan.Limits{Size: MaxBytes, Node: MaxBytes, Depth: maxNesting, Paths: 100_000, Expansion: 1 << 20},
		Batch:  xmlscan.DefaultBatch, Size: int64(len(data)),
		Element: func(line, _ int) { lines = append(lines, line) },
	}
	open, count := map[uint32]*tag{}, 0 // the latest element of each path
	err := xmlscan.Scan(bytes.NewReader(data), options, func(b *xmlscan.Batch) error {
		repeated, from := len(b.Since)-1, uint32(0)
		for i, token := range b.Tokens {
			p, value := &b.Paths[token], b.Values[from:b.Ends[i]]
			from = b.Ends[i]
			switch parent := open[p.Parent]; {
			case p.Kind == xmlscan.Element && repeated > 0:
				repeated--
			case p.Kind == xmlscan.Element:
				t := &tag{file: f, parent: parent, line: lines[count]}
				if open[token], count = t, count+1; count > maxParts {
					return errTooLarge
				} else if p.Space == xsdSpace {
					t.kind = p.Local
				}
				if parent == nil {
					f.top = t
				} else if t.kind != "" && t.kind != "annotation" {
					parent.children = append(parent.children, t)
				}
			case p.Kind == xmlscan.Attribute && p.Space == "":
				parent.attrs = with(parent.attrs, p.Local, strings.TrimSpace(string(value)))
			case p.Kind == xmlscan.Namespace:
				parent.prefixes = with(parent.prefixes, p.Local, string(value))
			}
		}
		return nil
	})
	if err != nil {
		if count == 0 && bytes.Contains(data, []byte("<!DOCTYPE")) {
			err = fmt.Errorf("%w; a DTD has only the declarations, without <!DOCTYPE [ ]> around them", err)
		}
		return 0, fmt.Errorf("%s:%w", path.Base(f.name), err)
	} else if f.top.kind != "schema" {
		return 0, f.top.errorf("this is neither a DTD nor an XSD: its root element is not {%s}schema", xsdSpace)
	}
	return count, f.top.check(grammar())
}

func with(m map[string]string, key, value string) map[string]string {
	if m == nil {
		m = map[string]string{}
	}
	m[key] = value
	return m
}

// A symbol names a global definition. Simple and complex types share a kind.
type symbol struct {
	kind string
	Name
}

func symbolOf(t *tag) symbol {
	kind := t.kind
	if strings.HasSuffix(kind, "Type") {
		kind = "type"
	}
	return symbol{kind, Name{Space: t.file.target, Local: t.attrs["name"]}}
}

// load reads a file and those that it names. From is the tag that named it.
func (c *compiler) load(name string, from *tag) error {
	includes := from != nil && from.kind != "import"
	f := &xsdFile{name: name}
	if target, ok := c.targets[name]; ok && (target != "" || !includes) && c.loaded[[2]string{name, target}] ||
		includes && c.loaded[[2]string{name, from.file.target}] {
		return nil
	}
	data, err := c.read(name)
	if err != nil {
		return err
	}
	count, err := f.scan(data)
	if c.bytes += len(data); err != nil {
		return err
	} else if !c.spend(count) || c.bytes > 2*MaxBytes {
		return errTooLarge
	}
	f.target = f.top.attrs["targetNamespace"]
	if c.targets[name] = f.target; includes && f.target == "" {
		f.target, f.chameleon = from.file.target, true
	} else if includes && f.target != from.file.target {
		return from.errorf("%s has another target namespace, so it must be imported", path.Base(name))
	}
	c.loaded[[2]string{name, f.target}], c.supplied[f.target] = true, true
	for _, t := range f.top.children {
		switch t.kind {
		case "include", "import", "redefine", "override":
			if err := c.follow(t); err != nil {
				return err
			}
		case "defaultOpenContent":
			return t.errorf("%s is not supported", t.kind)
		default:
			if s := symbolOf(t); c.globals[s] == nil {
				c.globals[s], c.symbols = t, append(c.symbols, s)
			}
		}
	}
	return nil
}

// follow loads the file that a tag names. Only an import can do without it.
func (c *compiler) follow(t *tag) error {
	location := t.attrs["schemaLocation"]
	if plain, err := url.PathUnescape(location); err == nil {
		location = plain
	}
	err := fs.ErrNotExist
	if isLocal(location) {
		err = c.load(path.Join(path.Dir(t.file.name), location), t)
	}
	// A mapping may know the file by its location or, for an import, by its namespace.
	for _, key := range []string{t.attrs["schemaLocation"], t.attrs["namespace"]} {
		if errors.Is(err, fs.ErrNotExist) && key != "" {
			if name, mapped := c.locate(key); mapped {
				err = c.load(name, t)
			}
		}
	}
	if absent := errors.Is(err, fs.ErrNotExist); absent && t.kind == "import" {
		c.Missing = append(c.Missing, t.attrs["namespace"])
	} else if absent {
		return t.errorf("%.200q is not among the schema's local files; --schema-map or --xml-catalog can name a copy", location)
	} else if err != nil {
		return err
	}
	for _, again := range t.children {
		s := symbolOf(again)
		if c.globals[s] == nil {
			return again.errorf("there is no %s to redefine", s.Name)
		} else if t.kind == "redefine" {
			again.replaces = c.globals[s]
		}
		c.globals[s] = again
	}
	return nil
}
