package sqit

import (
	"hash/maphash"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
)

// A knownPath is a path that some document has had, with what the index has worked
// out about it.
type knownPath struct {
	pathKey
	next     *knownPath // the path after it in the last document, which is tried first
	sameHash *knownPath
	hash     uint64
	interval interval
	tags     tagSet // its own and its ancestors'
	depth    int

	version    uint64     // of the component table when the rest was worked out
	components []int32    // the IDs of those that end here
	valued     []reader   // those of them whose values are tested
	readings   readingSet // how
	queries    []*query   // those with a pattern without conditions that selects it
}

// A reader is a component whose values are tested. It repeats what each document asks
// of the component, which would otherwise cost two misses of the processor's cache.
type reader struct {
	interval interval
	readings readingSet
	values   *valueUse
}

// A pathKey tells a path from all others. Prefixes make no difference to a query.
type pathKey struct {
	parent       *knownPath
	kind         codec.Kind
	space, local string
}

// knownPaths are the paths of earlier documents.
type knownPaths struct {
	root   *knownPath
	byHash map[uint64]*knownPath
	names  map[string]string // one copy of each, so that no document's memory is held
	bytes  int               // about what all this takes
}

// The memory that known paths may take, for the index and for each of its queries.
// Beyond that all are forgotten, and those that still occur are learnt again.
const (
	pathBytes         = 8 << 20
	pathBytesPerQuery = 256
)

func (k *knownPaths) forget() {
	root := &knownPath{interval: rootInterval}
	*k = knownPaths{root: root, byHash: map[uint64]*knownPath{}, names: map[string]string{}}
}

// find returns the known path for one of a document, given those for its parent and
// for the path before it.
func (k *knownPaths) find(p *codec.Path, parent, previous *knownPath) *knownPath {
	if previous.next != nil && previous.next.is(p, parent) {
		return previous.next
	}
	hash := mix(parent.hash+uint64(p.Kind), maphash.String(hashSeed, p.Local))
	if p.Space != "" {
		hash = mix(hash, maphash.String(hashSeed, p.Space))
	}
	known := k.byHash[hash]
	for known != nil && !known.is(p, parent) {
		known = known.sameHash
	}
	if known == nil {
		const perPath = 240 // with its entry in the map
		t := tagOf(p.Kind, p.Local)
		known = &knownPath{
			pathKey:  pathKey{parent, p.Kind, k.name(p.Space), k.name(p.Local)},
			interval: parent.interval.child(t), tags: parent.tags.with(t), depth: parent.depth + 1,
			hash: hash, sameHash: k.byHash[hash],
		}
		k.byHash[hash] = known
		k.bytes += perPath
	}
	previous.next = known
	return known
}

func (k *pathKey) is(p *codec.Path, parent *knownPath) bool {
	return k.parent == parent && k.kind == p.Kind && k.local == p.Local && k.space == p.Space
}

func (k *knownPaths) name(text string) string {
	const perName = 64
	if text == "" {
		return ""
	}
	kept, ok := k.names[text]
	if !ok {
		kept = strings.Clone(text)
		k.names[kept] = kept
		k.bytes += perName + len(kept)
	}
	return kept
}

func (p *knownPath) listBytes() int {
	return 4*cap(p.components) + 24*cap(p.valued) + 8*cap(p.queries)
}

// learnPaths finds the known path for each of a document's, and brings it up to date.
// It reports false if that takes too much work or memory.
func (s *streamIndex) learnPaths(m *matcher, room int) bool {
	if s.known.bytes > room {
		s.known.forget()
	}
	s.present = resize(s.present, len(m.paths))
	m.listWhole()
	known := s.known.root
	for id := range m.paths {
		if p := &m.paths[id]; id > 0 {
			known = s.known.find(p, s.present[p.Parent], known)
		}
		s.present[id], m.labels = known, append(m.labels, labelOf(known.kind, known.interval.last()))
		if known.version != s.components.version && !s.update(m, known) {
			return false
		}
		if s.known.bytes > 2*room {
			s.known.forget()
			return false
		}
	}
	return true
}

// update works out what ends at a path that is new, or that has not occurred since
// the queries changed. It reports false, and changes nothing, if the work runs out.
func (s *streamIndex) update(m *matcher, p *knownPath) bool {
	s.ending = s.components.appendEnding(s.ending[:0], p)
	if !m.spend(len(s.ending) + p.depth) {
		return false
	}
	before := p.listBytes()
	if slices.ContainsFunc(s.ending, func(c *component) bool { return c.lastAdded > p.version }) {
		queries, ok := s.selecting(m, p, s.ending)
		if !ok {
			return false
		}
		p.queries = queries
	} else {
		p.queries = slices.DeleteFunc(p.queries, func(q *query) bool { return q.deleted })
	}
	clear(p.valued)
	p.components, p.valued, p.readings = slices.Grow(p.components[:0], len(s.ending)), p.valued[:0], 0
	for _, c := range s.ending {
		if int(c.uses) > len(c.plain) { // a pattern with conditions needs it
			p.components = append(p.components, c.id)
		}
		if c.values != nil {
			p.valued, p.readings = append(p.valued, reader{c.interval, c.values.readings, c.values}), p.readings|c.values.readings
		}
	}
	p.version = s.components.version
	s.known.bytes += p.listBytes() - before
	return true
}
