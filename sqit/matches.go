package sqit

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/twigcast/twigcast/codec"
)

// A Match is a query's result on a document.
type Match struct {
	ID ID
	Result
}

// A matchList gathers the results of one evaluation, a query's branches together.
type matchList struct {
	list        []pendingMatch
	keys, spare []uint64 // for sorting
}

type pendingMatch struct {
	query *query
	Match
	// These repeat what is asked of the query later, when it has left the processor's cache.
	exact, isUnion bool
}

// placeOf returns a query's place in the list, and adds it if it has none.
func (l *matchList) placeOf(q *query) (place int32, isNew bool) {
	if int(q.place) < len(l.list) && l.list[q.place].query == q {
		return q.place, false
	}
	q.place = int32(len(l.list))
	l.list = append(l.list, pendingMatch{query: q, Match: Match{ID: q.id}, exact: q.exact, isUnion: len(q.branches) > 1})
	return q.place, true
}

// add notes the result of one of a query's branches.
func (l *matchList) add(q *query, nodes codec.Selection, err error) {
	place, isNew := l.placeOf(q)
	switch m := &l.list[place]; {
	case m.Err != nil:
	case isNew || err != nil:
		m.Nodes, m.Err = nodes, err
	default:
		m.Nodes = unionSets(m.Nodes, nodes)
	}
}

// sorted returns the matches that have a result or an error, in order of ID.
func (l *matchList) sorted() []Match {
	// Each key is an ID and then a place, so that only integers are moved.
	placeBits, keys, all := bits.Len(uint(len(l.list))), l.keys[:0], uint64(0)
	for place := range l.list {
		if m := &l.list[place]; m.Err != nil || len(m.Nodes)+len(m.Atoms) > 0 {
			keys, all = append(keys, uint64(m.ID)<<placeBits|uint64(place)), all|uint64(m.ID)
		}
	}
	if len(keys) == 0 {
		return nil
	}
	l.keys = keys
	l.sortKeys(placeBits, placeBits+bits.Len64(all))
	matches := make([]Match, len(keys))
	for i, key := range l.keys {
		matches[i] = l.list[key&(1<<placeBits-1)].Match
	}
	if placeBits+bits.Len64(all) > 64 { // the keys lost the top of some IDs
		slices.SortFunc(matches, func(a, b Match) int { return cmp.Compare(a.ID, b.ID) })
	}
	return matches
}

// sortKeys sorts the keys by some of their bits: if they are many, a byte at a time.
func (l *matchList) sortKeys(from, to int) {
	const few = 100
	if len(l.keys) < few {
		slices.Sort(l.keys)
		return
	}
	l.spare = resize(l.spare, len(l.keys))
	for shift := from; shift < min(to, 64); shift += 8 {
		var starts [256]int32
		for _, key := range l.keys {
			starts[byte(key>>shift)]++
		}
		start := int32(0)
		for digit, count := range starts {
			starts[digit], start = start, start+count
		}
		for _, key := range l.keys {
			l.spare[starts[byte(key>>shift)]] = key
			starts[byte(key>>shift)]++
		}
		l.keys, l.spare = l.spare, l.keys
	}
}

func (l *matchList) reset() {
	clear(l.list)
	l.list = l.list[:0]
}
