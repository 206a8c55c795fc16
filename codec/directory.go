package codec

import (
	"slices"
	"strconv"
)

// A Directory describes a document's fragments, so that a reader can tell which
// it needs without opening any. Callers must not change it.
type Directory struct {
	// Paths is the tag structure, depth first: the paths below one follow it.
	Paths   []Path
	Stats   []PathStats // by path
	Headers []Header    // by fragment, in document order
	// MaxSize is the limit that the document was cut to, or 0 if it was not cut.
	MaxSize int
	Detail  Detail
	Packed  int // its bytes in a file

	subtreeEnd []PathID // by path: the first after it that is not below it
}

// PathStats is what is known of a path's nodes besides their count.
type PathStats struct {
	Size int // as in Block.FragmentSize, without their descendants
	Runs int // how many are not next to an earlier one, white space aside
}

// Detail is how much a header tells of its fragment.
type Detail uint8

// The kinds of header. The last two are from Chan and Ni, "Content-based
// Dissemination of Fragmented XML Data".
const (
	AllPaths    Detail = iota // every path that it has a node of, and a summary of some values
	Prefix                    // the path of each of its subtrees' roots
	PrefixLevel               // and the greatest height of those subtrees
)

// A Header describes one fragment.
type Header struct {
	Size     int // its Block.FragmentSize
	Subtrees int // how many of its nodes have their parent in another fragment
	// It starts inside a node of the path Within. For that node and each above it,
	// from the root down, Since has the fragment in which it began.
	Within PathID
	Since  []int

	minDepth int // of its nodes, other than the ancestors that it repeats
	// ranges are its paths, as the file has them. Decoded, they would be most of a
	// reader's memory.
	ranges  []byte
	summary summary
	role    role
}

// pathRange is the paths from to to-1 that are no deeper than depth.
type pathRange struct {
	from, to PathID
	depth    int32
}

// MayHold reports whether a fragment's header allows it a node of any of some
// paths, which must ascend. The ancestors that it repeats do not count.
func (d *Directory) MayHold(fragment int, paths []PathID) bool {
	for ranges := (rangeCursor{rest: d.Headers[fragment].ranges}); len(ranges.rest) > 0 && len(paths) > 0; {
		r := ranges.next(d)
		if paths[0] < r.from {
			skipped, _ := slices.BinarySearch(paths, r.from)
			paths = paths[skipped:]
		}
		for i := 0; i < len(paths) && paths[i] < r.to; i++ {
			if d.Paths[paths[i]].Depth <= int(r.depth) {
				return true
			}
		}
	}
	return false
}

// Labels returns each fragment's Dewey label. The first is 1, and any other is a
// child of the fragment where the innermost node that holds all of it begins.
func (d *Directory) Labels() []string {
	labels, children := make([]string, len(d.Headers)), make([]int, len(d.Headers))
	labels[0] = "1"
	for i := 1; i < len(labels); i++ {
		h := &d.Headers[i]
		parent := h.Since[h.minDepth-1]
		children[parent]++
		labels[i] = labels[parent] + "." + strconv.Itoa(children[parent])
	}
	return labels
}

// linkPaths fills in the paths' children and subtreeEnd, and reports whether the paths
// are in depth-first order.
func (d *Directory) linkPaths() bool {
	d.subtreeEnd = make([]PathID, len(d.Paths))
	branch := []PathID{0}
	for id := PathID(1); int(id) < len(d.Paths); id++ {
		p := &d.Paths[id]
		if p.Depth > len(branch) || branch[p.Depth-1] != p.Parent {
			return false
		}
		for _, done := range branch[p.Depth:] {
			d.subtreeEnd[done] = id
		}
		branch = append(branch[:p.Depth], id)
		d.Paths[p.Parent].Children = append(d.Paths[p.Parent].Children, id)
	}
	for _, done := range branch {
		d.subtreeEnd[done] = PathID(len(d.Paths))
	}
	return true
}
