package codec

import "github.com/twigcast/twigcast/internal/syntax/xmlscan"

// Kind is the kind of a node.
type Kind uint8

// The kinds of node.
const (
	Root        = Kind(xmlscan.Root)
	Element     = Kind(xmlscan.Element)
	Attribute   = Kind(xmlscan.Attribute)
	Text        = Kind(xmlscan.Text)
	Comment     = Kind(xmlscan.Comment)
	Instruction = Kind(xmlscan.Instruction) // Local is its target
	Namespace   = Kind(xmlscan.Namespace)   // a declaration as written: Local is the prefix, the value the URI
	Prolog      = Kind(xmlscan.Prolog)      // the XML declaration or DOCTYPE, which XPath does not see
)

func (k Kind) String() string {
	return [...]string{"root", "element", "attribute", "text", "comment", "processing-instruction", "namespace", "prolog"}[k&7]
}

// inTag reports whether such a node is written in its parent's start tag.
func (k Kind) inTag() bool { return k == Attribute || k == Namespace }

// hasValue reports whether such a node is a leaf with a value of its own.
func (k Kind) hasValue() bool { return k > Element }

// PathID is a path's index in its document or block. The root's is 0, and a
// path comes after its parent.
type PathID uint32

// A Path is one distinct route from the root to a node.
type Path struct {
	Parent               PathID
	Kind                 Kind
	ID                   bool // an attribute of type ID
	Depth                int  // 0 for the root, 1 for the root element
	Count                int  // how many nodes have this path
	Space, Prefix, Local string
	Children             []PathID // ascending; set in a document's paths
}

func scannedPath(p *xmlscan.Path) Path {
	return Path{Parent: PathID(p.Parent), Kind: Kind(p.Kind), ID: p.ID, Space: p.Space, Prefix: p.Prefix, Local: p.Local}
}

// Name returns the last step's name as written.
func (p *Path) Name() string {
	if p.Prefix == "" {
		return p.Local
	}
	return p.Prefix + ":" + p.Local
}

// renumbering gives paths new codes in order of first use, which is the order
// of every block's path table.
type renumbering struct {
	codes []PathID // by old code; 0 until used
	paths []Path
}

func newRenumbering(oldPaths int) renumbering {
	return renumbering{codes: make([]PathID, oldPaths), paths: []Path{{}}}
}

// add takes a path whose Parent is still an old code.
func (r *renumbering) add(old PathID, p Path) PathID {
	p.Parent, p.Count, p.Children = r.codes[p.Parent], 0, nil
	p.Depth = r.paths[p.Parent].Depth + 1
	r.codes[old] = PathID(len(r.paths))
	r.paths = append(r.paths, p)
	return r.codes[old]
}

// A pathTable gives the paths of many blocks one numbering.
type pathTable struct {
	paths []Path // with their children; counts are the user's to keep
	known map[childStep]PathID
}

type childStep struct {
	parent PathID
	step
}

// add returns the table's number for each of some paths.
func (t *pathTable) add(paths []Path) []PathID {
	if t.known == nil {
		t.paths, t.known = make([]Path, 1, len(paths)), make(map[childStep]PathID, len(paths))
	}
	ids := make([]PathID, len(paths))
	for local := 1; local < len(paths); local++ {
		key := childStep{ids[paths[local].Parent], paths[local].step()}
		id, ok := t.known[key]
		if !ok {
			p := paths[local]
			id, p.Parent, p.Count, p.Children = PathID(len(t.paths)), key.parent, 0, nil
			t.paths, t.known[key] = append(t.paths, p), id
			t.paths[p.Parent].Children = append(t.paths[p.Parent].Children, id)
		}
		ids[local] = id
	}
	return ids
}

func checkLevels(paths []Path, limits Limits) error {
	levels := 0
	for i := range paths {
		if paths[i].Kind == Element {
			levels += paths[i].Depth
		}
	}
	if levels/xmlscan.LevelsPerPath > limits.Paths {
		return xmlscan.ErrLevels(limits.Paths)
	}
	return nil
}
