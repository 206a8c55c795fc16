package sqit

import (
	"math/bits"
	"slices"
)

// Watches keep the patterns with conditions that cannot match a document from
// costing it anything.
//
// Each pattern is listed under one of its needs, and is looked at only for a document
// that meets that need. If that happens often, the pattern is reviewed, and moves to
// a need that the document does not meet. It stays longest where it is woken least,
// so patterns gather under the needs that few documents meet, with no statistics kept.
// SAT solvers do the same with their watched literals.

// A watch is the place of one alternative of a pattern in some list.
type watch struct {
	end         *node
	list        *watchList
	slot        int32 // in that list, or for a plain pattern in its component's
	alternative int16
	more        *watch                    // the pattern's next alternative
	checks      *[maxChecks]togetherCheck // the newest first; a zero one never fails
}

// A watcher is an entry in a list. It has the features of some of the pattern's needs,
// so that mostly it can be passed over without a look at the pattern.
type watcher struct {
	watch    *watch
	level    float64     // of a need that is a bound
	other    *boundCheck // a second bound, such as the other end of a range
	features [5]feature
	patience int16 // until the next review
	reviews  uint8
}

// A boundCheck is a need that is a bound. A feature cannot stand for one.
type boundCheck struct {
	bound *bound
	level float64
}

// A watchList is a heap with the lowest level first, so that those whose bound a
// document reaches are found without looking at the rest.
type watchList struct {
	watchers []watcher
	key      uint64 // of a value's list
	queued   bool   // for the present document
}

// The patience that a watcher starts with, and what being woken takes from it. It
// grows fourfold with each review, so that a pattern that has no rare need is seldom
// reviewed in vain.
const (
	firstPatience = 16
	maxGrowth     = 4
	passedOver    = 1
	evaluated     = 64
)

func (l *watchList) push(w watcher) {
	w.watch.list = l
	l.watchers = append(l.watchers, w)
	l.settle(len(l.watchers)-1, w)
}

func (l *watchList) remove(slot int32) {
	last := len(l.watchers) - 1
	moved := l.watchers[last]
	l.watchers[last] = watcher{}
	l.watchers = l.watchers[:last]
	if int(slot) < last {
		l.settle(int(slot), moved)
	}
	if last < cap(l.watchers)/8 {
		l.watchers = slices.Clone(l.watchers)
	}
}

// settle puts a watcher at a vacant slot, or above or below it as its level demands.
func (l *watchList) settle(slot int, w watcher) {
	all := l.watchers
	fillFrom := func(from int) {
		all[slot] = all[from]
		all[slot].watch.slot, slot = int32(slot), from
	}
	for slot > 0 && all[(slot-1)/2].level > w.level {
		fillFrom((slot - 1) / 2)
	}
	for child := 2*slot + 1; child < len(all); child = 2*slot + 1 {
		if child+1 < len(all) && all[child+1].level < all[child].level {
			child++
		}
		if all[child].level >= w.level {
			break
		}
		fillFrom(child)
	}
	all[slot], w.watch.slot = w, int32(slot)
}

func (s *streamIndex) addWatches(b *branch) {
	count, w := alternativesAt(b.end), &b.watch
	for alternative := range count {
		if alternative > 0 {
			w.more = &watch{end: b.end}
			w = w.more
		}
		w.alternative = int16(alternative)
		needs := s.find(b.end, alternative)
		s.needed = s.needed[:0]
		for i := range needs {
			c := s.components.use(needs[i].at)
			if int(c.uses) == len(c.plain)+1 {
				s.components.version++ // known paths list it only if a watch needs it
			}
			if needs[i].reading != readNothing {
				s.components.countReading(c, needs[i].reading, +1)
			}
			s.needed = append(s.needed, resolvedNeed{&needs[i], c, true})
		}
		s.discountPopular(needs)
		s.startWatch(w, 0)
	}
	s.watching++
}

// discountPopular takes a value that many patterns watch to be common in documents too.
func (s *streamIndex) discountPopular(needs []need) {
	const perDoubling = 4
	values := 0
	for i := range needs {
		if needs[i].rarity >= valueRarity {
			values++
		}
	}
	for i := 0; i < len(needs) && values > 1; i++ {
		if n := &needs[i]; n.rarity >= valueRarity {
			if l := s.byValue[listKey(n.at.last(), n.reading, n.value)]; l != nil {
				n.rarity = max(boundRarity+1, n.rarity-perDoubling*bits.Len(uint(len(l.watchers))))
			}
		}
	}
}

func (s *streamIndex) removeWatches(b *branch) {
	for w := &b.watch; w != nil; w = w.more {
		s.stopWatch(w)
		for _, n := range s.find(b.end, int(w.alternative)) {
			c := s.components.byInterval[n.at]
			if n.reading != readNothing {
				s.components.countReading(c, n.reading, -1)
			}
			s.components.release(c)
		}
	}
	s.watching--
}

// A resolvedNeed is a need with its component, and whether a document met it.
type resolvedNeed struct {
	*need
	component *component
	met       bool
}

// startWatch lists a watch, whose needs are in s.needed. Those that were not met come
// first, and then those that seem rarest. The first is watched, and the next few are
// checked on waking. Later reviews give the other unmet needs their turn.
func (s *streamIndex) startWatch(w *watch, reviews uint8) {
	needed, unmet := s.needed, 0
	slices.Reverse(needed) // what lies deeper in a pattern tends to be rarer
	slices.SortStableFunc(needed, func(a, b resolvedNeed) int {
		switch {
		case a.met == b.met:
			return b.rarity - a.rarity
		case a.met:
			return +1
		}
		return -1
	})
	for unmet < len(needed) && !needed[unmet].met {
		unmet++
	}
	entry := watcher{watch: w, patience: firstPatience << (2 * min(reviews, maxGrowth)), reviews: reviews}
	watched := needed[int(max(reviews, 1)-1)%max(unmet, 1)]
	for i := range entry.features {
		n := needed[min(i, len(needed)-1)]
		entry.features[i] = featureOf(n.need, n.component)
	}
	entry.level = watched.level
	if i := slices.IndexFunc(needed, func(n resolvedNeed) bool { return n.reading.isBound() && n.need != watched.need }); i >= 0 {
		entry.other = &boundCheck{needed[i].component.values.bound(needed[i].reading), needed[i].level}
	}
	s.listFor(watched).push(entry)
}

func (s *streamIndex) listFor(n resolvedNeed) *watchList {
	switch {
	case n.reading == readNothing:
		s.components.watched[n.component.id] = true
		return &n.component.watchers
	case n.reading.isBound():
		return &n.component.values.bound(n.reading).watchers
	}
	key := listKey(n.at.last(), n.reading, n.value)
	l := s.byValue[key]
	if l == nil {
		both := new(struct { // most such lists never have a second entry
			list  watchList
			first [1]watcher
		})
		l = &both.list
		l.key, l.watchers = key, both.first[:0]
		s.byValue[key] = l
	}
	return l
}

func (s *streamIndex) stopWatch(w *watch) {
	w.list.remove(w.slot)
	if len(w.list.watchers) == 0 && s.byValue[w.list.key] == w.list {
		delete(s.byValue, w.list.key)
	}
}
