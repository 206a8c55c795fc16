package eval

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Ref is a node of XPath's data model; Refs sort in document order. The high
// half is a stored node. XPath's namespace nodes are not stored, so one has its
// element there and, in the low half, 1 plus the node that declares it: the
// root for the prefix xml.
type Ref uint64

func refOf(n codec.Node) Ref { return Ref(n) << 32 }

// Node returns the stored node or, for a namespace node, its element.
func (r Ref) Node() codec.Node { return codec.Node(r >> 32) }

// IsNamespace reports whether r is a namespace node.
func (r Ref) IsNamespace() bool { return uint32(r) != 0 }

// Namespace returns the prefix and URI of a namespace node.
func (ev *Evaluator) Namespace(r Ref) (prefix string, uri []byte) {
	declaration := codec.Node(uint32(r) - 1)
	if declaration == 0 {
		return "xml", []byte(xpath.XMLNamespace)
	}
	return ev.path(declaration).Local, ev.tree.Value(declaration)
}

func (ev *Evaluator) path(n codec.Node) *codec.Path { return &ev.paths[ev.tree.Path(n)] }

// isChild reports whether nodes of a kind are children of their parent.
func isChild(k codec.Kind) bool {
	return k == codec.Element || k == codec.Text || k == codec.Comment || k == codec.Instruction
}

var storedKinds = [...]codec.Kind{
	xpath.Element: codec.Element, xpath.Attribute: codec.Attribute, xpath.Text: codec.Text,
	xpath.Comment: codec.Comment, xpath.Instruction: codec.Instruction, xpath.Namespace: codec.Namespace,
}

// Accepts reports whether a path's nodes pass a test, whatever the axis.
func Accepts(t *xpath.Test, p *codec.Path) bool {
	return t.Kind == xpath.AnyNode ||
		storedKinds[t.Kind] == p.Kind && (t.Local == "" || t.Local == p.Local) && (t.AnySpace || t.Space == p.Space)
}

// tagEnd returns the node after n's attributes and declarations.
func (ev *Evaluator) tagEnd(n codec.Node) codec.Node {
	m, end := n+1, ev.tree.End(n)
	for m < end && !isChild(ev.path(m).Kind) {
		m++
	}
	ev.spend(int(m - n))
	return m
}

// stringValue copies only when the value is made of several texts.
func (ev *Evaluator) stringValue(r Ref) []byte {
	n := r.Node()
	if r.IsNamespace() {
		_, uri := ev.Namespace(r)
		return uri
	}
	if k := ev.path(n).Kind; k != codec.Element && k != codec.Root {
		return ev.tree.Value(n)
	}
	end := ev.tree.End(n)
	ev.spend(int(end - n))
	var last []byte
	size := 0
	for m := n + 1; m < end; m++ {
		if ev.path(m).Kind == codec.Text {
			last = ev.tree.Value(m)
			size += len(last)
		}
	}
	if size == len(last) {
		return last
	}
	return ev.tree.AppendText(ev.allocate(size), n)
}

// namespacesOf returns the namespace nodes of an element.
func (ev *Evaluator) namespacesOf(element codec.Node) []Ref {
	refs := []Ref{refOf(element) | 1}
	seen := map[string]bool{"xml": true}
	for n := element; n > 0; n = ev.tree.Parent(n) {
		for m, end := n+1, ev.tagEnd(n); m < end; m++ {
			if p := ev.path(m); p.Kind == codec.Namespace && !seen[p.Local] {
				ev.spend(costOfEntry)
				seen[p.Local] = true
				if len(ev.tree.Value(m)) > 0 { // xmlns="" only hides
					refs = append(refs, refOf(element)|Ref(m+1))
				}
			}
		}
	}
	slices.Sort(refs)
	return refs
}

// nodesNamed returns all nodes that pass a test, in document order. The path
// summary gives them without a walk over the document.
func (ev *Evaluator) nodesNamed(t *xpath.Test) []codec.Node {
	nodes, ok := ev.named[*t]
	if ok {
		return nodes
	}
	ev.spend(costOfEntry + len(ev.paths))
	var lists [][]codec.Node
	for id := range ev.paths {
		if Accepts(t, &ev.paths[id]) {
			lists = append(lists, ev.tree.Nodes(codec.PathID(id)))
			ev.spend(costOfRef * ev.paths[id].Count)
		}
	}
	if len(lists) == 1 {
		nodes = lists[0]
	} else {
		nodes = slices.Concat(lists...)
		slices.Sort(nodes)
	}
	if ev.named == nil {
		ev.named = map[xpath.Test][]codec.Node{}
	}
	ev.named[*t] = nodes
	return nodes
}

func (ev *Evaluator) add(refs []Ref, r Ref) []Ref {
	ev.spend(costOfRef)
	return append(refs, r)
}

// inOrder sorts refs in place and drops repeats.
func (ev *Evaluator) inOrder(refs []Ref) []Ref {
	if !slices.IsSorted(refs) {
		ev.spend(4 * len(refs))
		slices.Sort(refs)
	}
	return slices.Compact(refs)
}
