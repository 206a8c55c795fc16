package schema

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A Mapping names local copies of the files that a schema refers to by URL, since
// nothing is ever fetched. The zero value maps nothing.
type Mapping struct {
	entries  []mappingEntry
	catalogs []string // those that have been read
}

// A mappingEntry's target is an absolute path with slashes.
type mappingEntry struct {
	match       matchKind
	key, target string
}

// A matchKind is how a URL is compared with a key. The kinds are in order of precedence.
type matchKind uint8

const (
	wholeURL  matchKind = iota
	urlPrefix           // the rest of the URL is added to the target
	urlSuffix
)

// Add maps a URL to a file, or all that starts with the URL to what is in a folder.
func (m *Mapping) Add(location, local string) error {
	info, err := os.Stat(local)
	if err != nil {
		return err
	} else if local, err = filepath.Abs(local); err != nil {
		return err
	}
	e := mappingEntry{wholeURL, location, filepath.ToSlash(local)}
	if info.IsDir() {
		e = mappingEntry{urlPrefix, strings.TrimSuffix(location, "/") + "/", e.target + "/"}
	}
	m.entries = append(m.entries, e)
	return nil
}

// locate prefers a whole URL to a part, and a longer part to a shorter.
func (m *Mapping) locate(location string) (name string, ok bool) {
	var best mappingEntry
	for _, e := range m.entries {
		matches := e.key == location || e.match == urlPrefix && strings.HasPrefix(location, e.key) || e.match == urlSuffix && strings.HasSuffix(location, e.key)
		if matches && (!ok || cmp.Or(cmp.Compare(e.match, best.match), len(best.key)-len(e.key)) < 0) {
			best, ok = e, true
		}
	}
	if !ok || best.match != urlPrefix {
		return best.target, ok
	}
	// The schema's author chose the rest, so it must not lead out of the folder.
	rest, err := url.PathUnescape(location[len(best.key):])
	if err != nil || slices.Contains(strings.Split(rest, "/"), "..") || strings.Contains(rest, `\`) {
		return "", false
	}
	return path.Clean(best.target + rest), true
}

const catalogSpace = "urn:oasis:names:tc:entity:xmlns:xml:catalog"

// catalogEntry returns, for an element of an XML catalog, how it matches and the
// attributes with its key and its target.
func catalogEntry(element string) (match matchKind, key, target string) {
	switch element {
	case "system":
		return wholeURL, "systemId", "uri"
	case "uri":
		return wholeURL, "name", "uri"
	case "public": // some catalogs list a namespace so
		return wholeURL, "publicId", "uri"
	case "rewriteSystem":
		return urlPrefix, "systemIdStartString", "rewritePrefix"
	case "rewriteURI":
		return urlPrefix, "uriStartString", "rewritePrefix"
	case "systemSuffix":
		return urlSuffix, "systemIdSuffix", "uri"
	case "uriSuffix":
		return urlSuffix, "uriSuffix", "uri"
	}
	return 0, "", ""
}

// AddCatalog adds the entries of an OASIS XML catalog, and of those that it names.
// Entries that lead to another URL and not to a file are passed over.
func (m *Mapping) AddCatalog(file string) error {
	file, err := filepath.Abs(file)
	if err != nil || slices.Contains(m.catalogs, file) {
		return err
	} else if m.catalogs = append(m.catalogs, file); len(m.catalogs) > maxFiles {
		return fmt.Errorf("more than %d XML catalogs name one another", maxFiles)
	}
	data, err := readRegular(file)
	if err != nil {
		return err
	}
	next, err := m.readCatalog(data, &url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(file), "/")})
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	for _, name := range next {
		if err := m.AddCatalog(name); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (m *Mapping) readCatalog(data []byte, base *url.URL) (next []string, err error) {
	text, err := xmlscan.ToUTF8(data)
	if err != nil {
		return nil, err
	}
	d := xml.NewDecoder(strings.NewReader(text))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for bases := []*url.URL{base}; ; { // one for each open element, which xml:base may change
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return nil, errors.New("it is not an XML catalog")
		} else if err != nil {
			return nil, err
		}
		switch t := token.(type) {
		case xml.EndElement:
			if bases = bases[:len(bases)-1]; len(bases) == 1 {
				return next, nil
			}
		case xml.StartElement:
			if len(bases) == 1 && t.Name != (xml.Name{Space: catalogSpace, Local: "catalog"}) {
				return nil, fmt.Errorf("it is not an XML catalog: its root element is not {%s}catalog", catalogSpace)
			}
			attributes := map[string]string{}
			for _, a := range t.Attr {
				attributes[a.Name.Local] = a.Value
			}
			base, err := bases[len(bases)-1].Parse(attributes["base"])
			if err != nil {
				return nil, err
			}
			bases = append(bases, base)
			match, key, target := catalogEntry(t.Name.Local)
			if name, isFile := localFile(base, attributes["catalog"]); isFile { // nextCatalog, or one that delegates
				next = append(next, name)
			} else if name, isFile := localFile(base, attributes[target]); isFile && attributes[key] != "" {
				m.entries = append(m.entries, mappingEntry{match, attributes[key], name})
			}
		}
	}
}

// localFile returns the path that a reference in a catalog stands for.
func localFile(base *url.URL, reference string) (name string, ok bool) {
	u, err := base.Parse(reference)
	if err != nil || reference == "" || u.Scheme != "file" || u.Host != "" && u.Host != "localhost" {
		return "", false
	} else if rest := strings.TrimPrefix(u.Path, "/"); filepath.VolumeName(rest) != "" {
		return rest, true
	}
	return u.Path, true
}

// Catalog returns an XML catalog of the bundle's Locations, for the folder with its files.
func (b *Bundle) Catalog() []byte {
	var out bytes.Buffer
	escaped := func(s string) string {
		var text strings.Builder
		_ = xml.EscapeText(&text, []byte(s)) // a Builder does not fail
		return text.String()
	}
	fmt.Fprintf(&out, "<catalog xmlns=%q>\n", catalogSpace)
	for _, location := range slices.Sorted(maps.Keys(b.Locations)) {
		if name := b.Locations[location]; b.Files[name] != nil {
			fmt.Fprintf(&out, "  <uri name=\"%s\" uri=\"%s\"/>\n", escaped(location), escaped((&url.URL{Path: name}).String()))
		}
	}
	return append(out.Bytes(), "</catalog>\n"...)
}
