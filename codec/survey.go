package codec

import (
	"cmp"
	"io"
	"math"
	"slices"
)

// Survey reads what Read reads, in bounded memory, and describes its blocks as
// fragments. It goes by the nodes themselves, and not by a stored directory.
func Survey(src io.Reader, o Options) (*Directory, error) {
	s := surveyor{limits: o.Limits.complete()}
	if err := eachBlock(src, o, opened, s.add); err != nil {
		return nil, err
	}
	return s.finish(), nil
}

// Survey is the function of that name, for a document that is at hand.
func (d *Document) Survey() (*Directory, error) {
	s := surveyor{limits: Limits{Paths: math.MaxInt}}
	for _, b := range d.blocks {
		if err := s.add(b); err != nil {
			return nil, err
		}
	}
	return s.finish(), nil
}

// opened is the work of a reader that needs every value.
func opened(b *Block) (*Block, error) { return b, b.Err() }

// A surveyor gathers a directory, in the paths of its table until it finishes.
type surveyor struct {
	Directory
	limits Limits
	table  pathTable
	before *Block
	own    [][]pathRange // by fragment: the paths that its header is to tell, each by itself
	// keys is set when headers are to have summaries, and tells which paths go first.
	keys   func(table PathID) bool
	branch []surveyed // from the root to the last node
}

type surveyed struct {
	path      PathID
	since     int
	lastChild PathID // that is not white space
}

func (s *surveyor) add(b *Block) error {
	repeated, err := b.repeated(s.before)
	values, damage := b.rows()
	if err := cmp.Or(err, damage); err != nil {
		return err
	}
	ids := s.table.add(b.paths)
	if len(s.table.paths)-1 > s.limits.Paths {
		return errPathsLimit(s.limits)
	}
	s.Stats = append(s.Stats, make([]PathStats, len(s.table.paths)-len(s.Stats))...)
	number, h := len(s.Headers), Header{top: 1}
	if s.before == nil {
		repeated, s.branch, s.table.paths[0].Count = 1, []surveyed{{}}, 1
		if b.directory != nil {
			s.MaxSize, s.Detail = b.directory.MaxSize, b.directory.Detail
		}
	} else {
		s.branch = s.branch[:b.shared(s.before)]
		h.Within, h.top = s.branch[len(s.branch)-1].path, len(s.branch)
		for _, node := range s.branch {
			h.Since = append(h.Since, node.since)
		}
	}
	first := repeated
	if s.before != nil && b.resumesValue(repeated) {
		first, h.top = first-1, h.top-1
	}
	// By the block's path: 0 without a node of its own, or else the greatest
	// depth in the subtrees that such nodes are the roots of.
	deepest, root := make([]int32, len(b.paths)), uint32(0)
	for n, local := range b.tokens {
		p, id, size := &b.paths[local], ids[local], b.paths[local].weigh(values.at(n))
		if h.Size += size; n < first {
			continue
		}
		if p.Depth <= h.top {
			h.top, h.Subtrees, root = p.Depth, h.Subtrees+1, local
		}
		if s.Detail == AllPaths {
			root = local
		}
		deepest[root] = max(deepest[root], int32(p.Depth))
		if s.Stats[id].Size += size; n >= repeated {
			s.count(id, number, p.Kind == Text && isBlank(values.at(n)))
		}
	}
	var own []pathRange
	for local, depth := range deepest {
		if depth > 0 {
			own = append(own, pathRange{from: ids[local], depth: depth})
		}
	}
	if s.keys != nil {
		h.summary = summarise(b, h.Size, func(local PathID) bool { return s.keys(ids[local]) })
		for i, local := range h.summary.paths {
			h.summary.paths[i] = ids[local]
		}
	}
	s.before, s.Headers, s.own = b, append(s.Headers, h), append(s.own, own)
	return nil
}

func (s *surveyor) count(id PathID, fragment int, blank bool) {
	p := &s.table.paths[id]
	p.Count++
	s.branch = append(s.branch[:p.Depth], surveyed{path: id, since: fragment})
	if parent := &s.branch[p.Depth-1]; !blank && parent.lastChild != id {
		parent.lastChild = id
		s.Stats[id].Runs++
	}
}

// finish numbers the paths depth first, so that a subtree's are a range.
func (s *surveyor) finish() *Directory {
	d := &Directory{Headers: s.Headers, MaxSize: s.MaxSize, Detail: s.Detail}
	renamed := make([]PathID, len(s.table.paths))
	var number func(old PathID)
	number = func(old PathID) {
		p := s.table.paths[old]
		renamed[old], p.Parent, p.Children = PathID(len(d.Paths)), renamed[p.Parent], nil
		d.Paths, d.Stats = append(d.Paths, p), append(d.Stats, s.Stats[old])
		for _, child := range s.table.paths[old].Children {
			number(child)
		}
	}
	number(0)
	d.link()
	for i := range d.Headers {
		h := &d.Headers[i]
		h.Within = renamed[h.Within]
		own := s.own[i]
		for j := range own {
			own[j].from = renamed[own[j].from]
		}
		slices.SortFunc(own, func(a, b pathRange) int { return cmp.Compare(a.from, b.from) })
		h.ranges = d.encodeRanges(d.widen(own))
		for j, old := range h.summary.paths {
			h.summary.paths[j] = renamed[old]
		}
		slices.Sort(h.summary.paths)
	}
	return d
}

// widen turns single paths, in order, into the ranges that a header has.
func (d *Directory) widen(paths []pathRange) []pathRange {
	ranges := paths[:0]
	for _, r := range paths {
		if r.to = d.exit[r.from]; d.Detail != PrefixLevel {
			r.depth = math.MaxInt32
		}
		if last := len(ranges) - 1; d.Detail == AllPaths {
			if r.to = r.from + 1; last >= 0 && ranges[last].to == r.from {
				r.from, ranges = ranges[last].from, ranges[:last]
			}
		}
		ranges = append(ranges, r)
	}
	return ranges
}
