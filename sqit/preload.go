package sqit

// In a very large index, the few patterns that a document wakes are not in the processor's
// cache, and following their pointers one pattern at a time waits for memory at each. These
// loops read one pointer further for all of them, so that the waits overlap. They change
// nothing; the sums only keep the compiler from dropping the reads.

// manyPatterns is about how many outgrow the cache.
const manyPatterns = 1 << 13

func preloadWatches(woken []*watcher) (sum int) {
	for _, w := range woken {
		sum += int(w.watch.alternative)
	}
	for _, w := range woken {
		if checks := w.watch.checks; checks != nil {
			sum += int(checks[0].slot)
		}
	}
	return sum
}

// preloadEnds reads the nodes at which some patterns end, and those above. It leaves
// others in the list.
func preloadEnds(nodes []*node) {
	const levels = 6 // those further up are shared, and so in the cache
	for range levels {
		for i, n := range nodes {
			if n.parent != nil {
				nodes[i] = n.parent
			}
		}
	}
}

func (all marks) preload() (sum int) {
	for i := range all {
		if c := all[i].node.cond; c != nil {
			sum += int(c.Op)
		}
	}
	for i := range all {
		if c := all[i].node.cond; c != nil && c.Step != nil {
			sum += len(c.Step.Conds) + len(c.Step.Test.Local)
		}
	}
	for i := range all {
		if c := all[i].node.cond; c != nil && c.Step != nil && c.Step.Test.Local != "" {
			sum += int(c.Step.Test.Local[0])
			for _, inner := range c.Step.Conds {
				sum += int(inner.Op) + len(inner.Text)
			}
		}
	}
	return sum
}
