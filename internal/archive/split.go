package archive

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// placeholderTarget is the instruction that stands where a part was cut out. Its data are
// the part's layer and place.
const placeholderTarget = "twigcast-part"

// part is one piece of a document, as a batch holds it.
type part struct {
	fragment *catalog.Fragment
	at       codec.Node
	xml      []byte // the element d
}

// Split is a document that has passed all checks, in parts.
type Split struct {
	version
	label string // the attributes with its number and time
	parts []part // the document's own part is the last
}

type splitter struct {
	Split
	col *catalog.Collection
	doc *codec.Document
	ev  *xquery.Evaluator
	// By PathID: the layer whose parts start at the path, and whether any layer's
	// start at it or below.
	layerCutAt  []*catalog.Layer
	onPathToCut []bool
}

// SplitDocument cuts a document into parts, or says why the collection cannot take it.
func SplitDocument(ctx context.Context, col *catalog.Collection, input Input, doc *codec.Document) (*Split, error) {
	name := input.Name
	if name == "" || !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return nil, fmt.Errorf("a document's name must be printable text, and %q is not", name)
	}
	root := firstElement(doc, 0)
	if p := pathOf(doc, root); !eval.Accepts(&col.Root, p) {
		return nil, fmt.Errorf("its root element is %s, but the collection's is %s", expanded(p.Space, p.Local), expanded(col.Root.Space, col.Root.Local))
	}
	if slices.ContainsFunc(doc.Paths(), func(p codec.Path) bool { return p.Kind == codec.Instruction && p.Local == placeholderTarget }) {
		return nil, fmt.Errorf("it has the instruction <?%s?>, which is reserved", placeholderTarget)
	}
	if col.Schema != nil {
		if err := col.Schema.Check(doc); err != nil {
			return nil, err
		}
	}
	sum := sha256.New()
	for _, b := range doc.Blocks() {
		digest := b.Digest()
		sum.Write(digest[:])
	}
	s := splitter{Split: Split{version: version{name, fmt.Sprintf("%.8x", sum.Sum(nil))}}, col: col, doc: doc, ev: xquery.NewEvaluator(ctx)}
	if input.Number > 0 {
		s.label = fmt.Sprintf(` number="%d"`, input.Number)
	}
	if published, err := input.published(); err == nil && !published.IsZero() {
		s.label += fmt.Sprintf(` time="%s"`, published.UTC().Format(time.RFC3339Nano))
	}
	if err := s.split(root); err != nil {
		return nil, err
	}
	return &Split{s.version, s.label, s.parts}, doc.Err()
}

func (s *splitter) split(root codec.Node) error {
	s.layerCutAt, s.onPathToCut = make([]*catalog.Layer, len(s.doc.Paths())), make([]bool, len(s.doc.Paths()))
	elements := make([][]codec.Node, len(s.col.Layers)) // by layer: those at its path, or the nearest above
	elements[0] = []codec.Node{root}
	for _, l := range s.col.Layers[1:] {
		var err error
		if elements[l.Index], err = s.locate(l); err != nil {
			return err
		}
	}
	if err := s.checkBare(); err != nil {
		return err
	}
	tree := s.ev.Open(s.doc)
	for _, l := range slices.Backward(s.col.Layers) {
		for i, n := range elements[l.Index] {
			f, err := s.choose(l, tree.Node(n))
			if err != nil && l.Index == 0 {
				return fmt.Errorf("it %w", err)
			} else if err != nil {
				return fmt.Errorf("(%s)[%d] %w", l.Path(), i+1, err)
			}
			s.add(f, n)
		}
	}
	return nil
}

// locate marks a layer's paths and returns its elements. For a layer that does not
// repeat it always returns one: failing the element, the last ancestor that exists.
func (s *splitter) locate(l *catalog.Layer) (nodes []codec.Node, err error) {
	paths, level := s.doc.Paths(), []codec.PathID{0}
	for depth, test := range l.Steps {
		var below []codec.PathID // one name has a path for each prefix
		var found []codec.Node
		for _, parent := range level {
			for _, id := range paths[parent].Children {
				if eval.Accepts(&test, &paths[id]) {
					below, found, s.onPathToCut[id] = append(below, id), append(found, s.doc.Nodes(id)...), true
				}
			}
		}
		if level = below; !l.Repeats && len(found) > 1 {
			return nil, fmt.Errorf("it has %d %s at depth %d of %s, where the fragment %q takes one; repeats = true allows more",
				len(found), test.Local, depth+1, l.Path(), l.Fragments[0].Name)
		} else if l.Repeats || len(found) == 1 {
			nodes = found
		}
	}
	for _, id := range level {
		s.layerCutAt[id] = l
	}
	slices.Sort(nodes)
	return nodes, nil
}

func expanded(space, local string) string {
	if space == "" {
		return local
	}
	return "{" + space + "}" + local
}

// checkBare checks completeness where no fragment has the root element.
func (s *splitter) checkBare() error {
	if !s.col.Layers[0].Bare {
		return nil
	}
	paths := s.doc.Paths()
	cut := make([]bool, len(paths))
	for id := 1; id < len(paths); id++ {
		p := &paths[id]
		cut[id] = cut[p.Parent] || s.layerCutAt[id] != nil
		isText := !cut[id] && p.Kind == codec.Text && slices.ContainsFunc(s.doc.Nodes(codec.PathID(id)), func(n codec.Node) bool {
			return len(bytes.Trim(s.doc.Tree().Value(n), " \t\r\n")) > 0
		})
		if isText {
			return fmt.Errorf("the text in its %s fits no fragment", paths[p.Parent].Name())
		} else if !cut[id] && p.Kind == codec.Element && !s.onPathToCut[id] {
			return fmt.Errorf("the %s in its %s fits no fragment", p.Name(), paths[p.Parent].Name())
		}
	}
	return nil
}

func (s *splitter) choose(l *catalog.Layer, element xquery.Item) (*catalog.Fragment, error) {
	var chosen, rest *catalog.Fragment
	for _, f := range l.Fragments {
		if f.Where == nil {
			rest = f
		} else if holds, err := s.ev.Holds(f.Where, element); err != nil {
			return nil, fmt.Errorf("cannot be tested for the fragment %q: %w", f.Name, err)
		} else if holds && chosen != nil {
			return nil, fmt.Errorf("fits two fragments, %q and %q", chosen.Name, f.Name)
		} else if holds {
			chosen = f
		}
	}
	if chosen == nil && rest == nil {
		return nil, fmt.Errorf("fits no fragment: none of the %d conditions on %s is true of it", len(l.Fragments), l.Path())
	}
	return cmp.Or(chosen, rest), nil
}

func (s *splitter) add(f *catalog.Fragment, element codec.Node) {
	tree, at := s.doc.Tree(), codec.Node(0)
	if s.layerCutAt[tree.Path(element)] == f.Layer {
		at = element
	}
	xml := []byte("<d>")
	placeholder := func(buf []byte, n codec.Node) []byte {
		if l := s.layerCutAt[tree.Path(n)]; l != nil && n != at {
			return fmt.Appendf(buf, "<?%s %d %d?>", placeholderTarget, l.Index, n)
		}
		return nil
	}
	var ancestors []codec.Node
	for n := element; n > 0 && f.Layer.Index > 0; n = tree.Parent(n) {
		if n != at {
			ancestors = append(ancestors, n)
		}
	}
	for _, n := range slices.Backward(ancestors) {
		xml, _ = appendStartTag(xml, s.doc, n)
	}
	if at > 0 {
		xml = appendTree(xml, s.doc, at, placeholder)
	} else if f.Layer.Index == 0 {
		for n := range children(tree, 0) {
			xml = appendTree(xml, s.doc, n, placeholder)
		}
	}
	for _, n := range ancestors {
		xml = appendEndTag(xml, s.doc, n)
	}
	s.parts = append(s.parts, part{f, at, append(xml, "</d>"...)})
}
