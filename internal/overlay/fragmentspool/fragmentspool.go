// Package fragmentspool holds a result as packed fragments, outside memory, and reads
// it back one fragment at a time.
package fragmentspool

import (
	"cmp"
	"errors"
	"io"
	"iter"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/sqit"
)

// A Spool is the fragments of one slice. It is for one goroutine at a time.
type Spool struct {
	// Atoms are the result's items that are no stored nodes.
	Atoms []sqit.Atom

	limits codec.Limits
	kept   spool.Spool
	spans  map[int]spool.Span
	err    error
	// blocks, if set, gives the fragments in place of kept.
	blocks Blocks
}

// Blocks is a slice whose blocks are kept elsewhere.
type Blocks interface {
	Blocks() int
	Block(i int) (*codec.Block, error)
}

// Of returns a spool that takes such blocks as its fragments.
func Of(blocks Blocks, limits codec.Limits) *Spool { return &Spool{limits: limits, blocks: blocks} }

func (s *Spool) count() int {
	if s.blocks != nil {
		return s.blocks.Blocks()
	}
	return len(s.spans)
}

// New returns an empty spool, whose temporary file goes in dir.
func New(dir string, limits codec.Limits) *Spool {
	return &Spool{limits: limits, kept: spool.Spool{Frugal: true, Dir: dir}, spans: map[int]spool.Span{}}
}

// Keep adds a packed fragment. They may come in any order, and are numbered from 0.
func (s *Spool) Keep(number int, packed []byte) (err error) {
	s.spans[number], err = s.kept.Add(packed)
	return err
}

// Close gives the fragments up, and returns any error that Items or Count met.
func (s *Spool) Close() error {
	s.kept.Close()
	return s.err
}

func (s *Spool) open(number int) (*codec.Block, error) {
	if number >= s.count() {
		return nil, errors.New("a node goes on beyond the last fragment")
	} else if s.blocks != nil {
		return s.blocks.Block(number)
	}
	packed, err := s.kept.Bytes(s.spans[number])
	if err != nil {
		return nil, err
	}
	return codec.Unpack(packed, nil, s.limits)
}

// A Stretch is some consecutive items of a result, as nodes of one fragment.
// Either all are whole there, or it is a single node that goes on in later ones.
type Stretch struct {
	Doc   *codec.Document
	Value sqit.Result

	spool    *Spool // set for a node that goes on
	fragment int
	node     codec.Node
}

// Whole reports whether Value's items are whole in Doc.
func (st Stretch) Whole() bool { return st.spool == nil }

func (st Stretch) rest() func() (*codec.Block, error) {
	return func() (*codec.Block, error) {
		st.fragment++
		return st.spool.open(st.fragment)
	}
}

// WriteXML writes a node that is not whole.
func (st Stretch) WriteXML(w io.Writer) error { return st.Doc.Tree().WriteXML(w, st.node, st.rest()) }

// WriteText writes the string value of a node that is not whole.
func (st Stretch) WriteText(w io.Writer) error { return st.Doc.Tree().WriteText(w, st.node, st.rest()) }

// Each visits the result in document order, until visit fails.
func (s *Spool) Each(visit func(Stretch) error) error {
	atoms, done := s.Atoms, 0
	for fragment := range s.count() {
		b, err := s.open(fragment)
		if err != nil {
			return err
		}
		doc, err := codec.Assemble([]*codec.Block{b}, s.limits)
		if err != nil {
			return err
		}
		tree, whole := doc.Tree(), []codec.Node(nil)
		flush := func() {
			if len(whole) > 0 && err == nil {
				err, whole = visit(Stretch{Doc: doc, Value: sqit.Result{Nodes: tree.Select(whole)}}), nil
			}
		}
		for _, n := range tree.Expand(doc.Marked()) {
			if tree.Resumed(n) {
				continue
			}
			for ; len(atoms) > 0 && atoms[0].After <= done && err == nil; atoms = atoms[1:] {
				if flush(); err == nil {
					err = visit(Stretch{Value: sqit.Result{Atoms: atoms[:1]}})
				}
			}
			if done++; !tree.Unfinished(n) {
				whole = append(whole, n)
			} else if flush(); err == nil {
				err = visit(Stretch{doc, sqit.Result{Nodes: tree.Select([]codec.Node{n})}, s, fragment, n})
			}
		}
		if flush(); err != nil {
			return err
		}
	}
	if len(atoms) == 0 {
		return nil
	}
	return visit(Stretch{Value: sqit.Result{Atoms: atoms}})
}

// Count returns the number of items.
func (s *Spool) Count() (count int) {
	s.err = cmp.Or(s.err, s.Each(func(st Stretch) error {
		count += st.Value.Count()
		return nil
	}))
	return count
}

var errStopped = errors.New("no more items are wanted")

// Items yields the result's items. It holds all the fragments of the one at hand.
func (s *Spool) Items() iter.Seq[sqit.Item] {
	return func(yield func(sqit.Item) bool) {
		err := s.Each(func(st Stretch) (err error) {
			if !st.Whole() {
				if st, err = st.Gather(); err != nil {
					return err
				}
			}
			for item := range st.Value.Items(st.Doc) {
				if !yield(item) {
					return errStopped
				}
			}
			return nil
		})
		if !errors.Is(err, errStopped) {
			s.err = cmp.Or(s.err, err)
		}
	}
}

// Gather makes a node whole.
func (st Stretch) Gather() (Stretch, error) {
	blocks, next := []*codec.Block{st.Doc.Blocks()[0]}, st.rest()
	err := st.Doc.Tree().WriteText(io.Discard, st.node, func() (*codec.Block, error) {
		b, err := next()
		blocks = append(blocks, b)
		return b, err
	})
	if err != nil {
		return Stretch{}, err
	}
	doc, err := codec.Assemble(blocks, st.spool.limits)
	if err != nil {
		return Stretch{}, err
	}
	return Stretch{Doc: doc, Value: sqit.Result{Nodes: doc.Tree().Select([]codec.Node{st.node})}}, nil
}
