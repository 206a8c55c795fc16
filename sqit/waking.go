package sqit

// wakeAll marks the patterns that the present document may match.
func (s *streamIndex) wakeAll() {
	for _, id := range s.features.components {
		watchers := s.components.byID[id].watchers.watchers
		s.components.watched[id] = len(watchers) > 0
		s.wake(watchers)
	}
	for _, b := range s.features.bounds {
		s.wakeUpTo(b.watchers.watchers, 0, b.level)
	}
	for _, key := range s.features.lists {
		if l := s.byValue[key]; l != nil && !l.queued {
			l.queued, s.queue = true, append(s.queue, l)
		}
	}
	for _, l := range s.queue {
		l.queued = false
		s.wake(l.watchers)
	}
	s.markWoken()
	for _, w := range s.due {
		s.review(w)
	}
	clear(s.queue)
	clear(s.due)
	s.queue, s.due = s.queue[:0], s.due[:0]
}

func (s *streamIndex) wakeUpTo(heap []watcher, slot int, level float64) {
	for ; slot < len(heap) && heap[slot].level <= level; slot = 2*slot + 2 {
		s.wake(heap[slot : slot+1])
		s.wakeUpTo(heap, 2*slot+1, level)
	}
}

func (s *streamIndex) wake(watchers []watcher) {
	f := &s.features
	for i := range watchers {
		w := &watchers[i]
		if f.has(w.features[0]) && f.has(w.features[1]) && f.has(w.features[2]) && f.has(w.features[3]) && f.has(w.features[4]) &&
			(w.other == nil || f.reaches(w.other.bound, w.other.level)) {
			s.woken = append(s.woken, w)
		} else {
			s.wearOut(w, passedOver)
		}
	}
}

// wearOut reports whether the watcher has patience left. If not, it is due for a review.
func (s *streamIndex) wearOut(w *watcher, by int16) bool {
	w.patience -= by
	if w.patience <= 0 {
		s.due = append(s.due, w.watch)
	}
	return w.patience > 0
}

// markWoken marks the patterns of the watchers whose features the document has.
func (s *streamIndex) markWoken() {
	large := s.watching >= manyPatterns
	if large {
		s.preloaded += preloadWatches(s.woken)
	}
	for _, w := range s.woken {
		if s.together.rulesOut(w.watch) {
			s.wearOut(w, passedOver)
		} else if s.wearOut(w, evaluated) {
			s.ends = append(s.ends, w.watch.end)
		}
	}
	count := len(s.ends)
	if large {
		s.ends = append(s.ends, s.ends...)
		preloadEnds(s.ends[count:])
	}
	for _, end := range s.ends[:count] {
		s.marks.addCandidate(end)
	}
	if large {
		s.preloaded += s.marks.preload()
	}
	clear(s.woken)
	clear(s.ends)
	s.woken, s.ends = s.woken[:0], s.ends[:0]
}

// review checks all of a watch's needs. It moves the watch if one is not met, and
// else marks the pattern.
func (s *streamIndex) review(w *watch) {
	needs, allMet := s.find(w.end, int(w.alternative)), true
	s.needed = s.needed[:0]
	for i := range needs {
		c := s.components.byInterval[needs[i].at]
		met := s.features.meets(&needs[i], c)
		s.needed, allMet = append(s.needed, resolvedNeed{&needs[i], c, met}), allMet && met
	}
	entry := &w.list.watchers[w.slot]
	reviews := max(entry.reviews+1, entry.reviews/2) // past its largest value, it goes back only halfway
	if allMet {
		entry.reviews, entry.patience = reviews, firstPatience<<(2*min(reviews, maxGrowth))
		// Values are read only for needs, of which a pattern with the most may have lost some.
		if len(needs) == maxNeeds || !s.together.review(w) {
			s.marks.addCandidate(w.end)
		}
		return
	}
	s.stopWatch(w)
	s.startWatch(w, reviews)
}
