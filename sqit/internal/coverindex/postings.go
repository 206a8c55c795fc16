package coverindex

import (
	"iter"
	"slices"
	"sort"
)

// posting files a query under a feature. Postings sort by their fields in turn.
type posting struct {
	hash, bound uint32
	id          ID
}

func (p posting) less(q posting) bool {
	a, b := uint64(p.hash)<<32|uint64(p.bound), uint64(q.hash)<<32|uint64(q.bound)
	return a < b || a == b && p.id < q.id
}

const chunkSize = 512

// postings is a sorted set in chunks. A map from features to lists would cost
// several times as much for the many features that only one query has, and a
// B-tree could not estimate the length of a list from two searches.
type postings struct {
	chunks [][]posting // none is empty
	floors []posting   // floors[i] is above all of chunk i-1 and not above any of chunk i
}

// find returns the place of the first posting not below p.
func (s *postings) find(p posting) (chunk, offset int) {
	if len(s.chunks) == 0 {
		return 0, 0
	}
	chunk = sort.Search(len(s.floors)-1, func(i int) bool { return p.less(s.floors[i+1]) })
	c := s.chunks[chunk]
	return chunk, sort.Search(len(c), func(i int) bool { return !c[i].less(p) })
}

func (s *postings) add(p posting) {
	if len(s.chunks) == 0 {
		s.chunks, s.floors = [][]posting{{p}}, []posting{{}}
		return
	}
	i, at := s.find(p)
	c := s.chunks[i]
	if at < len(c) && c[at] == p {
		return
	}
	if len(c) == cap(c) { // grow gently: the chunks are most of the index
		c = append(make([]posting, 0, len(c)+chunkSize/8), c...)
	}
	c = slices.Insert(c, at, p)
	if s.chunks[i] = c; len(c) >= chunkSize {
		s.chunks[i] = slices.Clone(c[:chunkSize/2])
		s.chunks = slices.Insert(s.chunks, i+1, slices.Clone(c[chunkSize/2:]))
		s.floors = slices.Insert(s.floors, i+1, c[chunkSize/2])
	}
}

func (s *postings) remove(p posting) {
	i, at := s.find(p)
	if i == len(s.chunks) || at == len(s.chunks[i]) || s.chunks[i][at] != p {
		return
	}
	switch c := slices.Delete(s.chunks[i], at, at+1); {
	case len(c) == 0:
		s.chunks, s.floors = slices.Delete(s.chunks, i, i+1), slices.Delete(s.floors, i, i+1)
	case len(c) < cap(c)/4:
		s.chunks[i] = slices.Clone(c)
	default:
		s.chunks[i] = c
	}
}

// from yields the queries under a hash whose bounds are at least bound,
// nearest first.
func (s *postings) from(hash, bound uint32) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for i, at := s.find(posting{hash: hash, bound: bound}); i < len(s.chunks); i, at = i+1, 0 {
			for _, p := range s.chunks[i][at:] {
				if p.hash != hash || !yield(p.id) {
					return
				}
			}
		}
	}
}

// estimate returns roughly how many queries from would yield.
func (s *postings) estimate(hash, bound uint32) int {
	i, from := s.find(posting{hash: hash, bound: bound})
	j, to := s.find(posting{hash, ^uint32(0), maxID})
	if i == j {
		return to - from
	}
	return len(s.chunks[i]) - from + (j-i-1)*chunkSize*2/3 + to
}
