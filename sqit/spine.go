package sqit

import "github.com/twigcast/twigcast/codec"

// A spineNode is a node that lies in several fragments, or the root. The fragments'
// headers are enough to list them. Every other node is whole within one fragment.
type spineNode struct {
	path     codec.PathID
	since    int // the fragment in which it begins
	children []*spineNode
	direct   []int // the fragments that may hold whole children of it
}

// spineOf returns the root.
func spineOf(d *codec.Directory) *spineNode {
	branch := []*spineNode{{}}
	for i := range d.Headers {
		next := codec.Header{Since: []int{0}}
		if i+1 < len(d.Headers) {
			next = d.Headers[i+1]
		}
		through := 1 // nodes that go on from before this fragment to after it
		for through < len(next.Since) && next.Since[through] < i {
			through++
		}
		for _, node := range branch[through-1:] {
			node.direct = append(node.direct, i)
		}
		branch = append(branch[:through], make([]*spineNode, len(next.Since)-through)...)
		for depth, path := len(branch)-1, next.Within; depth >= through; depth, path = depth-1, d.Paths[path].Parent {
			branch[depth] = &spineNode{path: path, since: i, direct: []int{i}}
		}
		for depth := through; depth < len(branch); depth++ {
			branch[depth-1].children = append(branch[depth-1].children, branch[depth])
		}
	}
	return branch[0]
}

// in finds the node in one of its fragments: on the first branch if it began
// earlier, and else on the last.
func (s *spineNode) in(doc *codec.Document, fragment, depth int) (codec.Selection, bool) {
	tree, paths := doc.Tree(), doc.Paths()
	n := codec.Node(tree.Len() - 1)
	if s.since < fragment {
		for n = 0; int(n) < tree.Len()-1 && (paths[tree.Path(n)].Depth < depth || paths[tree.Path(n)].Kind == codec.Namespace); {
			n++
		}
	}
	for paths[tree.Path(n)].Depth > depth {
		n = tree.Parent(n)
	}
	return tree.Select([]codec.Node{n}), paths[tree.Path(n)].Depth == depth
}
