package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

const (
	// MaxBytes bounds the files of one schema together, and MaxEncoded their bundle.
	MaxBytes   = 16 << 20
	MaxEncoded = MaxBytes*4/3 + 1<<20
	maxFiles   = 1024

	bundleFormat = "twigcast schema 1"
	// mappedFormat is for a bundle with Locations, which release 1 would misread.
	mappedFormat = "twigcast schema 2"
)

// A reader gives a schema's files, by paths with slashes.
type reader func(name string) ([]byte, error)

// files is where a parser gets a schema's files.
type files struct {
	read reader
	// locate returns the file that stands for a URL, if there is one.
	locate func(location string) (name string, ok bool)
}

// text reads a file of a DTD, in whatever encoding.
func (read reader) text(name string) (string, error) {
	data, err := read(name)
	if err != nil {
		return "", err
	}
	text, err := xmlscan.ToUTF8(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path.Base(name), err)
	}
	return text, nil
}

// A Bundle is a schema with every file that it refers to. It is the form in which
// schemas are sent and stored, and reading it touches nothing else.
type Bundle struct {
	Format string            `json:"format"`
	Main   string            `json:"main"`
	Root   string            `json:"root,omitempty"` // the one root element, if chosen
	Files  map[string][]byte `json:"files"`
	// Locations has, for each URL in the schema that was mapped to a file, the file's name.
	Locations map[string]string `json:"locations,omitempty"`
}

// Decode reads an encoded bundle, or makes one of a DTD or XSD that stands alone.
func Decode(data []byte) (*Bundle, error) {
	if !isBundle(data) {
		name := "schema.dtd"
		if isXSD(data) {
			name = "schema.xsd"
		}
		return &Bundle{Format: bundleFormat, Main: name, Files: map[string][]byte{name: data}}, nil
	}
	var b Bundle
	if err := json.Unmarshal(data, &b); err != nil {
		return nil, fmt.Errorf("not a schema bundle: %w", err)
	} else if b.Format != bundleFormat && b.Format != mappedFormat {
		return nil, fmt.Errorf("the bundle's format is %.40q, and this version reads %q and %q", b.Format, bundleFormat, mappedFormat)
	}
	for name := range b.Files {
		if !fs.ValidPath(name) || name == "." || strings.ContainsAny(name, `\:`) {
			return nil, fmt.Errorf("the bundle's file name %.80q is not a plain relative path", name)
		}
	}
	return &b, nil
}

func isBundle(data []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) }

// Encode returns the bundle as JSON.
func (b *Bundle) Encode() []byte {
	data, _ := json.Marshal(b) // of strings and bytes
	return append(data, '\n')
}

// Parse reads the bundle's schema.
func (b *Bundle) Parse() (*Schema, error) {
	read := func(name string) ([]byte, error) {
		if data, ok := b.Files[name]; ok {
			return data, nil
		}
		return nil, fmt.Errorf("%.200q did not come with the schema: %w", name, fs.ErrNotExist)
	}
	locate := func(location string) (string, bool) {
		name, ok := b.Locations[location]
		return name, ok
	}
	return parse(files{read, locate}, b.Main, b.Root)
}

// Gather bundles a file with the local files that it includes and imports, and
// so finds any fault in them. The mapping's files stand in for URLs. The file may be
// a bundle already.
func (m *Mapping) Gather(file, root string) (*Bundle, error) {
	data, err := readRegular(file)
	if err != nil {
		return nil, err
	}
	if isBundle(data) {
		b, err := Decode(data)
		if err == nil && root != "" {
			b.Root = root
		}
		return b, err
	}
	if file, err = filepath.Abs(file); err != nil {
		return nil, err
	}
	main, contents, locations := filepath.ToSlash(file), map[string][]byte{}, map[string]string{}
	read := func(name string) ([]byte, error) {
		data, err := readRegular(filepath.FromSlash(name))
		if err == nil {
			contents[name] = data
		}
		return data, err
	}
	locate := func(location string) (string, bool) {
		name, ok := m.locate(location)
		if ok {
			locations[location] = name
		}
		return name, ok
	}
	if _, err := parse(files{read, locate}, main, root); err != nil {
		return nil, err
	}
	// Names keep only what lies below the folder that holds them all.
	top, _ := path.Split(main)
	for name := range contents {
		for !strings.HasPrefix(name, top) {
			top, _ = path.Split(strings.TrimSuffix(top, "/"))
		}
	}
	b := &Bundle{Format: bundleFormat, Main: main[len(top):], Root: root, Files: map[string][]byte{}}
	for name, data := range contents {
		b.Files[name[len(top):]] = data
	}
	for location, name := range locations {
		if contents[name] != nil {
			b.Format, b.Locations = mappedFormat, with(b.Locations, location, name[len(top):])
		}
	}
	return b, nil
}

func readRegular(name string) ([]byte, error) {
	if info, err := os.Stat(name); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", name)
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, MaxEncoded))
}

// Read reads a DTD or an XSD from a folder. Errors name the file and line. The
// root element's name may be empty.
func Read(folder fs.FS, name, root string) (*Schema, error) {
	read := func(name string) ([]byte, error) { return fs.ReadFile(folder, name) }
	return parse(files{read, new(Mapping).locate}, name, root)
}

// parse reads each file once, and within the limits on them all.
func parse(from files, name, root string) (*Schema, error) {
	contents, size, read := map[string][]byte{}, 0, from.read
	from.read = func(name string) (data []byte, err error) {
		if contents[name] == nil {
			if data, err = read(name); err != nil {
				return nil, err
			}
			contents[name], size = data, size+len(data)
		}
		if size > MaxBytes || len(contents) > maxFiles {
			return nil, errTooManyFiles
		}
		return contents[name], nil
	}
	data, err := from.read(name)
	if err != nil {
		return nil, err
	}
	if isXSD(data) {
		return parseXSD(from, name, root)
	}
	return parseDTD(from, name, root)
}

var errTooManyFiles = errors.New("a schema may have at most 1,024 files and 16 MiB")

// xmlStart matches what only a document can start with: a DOCTYPE or a start tag,
// after any comments and instructions.
var xmlStart = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(?:\s|<!--(?:[^-]|-[^-])*-->|<\?(?:[^?]|\?+[^?>])*\?+>)*<(?:!DOCTYPE|[^!?])`)
})

func isXSD(data []byte) bool {
	text, _ := xmlscan.ToUTF8(data) // either parser reports the error
	return xmlStart().MatchString(text)
}

// isLocal tells a relative path from a URL or an absolute path.
func isLocal(location string) bool {
	return location != "" && !strings.HasPrefix(location, "/") && !strings.ContainsAny(location, `:\`)
}
