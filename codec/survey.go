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
	s := directoryBuilder{limits: o.Limits.complete()}
	if err := eachBlock(src, o, opened, s.add); err != nil {
		return nil, err
	}
	return s.finish(), nil
}

// Survey is the function of that name, for a document that is at hand.
func (d *Document) Survey() (*Directory, error) {
	s := directoryBuilder{limits: Limits{Paths: math.MaxInt}}
	for _, b := range d.blocks {
		if err := s.add(b); err != nil {
			return nil, err
		}
	}
	return s.finish(), nil
}

// opened decodes all of a block's values. It is the work for eachBlock when they are all needed.
func opened(b *Block) (*Block, error) { return b, b.Err() }

// A directoryBuilder describes blocks as fragments, one by one. Until finish, paths have
// the numbers of its table, and not those of the directory.
type directoryBuilder struct {
	Directory
	limits Limits
	table  pathTable
	before *Block
	held   [][]pathRange // by fragment: the paths for its header, not yet merged into ranges
	// isKey is set if headers are to have summaries, and tells which paths get one first.
	isKey  func(table PathID) bool
	branch []openNode // from the root to the last node
}

type openNode struct {
	path      PathID
	since     int
	lastChild PathID // the path of its latest child, white space aside
}

func (s *directoryBuilder) add(b *Block) error {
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
	number, h := len(s.Headers), Header{minDepth: 1}
	if s.before == nil {
		repeated, s.branch, s.table.paths[0].Count = 1, []openNode{{}}, 1
		if b.directory != nil {
			s.MaxSize, s.Detail = b.directory.MaxSize, b.directory.Detail
		}
	} else {
		s.branch = s.branch[:b.shared(s.before)]
		h.Within, h.minDepth = s.branch[len(s.branch)-1].path, len(s.branch)
		for _, node := range s.branch {
			h.Since = append(h.Since, node.since)
		}
	}
	first := repeated
	if s.before != nil && b.resumesValue(repeated) {
		first, h.minDepth = first-1, h.minDepth-1
	}
	// For each path that the header will list, deepest has the greatest depth in the
	// subtrees rooted there. It is 0 for the other paths.
	deepest, root := make([]int32, len(b.paths)), uint32(0)
	for n, local := range b.tokens {
		p, id, size := &b.paths[local], ids[local], b.paths[local].weigh(values.at(n))
		h.Size += size
		if n < first {
			continue
		}
		if p.Depth <= h.minDepth {
			h.minDepth, h.Subtrees, root = p.Depth, h.Subtrees+1, local
		}
		if s.Detail == AllPaths {
			root = local
		}
		deepest[root] = max(deepest[root], int32(p.Depth))
		s.Stats[id].Size += size
		if n >= repeated {
			s.count(id, number, p.Kind == Text && isBlank(values.at(n)))
		}
	}
	var held []pathRange
	for local, depth := range deepest {
		if depth > 0 {
			held = append(held, pathRange{from: ids[local], depth: depth})
		}
	}
	if s.isKey != nil {
		h.summary = summarise(b, h.Size, func(local PathID) bool { return s.isKey(ids[local]) })
		for i, local := range h.summary.paths {
			h.summary.paths[i] = ids[local]
		}
	}
	s.before, s.Headers, s.held = b, append(s.Headers, h), append(s.held, held)
	return nil
}

func (s *directoryBuilder) count(id PathID, fragment int, blank bool) {
	p := &s.table.paths[id]
	p.Count++
	s.branch = append(s.branch[:p.Depth], openNode{path: id, since: fragment})
	if parent := &s.branch[p.Depth-1]; !blank && parent.lastChild != id {
		parent.lastChild = id
		s.Stats[id].Runs++
	}
}

// finish numbers the paths depth first, so that a subtree's are a range.
func (s *directoryBuilder) finish() *Directory {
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
	d.linkPaths()
	for i := range d.Headers {
		h := &d.Headers[i]
		h.Within = renamed[h.Within]
		held := s.held[i]
		for j := range held {
			held[j].from = renamed[held[j].from]
		}
		slices.SortFunc(held, func(a, b pathRange) int { return cmp.Compare(a.from, b.from) })
		h.ranges = d.encodeRanges(d.mergeRanges(held))
		for j, old := range h.summary.paths {
			h.summary.paths[j] = renamed[old]
		}
		slices.Sort(h.summary.paths)
	}
	return d
}

// mergeRanges turns single paths, in order, into the ranges that a header has.
func (d *Directory) mergeRanges(paths []pathRange) []pathRange {
	ranges := paths[:0]
	for _, r := range paths {
		r.to = d.subtreeEnd[r.from]
		if d.Detail != PrefixLevel {
			r.depth = math.MaxInt32
		}
		if last := len(ranges) - 1; d.Detail == AllPaths {
			r.to = r.from + 1
			if last >= 0 && ranges[last].to == r.from {
				r.from, ranges = ranges[last].from, ranges[:last]
			}
		}
		ranges = append(ranges, r)
	}
	return ranges
}
