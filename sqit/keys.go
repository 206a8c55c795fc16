package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// A key is a value that a node must have within it to meet a condition, and the
// paths of the attributes and texts that could supply it.
type key struct {
	leaves pathSet
	value  []byte
}

// keyOf returns the key of some conditions on nodes of some paths, or nil.
func (p *projection) keyOf(set pathSet, conds ...*sxp.Cond) (k *key) {
	for i := 0; i < len(conds) && k == nil && p.spend(len(set)); i++ {
		switch c := conds[i]; {
		case c.Op == sxp.And:
			k = p.keyOf(set, c.Args...)
		case c.Op == sxp.Has:
			k = p.keyOf(p.reach(set, c.Step), c.Step.Conds...)
		case c.Op == sxp.Equal && c.Text != "":
			if leaves, ok := p.leavesOf(set); ok {
				k = &key{leaves, []byte(c.Text)}
			}
		}
	}
	return k
}

// leavesOf reports false if the string value of a node could be in several pieces.
func (p *projection) leavesOf(set pathSet) (leaves pathSet, ok bool) {
	for _, id := range set {
		if p.paths[id].Kind > codec.Element {
			leaves = append(leaves, id)
		}
		for _, child := range p.paths[id].Children {
			if kind := p.paths[child].Kind; kind == codec.Text {
				leaves = append(leaves, child)
			} else if kind != codec.Attribute && kind != codec.Namespace {
				return nil, false
			}
		}
	}
	slices.Sort(leaves)
	return slices.Compact(leaves), true
}

func (k *key) mayBeIn(d *codec.Directory, fragment int) bool {
	return k == nil || d.MayHoldValue(fragment, k.leaves, k.value)
}

// keyed is what queries need within nodes that must have a key.
type keyed struct {
	*key
	owners pathSet // of the nodes that must have it
	needed pathSet
}

// maxKeyed bounds the keys of one document's projection. With more, few
// fragments would be passed over.
const maxKeyed = 64

// needs reports whether a fragment must be read. If the nodes that must have the key
// lie wholly in it, its header says whether they can. A node that reaches into another
// fragment may have the key there, so nothing can be ruled out for it.
func (k *keyed) needs(d *codec.Directory, fragment int) bool {
	if !d.MayHold(fragment, k.needed) {
		return false
	}
	for _, h := range d.Headers[fragment:min(fragment+2, len(d.Headers))] {
		for path := h.Within; path != 0; path = d.Paths[path].Parent {
			if _, owns := slices.BinarySearch(k.owners, path); owns {
				return true
			}
		}
	}
	return k.mayBeIn(d, fragment)
}
