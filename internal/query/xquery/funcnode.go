package xquery

import (
	"bytes"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/geo"
	"github.com/twigcast/twigcast/internal/query/eval"
)

func (l library) addNodeFunctions() {
	l.add("collection", 1, 1, basic, func(c call) {
		name, _ := c.e.Collection()
		documents, ok := c.collections[name]
		if !ok {
			fail("there is no collection %.200q", name)
		}
		c.push(documents...)
	})
	for name, part := range map[string]func(*codec.Path) string{
		"name":          (*codec.Path).Name,
		"local-name":    func(p *codec.Path) string { return p.Local },
		"namespace-uri": func(p *codec.Path) string { return p.Space },
	} {
		l.add(name, 1, 1, portable|notNumeric|defaultsToContext|readsName, func(c call) {
			p := &codec.Path{}
			if it, present := c.node(0); present {
				p = c.pathOf(it)
			}
			c.result(String(part(p)))
		})
	}
	l.add("root", 1, 1, notNumeric|defaultsToContext|leavesNode, func(c call) {
		if it, present := c.node(0); present {
			c.result(it.tree.Node(it.tree.top))
		}
	})
	l.add("lang", 2, 2, notNumeric|defaultsToContext|leavesNode, func(c call) {
		language := c.text(0)
		it, present := c.node(1)
		c.spend(32)
		c.result(Boolean(present && eval.HasLanguage(c.document(it.tree), it.node, language)))
	})
	l.add("id", 2, 2, notNumeric|defaultsToContext|leavesNode, func(c call) {
		words := c.appendJoined(nil, c.e.Args[0], c.f, []byte{' '})
		it, present := c.node(1)
		if c.result(); present && it.tree.xml == nil {
			c.spend(c.walker(it.tree).ElementsByID(words, func(n codec.Node) { c.push(it.tree.Node(n)) }))
			c.inOrder(c.mark)
		}
	})
	l.add("deep-equal", 2, 2, notNumeric|readsTrees, func(c call) {
		c.result(Boolean(slices.EqualFunc(c.items(0), c.items(1), c.deepEqual)))
	})
	l.add("contains-point", 3, 3, notNumeric|readsTrees, func(c call) {
		p := c.point(1)
		c.result(Boolean(slices.ContainsFunc(c.items(0), func(it Item) bool {
			return slices.ContainsFunc(c.shapes(it), func(s geo.Shape) bool { return s.Contains(p.Lat, p.Lon) })
		})))
	})
	l.addLabel("document-name", func(d *Document) (Item, bool) { return String(d.Name), true })
	l.addLabel("document-number", func(d *Document) (Item, bool) { return Integer(int64(d.Number)), d.Number > 0 })
	l.addLabel("document-time", func(d *Document) (Item, bool) {
		if d.Time == nil {
			return Item{}, false
		}
		t, err := d.Time()
		if err != nil {
			abort("%s: %w", d.Origin, err)
		}
		return utcItem(t), !t.IsZero()
	})
}

// addLabel adds a function that tells of a node's document without reading it.
func (l library) addLabel(name string, label func(*Document) (Item, bool)) {
	l.add(name, 1, 1, defaultsToContext|readsLabel, func(c call) {
		it, present := c.node(0)
		if c.result(); present && it.tree.source != nil {
			if value, known := label(&it.tree.source.Document); known {
				c.result(value)
			}
		}
	})
}

// shapes returns the polygons and circles in a node, or the one that a string describes.
func (ev *Evaluator) shapes(it Item) []geo.Shape {
	coordinates := ev.atomize(it).bytes()
	ev.spend(int64(32 + 2*len(coordinates)))
	if it.typ == node {
		return eval.Shapes(ev.document(it.tree), it.node)
	} else if s, ok := geo.ParseShape(coordinates); ok {
		return []geo.Shape{s}
	}
	return nil
}

func (ev *Evaluator) deepEqual(a, b Item) bool {
	if ev.spend(1); a.typ != node || b.typ != node {
		ev.spend(int64((len(a.text) + len(b.text)) / bytesRead))
		return a.typ != node && b.typ != node && sameValue(a, b)
	}
	p, q := ev.pathOf(a), ev.pathOf(b)
	if p.Kind != q.Kind || p.Local != q.Local || p.Space != q.Space {
		return false
	} else if p.Kind != codec.Element && p.Kind != codec.Root {
		return bytes.Equal(ev.atomize(a).text, ev.atomize(b).text)
	}
	attributesA, contentA := ev.comparedParts(a)
	attributesB, contentB := ev.comparedParts(b)
	lacking := func(x Item) bool {
		return !slices.ContainsFunc(attributesB, func(y Item) bool { return ev.deepEqual(x, y) })
	}
	return len(attributesA) == len(attributesB) && !slices.ContainsFunc(attributesA, lacking) && slices.EqualFunc(contentA, contentB, ev.deepEqual)
}

// comparedParts returns what deep-equal() looks at in an element or a document.
func (ev *Evaluator) comparedParts(it Item) (attributes, content []Item) {
	tree := ev.document(it.tree).Tree()
	for n := it.node + 1; n < tree.End(it.node); n = tree.End(n) {
		ev.spend(1)
		switch child := it.tree.Node(n); ev.pathOf(child).Kind {
		case codec.Attribute:
			attributes = append(attributes, child)
		case codec.Element, codec.Text:
			content = append(content, child)
		}
	}
	return attributes, content
}
