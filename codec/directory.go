package codec

import (
	"math"
	"slices"
	"strconv"

	"github.com/twigcast/twigcast/internal/base/stream"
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

	exit []PathID // by path: the first after it that is not below it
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

	top     int // the least depth of its own nodes
	ranges  []pathRange
	summary summary
}

// pathRange is the paths from to to-1 that are no deeper than depth.
type pathRange struct {
	from, to PathID
	depth    int32
}

// MayHold reports whether a fragment's header allows it a node of any of some
// paths, which must ascend. The ancestors that it repeats do not count.
func (d *Directory) MayHold(fragment int, paths []PathID) bool {
	for _, r := range d.Headers[fragment].ranges {
		i, _ := slices.BinarySearch(paths, r.from)
		for ; i < len(paths) && paths[i] < r.to; i++ {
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
		parent := h.Since[h.top-1]
		children[parent]++
		labels[i] = labels[parent] + "." + strconv.Itoa(children[parent])
	}
	return labels
}

// link fills in what follows from the paths, and reports whether they are depth first.
func (d *Directory) link() bool {
	d.exit = make([]PathID, len(d.Paths))
	branch := []PathID{0}
	for id := PathID(1); int(id) < len(d.Paths); id++ {
		p := &d.Paths[id]
		if p.Depth > len(branch) || branch[p.Depth-1] != p.Parent {
			return false
		}
		for _, done := range branch[p.Depth:] {
			d.exit[done] = id
		}
		branch = append(branch[:p.Depth], id)
		d.Paths[p.Parent].Children = append(d.Paths[p.Parent].Children, id)
	}
	for _, done := range branch {
		d.exit[done] = PathID(len(d.Paths))
	}
	return true
}

// pack is not compressed, so that a directory's memory follows its length.
func (d *Directory) pack() []byte {
	var w stream.Writer
	w.Int(methodDirectory)
	w.Int(d.MaxSize)
	w.Int(int(d.Detail))
	w.Int(len(d.Paths))
	writePaths(&w, d.Paths)
	for id, s := range d.Stats {
		w.Int(d.Paths[id].Count)
		w.Int(s.Size)
		w.Int(s.Runs)
	}
	w.Int(len(d.Headers))
	for i := range d.Headers {
		d.writeHeader(&w, i)
	}
	return w.Bytes()
}

func (d *Directory) writeHeader(w *stream.Writer, i int) {
	h := &d.Headers[i]
	w.Int(h.Size)
	w.Int(h.Subtrees)
	if i > 0 {
		w.Int(int(h.Within))
		w.Int(h.top - 1)
		for _, since := range h.Since[1:] {
			w.Int(i - 1 - since)
		}
	}
	w.Int(len(h.ranges))
	at := PathID(0)
	for _, r := range h.ranges {
		w.Int(int(r.from - at))
		switch at = r.from; d.Detail {
		case AllPaths:
			w.Int(int(r.to - r.from - 1))
			at = r.to
		case PrefixLevel:
			w.Int(int(r.depth) - d.Paths[r.from].Depth)
		}
	}
	w.Int(len(h.summary.paths))
	at = 0
	for _, path := range h.summary.paths {
		w.Int(int(path - at))
		at = path
	}
	if at > 0 {
		w.Int(len(h.summary.bits) - 1)
		w.Raw(h.summary.bits)
	}
}

func unpackDirectory(data []byte, limits Limits) (*Directory, error) {
	r := stream.NewReader(data[1:])
	d := &Directory{MaxSize: r.Int(math.MaxInt32), Detail: Detail(r.Int(int(PrefixLevel))), Packed: len(data)}
	var err error
	if d.Paths, err = readPaths(r, r.Int(r.Len()), limits); err != nil {
		return nil, err
	}
	if d.MaxSize < MinFragmentSize || !d.link() {
		r.Fail()
	}
	for id := range d.Paths {
		d.Paths[id].Count = r.Int(math.MaxInt)
		d.Stats = append(d.Stats, PathStats{r.Int(math.MaxInt), r.Int(math.MaxInt)})
	}
	for n := r.Int(r.Len()); len(d.Headers) < n && !r.Failed(); {
		d.Headers = append(d.Headers, d.readHeader(r))
	}
	if r.Failed() || r.Len() > 0 || len(d.Headers) == 0 {
		return nil, corruptf("the directory of fragments is invalid")
	}
	return d, nil
}

func (d *Directory) readHeader(r *stream.Reader) Header {
	h, last := Header{Size: r.Int(d.MaxSize), Subtrees: r.Int(d.MaxSize), top: 1}, len(d.Paths)-1
	if i := len(d.Headers); i > 0 {
		h.Within, h.Since = PathID(r.Int(last)), []int{0}
		depth := d.Paths[h.Within].Depth
		for h.top += r.Int(depth); len(h.Since) <= depth && !r.Failed(); {
			h.Since = append(h.Since, i-1-r.Int(i-1-h.Since[len(h.Since)-1]))
		}
		if !r.Failed() && !d.follows(&h) {
			r.Fail()
		}
	}
	at := 0
	for n := r.Int(r.Len()); n > 0 && !r.Failed(); n-- {
		at += r.Int(last - at)
		if r.Failed() {
			break
		}
		span := pathRange{PathID(at), d.exit[at], math.MaxInt32}
		switch d.Detail {
		case AllPaths:
			at += r.Int(last-at) + 1
			span.to = PathID(at)
		case PrefixLevel:
			span.depth = int32(d.Paths[at].Depth + r.Int(MaxDepthLimit))
		}
		h.ranges = append(h.ranges, span)
	}
	at = 0
	for n := r.Int(r.Len()); n > 0 && !r.Failed(); n-- {
		at += r.Int(last - at)
		h.summary.paths = append(h.summary.paths, PathID(at))
	}
	if h.summary.paths != nil {
		h.summary.bits = r.Bytes(r.Int(r.Len()) + 1)
	}
	return h
}

// follows reports whether each node that a new header starts inside began in the
// fragment before, or is one that that fragment started inside.
func (d *Directory) follows(h *Header) bool {
	previous := len(d.Headers) - 1
	before, path := &d.Headers[previous], h.Within
	for path != 0 && h.Since[d.Paths[path].Depth] == previous {
		path = d.Paths[path].Parent
	}
	kept := d.Paths[path].Depth + 1
	return path == 0 || path <= before.Within && before.Within < d.exit[path] && slices.Equal(h.Since[:kept], before.Since[:kept])
}
