package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// A trait is a name that an element has among its children or attributes, or an
// attribute with its value. Two traits of one element make a feature, which is
// what tells the twig td[media]/p from the two paths td/media and td/p.
type trait = uint64

// anyOwner stands for the name of an element that a wildcard selects.
const anyOwner uint64 = 2

func pairFeature(owner uint64, a, b trait) feature {
	return combine(uint64(combine(min(a, b), paired, max(a, b))), paired, owner)
}

// pair visits the needs that a step makes together with the earlier ones from
// the same node.
func (at *position) pair(s *sxp.Step, visit func(need) bool) bool {
	if at.depth == 0 || s.Descendant || !isNamed(&s.Test) {
		return true
	}
	t := nameHash(nodeKind(&s.Test), s.Test.Local)
	if i := slices.IndexFunc(s.Conds, func(c *sxp.Cond) bool { return c.Op == sxp.Equal }); i >= 0 && s.Test.Kind == sxp.Attribute {
		t = trait(textFeature(t, []byte(s.Conds[i].Text)))
	}
	owner, earlier := anyOwner, at.traits
	if at.distance == 0 {
		owner = at.names[0]
	}
	at.traits = [2]trait{t, earlier[0]}
	for _, other := range earlier {
		if other != 0 && other != t && !visit(need{feature: pairFeature(owner, t, other), traits: [2]trait{t, other}}) {
			return false
		}
	}
	return true
}

// maxPairs bounds the pairs of one document, which grow as the square of an
// element's traits.
const maxPairs = 1 << 18

// addPairs adds those of the traits that are in use, and reports false if they
// are too many.
func (f *features) addPairs(doc *codec.Document, names []uint64, used map[trait]int32) bool {
	tree, paths, left := doc.Tree(), doc.Paths(), maxPairs
	named := make([]bool, len(paths))
	for id := range paths {
		named[id] = used[names[id]] > 0
	}
	var traits []trait
	for n := range codec.Node(tree.Len()) {
		traits = traits[:0]
		for child := n + 1; child < tree.End(n); child = tree.End(child) {
			path := tree.Path(child)
			if named[path] {
				traits = append(traits, names[path])
			}
			if paths[path].Kind == codec.Attribute {
				if t := trait(textFeature(names[path], tree.Value(child))); used[t] > 0 {
					traits = append(traits, t)
				}
			}
		}
		slices.Sort(traits)
		traits = slices.Compact(traits)
		for i, a := range traits {
			if left -= i; left < 0 {
				return false
			}
			for _, b := range traits[:i] {
				f.add(pairFeature(names[tree.Path(n)], a, b))
				f.add(pairFeature(anyOwner, a, b))
			}
		}
	}
	return true
}
