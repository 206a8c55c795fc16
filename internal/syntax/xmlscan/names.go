package xmlscan

import (
	"fmt"
	"strings"
)

const (
	xmlSpace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsSpace = "http://www.w3.org/2000/xmlns/"
	cacheBits  = 9
	hashFactor = 0x9E3779B97F4A7C15
)

// name is a name as written. It is checked once, when first seen.
type name struct {
	key nameKey
	// endTag is the first 16 bytes of "name>", and endMask covers as many as it has.
	endTag, endMask [2]uint64
	raw, local      string
	prefix          *prefix
	declares        *prefix  // for xmlns and xmlns:p
	attlist         *attlist // what the DTD says of this element's attributes
	id              uint32
	lastTag         int64 // the number of the last tag that had it as an attribute, to find one given twice
}

// prefix holds a prefix's binding at the scanner's position.
type prefix struct {
	text string
	uri  *uri // nil when unbound
}

type uri struct {
	text string
	id   uint32
}

// declaration is a namespace declaration in scope.
type declaration struct {
	prefix   *prefix
	uri      *uri
	shadowed *uri // what the prefix was bound to before
	path     uint32
}

// pathDetail is what the scanner knows of a path besides its Path.
type pathDetail struct {
	text      uint32 // the path of its text; 0 until it has had some
	needed    bool   // see Options.Keep
	dropsText bool   // the path of its text is known, and not needed
	next      [2]expectedAttribute
}

// names interns names, namespaces and paths. All but the paths may be kept from
// earlier documents.
type names struct {
	paths     []Path
	details   []pathDetail // by path
	scope     []declaration
	tagNumber int64 // counts the tags with attributes, for name.lastTag
	levels    int   // the sum of the element paths' depths

	byRaw    map[string]*name
	prefixes map[string]*prefix
	uris     map[string]*uri
	table    pathTable
	unnamed  *name
	noSpace  *uri

	nameCache [1 << cacheBits][2]*name // in front of byRaw: the last two names of each slot

	nameBytes         int // of all the names and namespaces
	oldNames, oldURIs int // how many earlier documents left
}

func (n *names) beginDocument() {
	n.paths, n.details, n.levels = append(n.paths[:0], Path{}), append(n.details[:0], pathDetail{}), 0
	n.table.reset()
	if n.table.document > 1 {
		n.oldNames, n.oldURIs = len(n.byRaw), len(n.uris)
	}
}

func (n *names) initNames() {
	n.byRaw = map[string]*name{}
	n.prefixes, n.uris = map[string]*prefix{}, map[string]*uri{}
	n.noSpace = n.uri(nil)
	n.prefix("").uri = n.noSpace
	n.prefix("xml").uri = n.uri([]byte(xmlSpace))
	n.unnamed = &name{key: nameKey{size: -1}, prefix: n.prefix("")}
	for i := range n.nameCache {
		n.nameCache[i] = [2]*name{n.unnamed, n.unnamed}
	}
}

func (n *names) prefix(text string) *prefix {
	p := n.prefixes[text]
	if p == nil {
		p = &prefix{text: text}
		n.prefixes[text] = p
	}
	return p
}

func (n *names) uri(text []byte) *uri {
	u := n.uris[string(text)]
	if u == nil {
		u = &uri{string(text), uint32(len(n.uris))}
		n.nameBytes += len(text)
		n.uris[u.text] = u
	}
	return u
}

// A nameKey is a name's length and its first and last eight bytes, which is the whole
// of most names.
type nameKey struct {
	first, last uint64
	size        int
}

func nameKeyAt(b []byte, at, end int) nameKey {
	if size := end - at; size < wordSize {
		word := wordAt(b, at) & (1<<(8*size&63) - 1)
		return nameKey{word, word, size}
	}
	return nameKey{wordAt(b, at), wordAt(b, end-wordSize), end - at}
}

func (k nameKey) slot() uint64 { return (k.first + k.last>>3) * hashFactor >> (64 - cacheBits) }

func (n *name) setWords() {
	b := []byte(n.raw + ">" + padding)
	n.key = nameKeyAt(b, 0, len(n.raw))
	for i := range n.endTag {
		n.endMask[i] = 1<<(8*max(0, len(n.raw)+1-i*wordSize)) - 1
		n.endTag[i] = wordAt(b, i*wordSize) & n.endMask[i]
	}
}

// is reports whether n is the name that has a key and ends at an offset.
func (n *name) is(key nameKey, b []byte, end int) bool {
	return n.key == key && (key.size <= 2*wordSize || n.raw == string(b[end-key.size:end]))
}

// qualifiedName reads the name at an offset; want describes it in errors. If the
// bytes up to the next delimiter are a known name, they need no checking.
func (s *scanner) qualifiedName(at int, want string) (*name, int, error) {
	b := s.buf
	end := nextDelimiter(b, at)
	key := nameKeyAt(b, at, end)
	for _, n := range &s.nameCache[key.slot()] {
		if n.is(key, b, end) {
			return n, end, nil
		}
	}
	end = skipNameChars(b, at)
	n := s.byRaw[string(b[at:end])]
	if n == nil {
		if !isNameStart(firstRune(b[at:])) {
			return nil, 0, s.unexpected(at, want)
		}
		var err error
		if n, err = s.newName(string(b[at:end]), at); err != nil {
			return nil, 0, err
		}
	}
	cached := &s.nameCache[n.key.slot()]
	cached[0], cached[1] = n, cached[0]
	return n, end, nil
}

func (s *scanner) newName(raw string, at int) (*name, error) {
	before, local, found := strings.Cut(raw, ":")
	if !found {
		before, local = "", raw
	} else if before == "" || !IsName(local) || strings.Contains(local, ":") {
		return nil, s.fail(at, "%q is not a valid name with namespaces: a colon may only join a prefix to a name", raw)
	}
	if len(s.byRaw)-s.oldNames >= s.Limits.Paths {
		return nil, s.failPaths()
	}
	n := &name{raw: raw, local: local, prefix: s.prefix(before), id: uint32(len(s.byRaw) + 1)}
	n.setWords()
	if raw == "xmlns" {
		n.declares = s.prefix("")
	} else if before == "xmlns" {
		n.declares = s.prefix(local)
	}
	s.byRaw[raw] = n
	s.nameBytes += len(raw)
	return n, nil
}

// path returns the code of a child of parent.
func (s *scanner) path(parent uint32, kind Kind, n *name, u *uri) (uint32, error) {
	key := pathKey{parent, n.id, u.id, uint32(kind)}
	slot := s.table.find(key)
	if slot.document == s.table.document {
		return slot.path, nil
	}
	path, err := s.addPath(parent, kind, n, u)
	if err == nil {
		s.table.fill(slot, key, path)
	}
	return path, err
}

func (s *scanner) addPath(parent uint32, kind Kind, n *name, u *uri) (uint32, error) {
	if len(s.paths) > s.Limits.Paths {
		return 0, s.failPaths()
	}
	p := Path{Parent: parent, Kind: kind, Space: u.text, Prefix: n.prefix.text, Local: n.local}
	switch kind {
	case Element:
		s.levels += len(s.open)
		if s.levels/LevelsPerPath > s.Limits.Paths {
			return 0, s.fail(s.pos, "%v", ErrLevels(s.Limits.Paths))
		}
	case Namespace:
		p.Prefix, p.Local = "", n.declares.text
	case Attribute:
		p.ID = n.raw == "xml:id" || s.open[len(s.open)-1].name.attlist.isID(n)
	}
	s.paths, s.details = append(s.paths, p), append(s.details, pathDetail{needed: s.Keep == nil || s.Keep(p)})
	return uint32(len(s.paths) - 1), nil
}

// LevelsPerPath bounds the mean depth of paths at the limit on their number,
// since an exact interval has digits for every level.
const LevelsPerPath = 32

// ErrLevels is the refusal of paths that are too many and too deep together.
func ErrLevels(limit int) error {
	return fmt.Errorf("the document's paths have more steps in all than %d times the paths limit of %d", LevelsPerPath, limit)
}

func (s *scanner) failPaths() error {
	return s.fail(s.pos, "the document has more distinct paths than the paths limit of %d", s.Limits.Paths)
}

// declare brings a namespace declaration into scope.
func (s *scanner) declare(n *name, value []byte) error {
	p := n.declares
	if len(s.uris)-s.oldURIs >= s.Limits.Paths {
		return s.failPaths()
	}
	u := s.uri(value)
	switch {
	case p.text == "xmlns" || u.text == xmlnsSpace:
		return s.fail(s.pos, "the xmlns prefix and its namespace cannot be declared")
	case (p.text == "xml") != (u.text == xmlSpace):
		return s.fail(s.pos, "the xml prefix and %s go only with each other", xmlSpace)
	case p.text != "" && u.text == "":
		return s.fail(s.pos, "the prefix %q cannot be bound to an empty namespace", p.text)
	}
	s.scope = append(s.scope, declaration{prefix: p, uri: u, shadowed: p.uri})
	p.uri = u
	return nil
}

// restoreScope undoes the declarations from the given length of scope on.
func (n *names) restoreScope(scope int) {
	for i := len(n.scope) - 1; i >= scope; i-- {
		n.scope[i].prefix.uri = n.scope[i].shadowed
	}
	n.scope = n.scope[:scope]
}
