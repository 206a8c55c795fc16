package sqit

import (
	"cmp"
	"maps"
	"runtime"
	"slices"
	"strconv"

	"github.com/twigcast/twigcast/codec"
)

// Want is how much of a query's result its caller will use.
type Want uint8

// The wants, from most to least.
const (
	WantNodes Want = iota // with their content
	WantCount             // how many there are
	WantMatch             // whether there are any
)

// A Sieve picks the fragments of one cut document that an index's queries need.
// Give its Sift to [codec.Options], evaluate the index on what is then read, and
// pass the matches through Merge. The index must not change meanwhile.
//
// Queries of which only a match is wanted are decided within Sift, a fragment at
// a time, and stop taking fragments as soon as their answer is known.
type Sieve struct {
	index    *Index
	want     func(ID) Want
	schedule Schedule

	directory      *codec.Directory
	needed         pathSet
	keyed          []keyed
	goals          *goals
	window         []*codec.Fragment // the best last
	packed         int               // bytes in the window
	arrived, tried int
	opened         []bool
}

// Sieve returns a sieve for the next document.
func (ix *Index) Sieve(want func(ID) Want, schedule Schedule) *Sieve {
	return &Sieve{index: ix, want: want, schedule: schedule}
}

// maxScheduled is how many queries are worth deciding one by one. More of them
// need most fragments anyway, and are quicker together.
const maxScheduled = 64

func (s *Sieve) begin(d *codec.Directory) {
	s.directory, s.opened, s.goals = d, make([]bool, len(d.Headers)), newGoals(d, s.schedule)
	var scheduled []*query
	for id, q := range s.index.queries {
		if q.exact && len(scheduled) <= maxScheduled && s.want(id) == WantMatch {
			scheduled = append(scheduled, q)
		}
	}
	if len(scheduled) <= maxScheduled {
		slices.SortFunc(scheduled, func(a, b *query) int { return cmp.Compare(a.id, b.id) })
		for _, q := range scheduled {
			s.goals.add(q, s.index.budget)
		}
		s.goals.rank()
		s.goals.projection = nil // it served to make the goals, and takes memory for each path
	}
	p := newProjection(d)
	p.index(s.index, func(q *query) use {
		switch {
		case s.goals.queries[q.id] != nil:
			return 0
		case s.want(q.id) == WantNodes:
			return needSubtree
		}
		return needNode
	})
	s.needed, s.keyed = p.needed(), p.keyed
}

// Sift reports whether a fragment must be read for evaluation. It is to be called
// once with each of a document's fragments, in any order.
func (s *Sieve) Sift(f *codec.Fragment) (bool, error) {
	if s.directory == nil {
		s.begin(f.Directory)
	}
	s.arrived++
	if s.goals.wants(f.Number) {
		at, _ := slices.BinarySearchFunc(s.window, f, func(a, b *codec.Fragment) int { return s.goals.compare(b.Number, a.Number) })
		s.window, s.packed = slices.Insert(s.window, at, f), s.packed+f.Packed
	}
	last := s.arrived == len(s.directory.Headers)
	for len(s.window) > 0 && (last || len(s.window) >= cmp.Or(s.schedule.Window, defaultWindow) || s.packed > windowBytes) {
		best := s.window[len(s.window)-1]
		s.window[len(s.window)-1], s.window, s.packed = nil, s.window[:len(s.window)-1], s.packed-best.Packed
		if s.goals.wants(best.Number) {
			s.opened[best.Number] = true
			s.openAhead()
			if err := s.goals.try(best); err != nil {
				return false, err
			}
		}
	}
	needed := s.directory.MayHold(f.Number, s.needed) || slices.ContainsFunc(s.keyed, func(k keyed) bool { return k.needs(s.directory, f.Number) })
	s.opened[f.Number] = s.opened[f.Number] || needed
	return needed, nil
}

// openAhead has other processors unpack the next fragments, once the answers have
// proved not to come at once.
func (s *Sieve) openAhead() {
	const patience, ahead = 8, 4
	s.tried++
	if s.tried <= patience || runtime.GOMAXPROCS(0) == 1 {
		return
	}
	for _, f := range s.window[max(0, len(s.window)-ahead):] {
		if !s.opened[f.Number] && s.goals.wants(f.Number) {
			s.opened[f.Number] = true
			go f.Open() //nolint:errcheck // it is asked again if it is still wanted
		}
	}
}

// Fragments returns how many of the document's fragments were opened, and how
// many it has. Both are 0 if it was not cut.
func (s *Sieve) Fragments() (opened, all int) {
	for _, was := range s.opened {
		if was {
			opened++
		}
	}
	return opened, len(s.opened)
}

// Merge gives the queries that the sieve has decided their outcome, true or
// false, in place of any that they have among some matches, which it may change.
func (s *Sieve) Merge(matches []Match) []Match {
	if s.goals == nil || len(s.goals.queries) == 0 {
		return matches
	}
	matches = slices.DeleteFunc(matches, func(m Match) bool { return s.goals.queries[m.ID] != nil })
	for q := range maps.Values(s.goals.queries) {
		result := Result{Atoms: []Atom{{Kind: "boolean", Text: strconv.FormatBool(q.goal.state == holds)}}}
		if q.left < 0 {
			result = Result{Err: ErrBudget}
		}
		matches = append(matches, Match{q.id, result})
	}
	slices.SortFunc(matches, func(a, b Match) int { return cmp.Compare(a.ID, b.ID) })
	return matches
}
