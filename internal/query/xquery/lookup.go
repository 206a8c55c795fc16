package xquery

import (
	"cmp"
	"slices"
	"sort"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// A memo is what the evaluator keeps for a cached or a lookup expression. It is
// good for as long as the variables that it depends on keep their versions.
type memo struct {
	versions []uint64 // nil until it is first used
	size     int
	value    binding
	index    *index
}

// memo returns an expression's memo. If that is out of date, it is emptied first.
func (ev *Evaluator) memo(e *Expr) (m *memo, current bool) {
	m = &ev.memos[e.slot]
	current = m.versions != nil
	for i := 0; i < len(e.dependsOn) && current; i++ {
		current = m.versions[i] == ev.vars[e.dependsOn[i].slot].version
	}
	if !current {
		ev.release(m.size)
		*m = memo{}
	}
	return m, current
}

// remember fills a memo. Evaluating its value may have used the same memo, through
// a recursive function.
func (ev *Evaluator) remember(e *Expr, m memo) {
	ev.release(ev.memos[e.slot].size)
	ev.hold(m.size)
	m.versions = make([]uint64, len(e.dependsOn))
	for i, v := range e.dependsOn {
		m.versions[i] = ev.vars[v.slot].version
	}
	ev.memos[e.slot] = m
}

func (ev *Evaluator) cached(e *Expr, f *focus) binding {
	m, current := ev.memo(e)
	if !current {
		mark := len(ev.stack)
		items := slices.Clone(ev.value(e.Args[0], f))
		ev.stack = ev.stack[:mark]
		ev.bindings++
		ev.remember(e, memo{value: binding{items, ev.bindings}, size: sizeOf(items)})
	}
	return m.value
}

// An index finds the items of a sequence by their keys. An item may have any
// number of keys, and is listed under each.
type index struct {
	keys []indexKey
	// types has a bit for the type of each key, or none if the keys could not be
	// evaluated. The index is of use only if they can all be compared alike.
	types uint16
	// Each of these is built when a value of its type is first looked for.
	byText   map[string][]int32
	byNumber map[itemType][]numberedKey // sorted; nil where some key is not of the type
}

type indexKey struct {
	value    Item
	position int32
}

type numberedKey struct {
	number   float64
	position int32
}

// minIndexed is the length of a sequence below which an index does not pay.
const minIndexed = 8

// candidates returns, in their order, the items of a lookup's sequence whose keys
// may compare as it asks with one of the wanted values. The query still tests each
// of them, so returning too many is safe, and that is what happens on any difficulty:
// keys of mixed types, or a fault that the query's other conditions may rule out.
func (ev *Evaluator) candidates(e *Expr, f *focus, wanted func() []Item) []Item {
	items := ev.value(e.Args[0], f)
	if len(items) < minIndexed {
		return items
	}
	m, current := ev.memo(e)
	if !current { // an index that is used once costs more than it saves
		ev.remember(e, memo{})
		return items
	}
	x := m.index
	if x == nil {
		x = ev.buildIndex(e, items)
	}
	var positions []int32
	usable := x.types != 0
	evaluated := usable && ev.try(func() {
		mark := len(ev.stack)
		for _, it := range wanted() {
			if usable {
				positions, usable = ev.find(x, positions, e.Op, ev.atomize(it))
			}
			if len(positions) > 2*len(x.keys) { // many wanted values find the same items
				slices.Sort(positions)
				positions = slices.Compact(positions)
			}
		}
		ev.stack = ev.stack[:mark]
	})
	if !evaluated || !usable {
		return items
	}
	slices.Sort(positions)
	positions = slices.Compact(positions)
	found := make([]Item, len(positions))
	for i, position := range positions {
		found[i] = items[position]
	}
	return found
}

func (ev *Evaluator) buildIndex(e *Expr, items []Item) *index {
	x, size := &index{byNumber: map[itemType][]numberedKey{}}, 0
	willVisit(items)
	evaluated := ev.try(func() {
		mark, at := len(ev.stack), &focus{position: 1, size: 1}
		for i := range items {
			if at.item = items[i]; e.Var != nil {
				ev.bind(e.Var, items[i:i+1])
			}
			for _, key := range ev.value(e.Args[1], at) {
				key = ev.keep(key)
				size += ev.hold(2 * key.size())
				x.keys, x.types = append(x.keys, indexKey{key, int32(i)}), x.types|1<<key.typ
			}
			ev.stack = ev.stack[:mark]
		}
	})
	if ev.release(size); !evaluated {
		x, size = &index{}, 0
	} else if len(x.keys) == 0 {
		x.types = 1 << untyped
	}
	ev.remember(e, memo{index: x, size: size})
	return x
}

// find appends the positions of the keys of which "key op value" may hold. It
// reports false if the index cannot tell.
func (ev *Evaluator) find(x *index, positions []int32, op xpath.Op, value Item) ([]int32, bool) {
	before := len(positions)
	defer func() { ev.spend(int64(4 + len(value.text)/bytesRead + len(positions) - before)) }()
	const textual = 1<<untyped | 1<<text
	if value.typ.isText() && x.types&^textual == 0 {
		if op != xpath.Equal {
			return positions, false
		} else if x.byText == nil {
			x.byText = map[string][]int32{}
			for _, key := range x.keys {
				x.byText[string(key.value.text)] = append(x.byText[string(key.value.text)], key.position)
			}
		}
		positions = append(positions, x.byText[string(value.text)]...)
		return positions, true
	}
	if value.typ == untyped && x.types&textual == 0 {
		value = ev.castToMeet(value, x.keys[0].value.typ)
	}
	if !value.typ.isNumber() && !value.typ.isMoment() {
		return positions, false
	}
	sorted := ev.sortedKeys(x, value.typ.family())
	// The bounds are inclusive, since values that differ may have the same double.
	from := sort.Search(len(sorted), func(i int) bool { return sorted[i].number >= value.number })
	to := sort.Search(len(sorted), func(i int) bool { return sorted[i].number > value.number })
	switch op {
	case xpath.Less, xpath.LessEqual:
		from = 0
	case xpath.Greater, xpath.GreaterEqual:
		to = len(sorted)
	}
	for _, key := range sorted[from:max(from, to)] {
		positions = append(positions, key.position)
	}
	return positions, sorted != nil
}

// sortedKeys returns the keys as numbers, dates or times, or nil if one is not that.
func (ev *Evaluator) sortedKeys(x *index, typ itemType) []numberedKey {
	sorted, built := x.byNumber[typ]
	if built {
		return sorted
	}
	x.byNumber[typ], sorted = nil, make([]numberedKey, 0, len(x.keys))
	for _, key := range x.keys {
		value, ok := key.value, key.value.typ.family() == typ
		if value.typ == untyped {
			value, ok = ev.tryCast(value, typ)
		}
		if !ok {
			return nil
		} else if !value.isNaN() {
			sorted = append(sorted, numberedKey{value.number, key.position})
		}
	}
	ev.spend(8 * int64(len(sorted)))
	slices.SortFunc(sorted, func(a, b numberedKey) int { return cmp.Compare(a.number, b.number) })
	x.byNumber[typ] = sorted
	return sorted
}
