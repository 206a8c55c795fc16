package outline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
)

// A Fragment describes one of a document's blocks.
type Fragment struct {
	Label string `json:"label"` // in Dewey order
	Bytes int    `json:"bytes"`
	Start string `json:"start"` // the way to its first node, in names as written
}

// Fragments lists a document's blocks in order.
func Fragments(doc *codec.Document) ([]Fragment, error) {
	survey, err := doc.Survey()
	if err != nil {
		return nil, err
	}
	list := make([]Fragment, len(survey.Headers))
	for i, label := range survey.Labels() {
		list[i] = Fragment{label, survey.Headers[i].Size, "/"}
		if i > 0 {
			list[i].Start = wayTo(doc, doc.Start(i))
		}
	}
	return list, nil
}

// wayTo gives each step its position among its siblings of the same path.
func wayTo(doc *codec.Document, n codec.Node) string {
	tree, paths := doc.Tree(), doc.Paths()
	if next := n + 1; paths[tree.Path(n)].Kind == codec.Text && int(next) < tree.Len() && strings.TrimSpace(string(tree.Value(n))) == "" {
		n = next
	}
	var steps []string
	for ; n > 0; n = tree.Parent(n) {
		p, nodes := &paths[tree.Path(n)], doc.Nodes(tree.Path(n))
		at, _ := slices.BinarySearch(nodes, n)
		first, _ := slices.BinarySearch(nodes, tree.Parent(n))
		switch p.Kind {
		case codec.Attribute:
			steps = append(steps, "@"+p.Name())
		case codec.Element:
			steps = append(steps, fmt.Sprintf("%s[%d]", p.Name(), at-first+1))
		default:
			steps = append(steps, fmt.Sprintf("%s()[%d]", p.Kind, at-first+1))
		}
	}
	slices.Reverse(steps)
	return "/" + strings.Join(steps, "/")
}
