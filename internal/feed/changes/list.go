package changes

// Between returns the removals in their old order, and then what was added or
// changed in its new order. Order alone is no change. Equal items are paired off
// first, so repeats and shared keys are counted rightly; of the rest, those with
// the same key are versions of each other, unless it is empty.
func Between(before, now []Change) []Change {
	type content struct{ kind, xml string }
	unpaired := map[content][]int{}
	for i, c := range before {
		unpaired[content{c.Kind, c.XML}] = append(unpaired[content{c.Kind, c.XML}], i)
	}
	paired := make([]bool, len(before))
	var fresh []Change
	for _, c := range now {
		if same := unpaired[content{c.Kind, c.XML}]; len(same) > 0 {
			paired[same[0]], unpaired[content{c.Kind, c.XML}] = true, same[1:]
		} else {
			fresh = append(fresh, c)
		}
	}
	byKey := map[string][]int{}
	for i, c := range before {
		if !paired[i] && c.Key != "" {
			byKey[c.Key] = append(byKey[c.Key], i)
		}
	}
	for i, c := range fresh {
		if fresh[i].Op = Added; len(byKey[c.Key]) > 0 {
			fresh[i].Op, paired[byKey[c.Key][0]], byKey[c.Key] = Changed, true, byKey[c.Key][1:]
		}
	}
	var all []Change
	for i, c := range before {
		if c.Op = Removed; !paired[i] {
			all = append(all, c)
		}
	}
	return append(all, fresh...)
}
