package coverindex

import (
	"iter"
	"slices"
)

// A key files a query under a feature. Keys sort by their fields in turn.
type key struct {
	hash, bound uint32
	id          ID
}

func (p key) less(q key) bool {
	a, b := uint64(p.hash)<<32|uint64(p.bound), uint64(q.hash)<<32|uint64(q.bound)
	return a < b || a == b && p.id < q.id
}

// A posting is a key, and a summary of its query that spares a look at the entry.
type posting[Summary any] struct {
	summary Summary
	key
}

const chunkSize = 256

// postings is a sorted set in chunks. A map from features to lists would cost
// several times as much for the many features that only one query has, and a
// B-tree could not estimate the length of a list from two searches.
type postings[Summary any] struct {
	chunks [][]posting[Summary] // none is empty
	floors []key                // floors[i] is above all of chunk i-1 and not above any of chunk i
}

// find returns the place of the first posting not below a key.
func (s *postings[Summary]) find(k key) (chunk, offset int) {
	if len(s.chunks) == 0 {
		return 0, 0
	}
	for high := len(s.floors) - 1; chunk < high; {
		if middle := (chunk + high + 1) / 2; k.less(s.floors[middle]) {
			high = middle - 1
		} else {
			chunk = middle
		}
	}
	c := s.chunks[chunk]
	for high := len(c); offset < high; {
		if middle := (offset + high) / 2; c[middle].less(k) {
			offset = middle + 1
		} else {
			high = middle
		}
	}
	return chunk, offset
}

func (s *postings[Summary]) add(p posting[Summary]) {
	if len(s.chunks) == 0 {
		s.chunks, s.floors = [][]posting[Summary]{{p}}, []key{{}}
		return
	}
	i, at := s.find(p.key)
	c := s.chunks[i]
	if at < len(c) && c[at].key == p.key {
		return
	}
	if len(c) == cap(c) { // grow gently: the chunks are most of the index
		c = append(make([]posting[Summary], 0, len(c)+chunkSize/8), c...)
	}
	c = slices.Insert(c, at, p)
	if s.chunks[i] = c; len(c) >= chunkSize {
		s.chunks[i] = slices.Clone(c[:chunkSize/2])
		s.chunks = slices.Insert(s.chunks, i+1, slices.Clone(c[chunkSize/2:]))
		s.floors = slices.Insert(s.floors, i+1, c[chunkSize/2].key)
	}
}

func (s *postings[Summary]) remove(p key) {
	i, at := s.find(p)
	if i == len(s.chunks) || at == len(s.chunks[i]) || s.chunks[i][at].key != p {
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

// from yields, some at a time, the postings under a hash whose bounds are at least
// bound, nearest first.
func (s *postings[Summary]) from(hash, bound uint32) iter.Seq[[]posting[Summary]] {
	return func(yield func([]posting[Summary]) bool) {
		for i, at := s.find(key{hash: hash, bound: bound}); i < len(s.chunks); i, at = i+1, 0 {
			rest := s.chunks[i][at:]
			end := len(rest)
			if end > 0 && rest[end-1].hash != hash {
				for end = 0; rest[end].hash == hash; {
					end++
				}
			}
			if end > 0 && !yield(rest[:end]) || end < len(rest) {
				return
			}
		}
	}
}

// estimate returns roughly how many queries from would yield.
func (s *postings[Summary]) estimate(hash, bound uint32) int {
	i, from := s.find(key{hash: hash, bound: bound})
	j, to := s.find(key{hash, ^uint32(0), maxID})
	if i == j {
		return to - from
	}
	return len(s.chunks[i]) - from + (j-i-1)*chunkSize*2/3 + to
}
