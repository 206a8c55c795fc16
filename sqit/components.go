package sqit

import "slices"

// A component is a run of child steps that some patterns have, known by its interval.
type component struct {
	interval interval
	id       int32 // small, and used again once the component is gone
	uses     int32

	plain     []plainPattern // the patterns without conditions that end with it
	lastAdded uint64         // the table's version when the last of those came
	watchers  watchList      // patterns that wait for a document to have it
	values    *valueUse      // nil unless a pattern needs something of the values there
}

// A valueUse says how the values at the end of a component are tested.
type valueUse struct {
	readings readingSet
	counts   []readingCount
	// For plain numbers and for times, and then for lower and upper bounds:
	bounds [2][2]bound
}

// A bound has the patterns that wait for a number to reach some level.
type bound struct {
	watchers watchList
	level    float64 // the highest in one document; see need
	document uint64  // the serial number of that document
}

func (v *valueUse) bound(r reading) *bound {
	return &v.bounds[r.conversion()/toSeconds][(r.kind()-readAtLeast)/reading(conversions)]
}

type readingCount struct {
	reading reading
	needs   int32
}

// A componentTable is the index of intervals: it tells which components end at a path.
type componentTable struct {
	byInterval map[interval]*component
	byID       []*component
	watched    []bool // by ID: its list may have watchers
	freeIDs    []int32
	withSteps  [1 << intervalSteps]int32 // how many components name just these steps
	nested     int32                     // how many are pairs of nested tags
	// version rises with each change that could alter what a known path has kept.
	version uint64
}

// use returns the component with an interval, and counts one more use of it.
func (t *componentTable) use(i interval) *component {
	c := t.byInterval[i]
	if c == nil {
		c = &component{interval: i, id: int32(len(t.byID))}
		if last := len(t.freeIDs) - 1; last >= 0 {
			c.id, t.freeIDs = t.freeIDs[last], t.freeIDs[:last]
			t.byID[c.id] = c
		} else {
			t.byID, t.watched = append(t.byID, c), append(t.watched, false)
		}
		t.byInterval[i] = c
		t.count(i, +1)
	}
	c.uses++
	return c
}

func (t *componentTable) release(c *component) {
	c.uses--
	if c.uses == 0 {
		delete(t.byInterval, c.interval)
		t.byID[c.id], t.freeIDs = nil, append(t.freeIDs, c.id)
		t.count(c.interval, -1)
	}
}

func (t *componentTable) count(i interval, change int32) {
	t.version++
	if i.isNested() {
		t.nested += change
	} else {
		t.withSteps[i.namedSteps()] += change
	}
}

// countReading notes that one more need, or one fewer, reads a component's values.
func (t *componentTable) countReading(c *component, r reading, change int32) {
	if c.values == nil {
		c.values = new(valueUse)
	}
	v := c.values
	i := slices.IndexFunc(v.counts, func(known readingCount) bool { return known.reading == r })
	switch {
	case i < 0:
		v.counts = append(v.counts, readingCount{r, change})
	case v.counts[i].needs+change == 0:
		v.counts = slices.Delete(v.counts, i, i+1)
	default:
		v.counts[i].needs += change
		return
	}
	v.readings ^= 1 << r
	t.version++
	if v.readings == 0 {
		c.values = nil
	}
}

// appendEnding appends the components that end at a path.
func (t *componentTable) appendEnding(found []*component, p *knownPath) []*component {
	named := p.interval.namedSteps()
	for steps, count := range t.withSteps {
		if count > 0 && stepSet(steps)&^named == 0 {
			if c := t.byInterval[p.interval.only(stepSet(steps))]; c != nil {
				found = append(found, c)
			}
		}
	}
	if t.nested == 0 {
		return found
	}
	var seen [(tagMask + 1) / 64]uint64
	for above := p.parent; above != nil; above = above.parent {
		if tag := above.interval.last(); seen[tag/64]>>(tag%64)&1 == 0 {
			seen[tag/64] |= 1 << (tag % 64)
			if c := t.byInterval[nested(tag, p.interval.last())]; c != nil {
				found = append(found, c)
			}
		}
	}
	return found
}
