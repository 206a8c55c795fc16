package xquery

import (
	"bytes"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/query/eval"
)

// A Document is a member of a collection. It is read when a query first looks
// inside it, and again if it has since been dropped from memory.
type Document struct {
	Name   string // for document-name()
	Origin string // for errors
	Number uint64 // in its channel, or 0
	// Time returns when it was published, or the zero time. It may be nil.
	Time func() (time.Time, error)
	// Read is called for one document at a time, and for several documents at once.
	// Its error must name the document.
	Read func() (*codec.Document, error)
}

// Tree is a document, or a constructed node, as one evaluation sees it. An item
// refers to a node by its tree and its number, so the document itself can leave
// memory while items from it are in use.
type Tree struct {
	// Origin, if set, names the document that a node is in, for errors.
	Origin func(codec.Node) string

	rank   int             // among the trees, in document order
	doc    *codec.Document // nil while it is not in memory
	walker *eval.Evaluator

	// A constructed node is kept as XML. Most are only written out, so that is
	// parsed when a query first looks inside. An attribute, text or comment is
	// wrapped in an element, and top is the outermost node that a query may see.
	xml []byte
	top codec.Node

	source *source
}

// source is the state of reading a Document.
type source struct {
	Document
	size    int          // when it was first read; 0 until then
	next    *Tree        // the document that is likely to be needed after this one
	pending chan reading // not nil while it is being read ahead
}

type reading struct {
	doc *codec.Document
	err error
}

// Node returns a node of the tree as an item.
func (t *Tree) Node(n codec.Node) Item { return Item{tree: t, node: n} }

// The top nodes of constructed trees.
const (
	constructedElement = 1
	constructedLeaf    = 2
)

func (it Item) isConstructedElement() bool {
	return it.tree.top == constructedElement && it.node == constructedElement
}

// origin names the document that an item came from, or returns "".
func (it Item) origin() string {
	switch t := it.tree; {
	case t != nil && t.source != nil:
		return t.source.Origin
	case t != nil && t.Origin != nil:
		return t.Origin(it.node)
	}
	return ""
}

// Documents are kept in two caches. Most queries pass over a collection once, so a
// document that was read for the first time stays only among the few most recent.
// One that had to be read again goes to a larger cache, in case of further passes.
const (
	recentBytes = 16 << 20
	// minRecent documents stay whatever their size, so that two can be compared.
	minRecent = 2
	// DefaultCache is the default for Evaluator.CacheBytes.
	DefaultCache = 512 << 20
)

type documentCache = cache.Cache[*Tree, struct{}]

// AddCollection gives collection() a name and its documents.
func (ev *Evaluator) AddCollection(name string, documents []Document) {
	items := make([]Item, len(documents))
	for i, d := range documents {
		items[i] = ev.newTree(&Tree{source: &source{Document: d}}).Node(0)
	}
	ev.allow(len(items) * itemBytes)
	ev.collections[name] = items
}

// Open makes the nodes of a document that is in memory usable.
func (ev *Evaluator) Open(doc *codec.Document) *Tree {
	ev.allow(doc.Size())
	ev.opened = append(ev.opened, doc)
	return ev.newTree(&Tree{doc: doc})
}

// Given returns an element that is in no document, as Open does for a document.
func (ev *Evaluator) Given(xml []byte) Item {
	ev.allow(len(xml) + itemBytes)
	return ev.constructed(xml, constructedElement)
}

func (ev *Evaluator) constructed(xml []byte, top codec.Node) Item {
	return ev.newTree(&Tree{xml: xml, top: top}).Node(top)
}

func (ev *Evaluator) newTree(t *Tree) *Tree {
	ev.trees++
	t.rank = ev.trees
	return t
}

// document returns a tree's document, which it reads if need be.
func (ev *Evaluator) document(t *Tree) *codec.Document {
	switch {
	case t.doc != nil:
	case t.source != nil:
		ev.load(t)
	default:
		ev.parseConstructed(t)
	}
	return t.doc
}

// walker returns the XPath engine for a tree.
func (ev *Evaluator) walker(t *Tree) *eval.Evaluator {
	if t.walker == nil {
		t.walker = eval.New(ev.document(t), 0)
	}
	return t.walker
}

func (ev *Evaluator) pathOf(it Item) *codec.Path {
	doc := ev.document(it.tree)
	return &doc.Paths()[doc.Tree().Path(it.node)]
}

func (ev *Evaluator) parseConstructed(t *Tree) {
	ev.spend(int64(256 + len(t.xml)))
	doc, err := codec.Read(bytes.NewReader(t.xml), codec.Options{})
	if err != nil {
		fail("a constructed element: %w", err)
	}
	t.doc = doc
	ev.recent.Put(t, struct{}{}, Memory(doc))
}

func (ev *Evaluator) load(t *Tree) {
	s := t.source
	ev.check()
	for ahead, i := s.next, 1; ahead != nil && i < ev.Readers; ahead, i = ahead.source.next, i+1 {
		ev.startReading(ahead)
	}
	var r reading
	if s.pending != nil {
		r, s.pending = <-s.pending, nil
		delete(ev.reading, t)
	} else {
		r.doc, r.err = s.Read()
	}
	if r.err != nil {
		abort("%w", r.err)
	}
	t.doc = r.doc
	size, memory := r.doc.Size()+1, Memory(r.doc)
	if s.size == 0 {
		s.size = size
		ev.allow(size)
		if ev.OnRead != nil {
			ev.OnRead(r.doc)
		}
		ev.recent.Put(t, struct{}{}, memory)
		return
	}
	if size != s.size {
		abort("%s changed while the query ran", s.Origin)
	}
	ev.spend(int64(size))
	// When the larger cache is full, nothing is dropped for the newcomer. A pass
	// would need what was dropped before it needs the newcomer again.
	if ev.reread.Bytes()+memory <= ev.CacheBytes {
		ev.reread.Limit = ev.CacheBytes
		ev.reread.Put(t, struct{}{}, memory)
	} else {
		ev.recent.Put(t, struct{}{}, memory)
	}
}

func (ev *Evaluator) startReading(t *Tree) {
	s := t.source
	if t.doc != nil || s.pending != nil || len(ev.reading) > ev.Readers {
		return
	}
	done := make(chan reading, 1)
	s.pending, ev.reading[t] = done, true
	go func() {
		doc, err := s.Read()
		if err == nil {
			doc.Tree()
		}
		done <- reading{doc, err}
	}()
}

// willVisit notes the order in which items are about to be used, so that reading
// one of their documents also starts reading the next few.
func willVisit(items []Item) {
	var last *Tree
	for i := range items {
		if t := items[i].tree; t != last && items[i].typ == node && t.source != nil {
			if last != nil {
				last.source.next = t
			}
			last, t.source.next = t, nil
		}
	}
}

// unload drops a tree's document from memory.
func (ev *Evaluator) unload(t *Tree, _ struct{}) {
	checkIntact(t)
	t.doc, t.walker = nil, nil
}

// checkIntact fails if a value that was read from a .twc file was damaged.
func checkIntact(t *Tree) {
	if err := t.doc.Err(); err != nil {
		abort("%s: %w", t.Node(0).origin(), err)
	}
}

// Memory estimates the bytes that a document takes while it is being queried.
func Memory(doc *codec.Document) (size int64) {
	const perNode = 16 // in its tree
	for _, b := range doc.Blocks() {
		size += int64(b.Memory())
	}
	return size + perNode*int64(doc.Tree().Len())
}
