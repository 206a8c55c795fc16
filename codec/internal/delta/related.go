package delta

// These tell early whether a delta is worth finishing.

// isCostly reports whether the nodes so far have taken about as much as packing would.
func (e *encoder) isCostly() bool {
	const packRatio = 100 // of a very repetitive feed
	spent := len(e.data) + e.bulkBytes/3
	return spent >= 64 && spent >= e.sizeUpTo(e.done)/packRatio
}

// outgrowsBase reports whether the target is mostly new by its size alone, and large
// enough for columns to pack it better.
func (e *encoder) outgrowsBase() bool {
	const large = 96 << 10
	return e.size > max(large, 3*(e.start*nodeWeight+int(e.Offsets[e.start])))
}

// restIsNew reports whether the nodes to come have few of the base's rare values, by
// a sample. Common values do not count, since packing gets those cheaply too.
func (e *encoder) restIsNew() bool {
	const samples = 128
	e.indexValues()
	fresh, shared := 0, 0
	step := max(1, (len(e.Symbols)-e.done)/samples)
	for from := e.done; from < len(e.Symbols); from += step {
		for node := from; node < min(from+step, len(e.Symbols), from+longRun); node++ {
			value := e.Value(node)
			if looksBlank(value) {
				continue
			}
			entry := e.known.find(e.Sequence, node)
			if entry.count == 0 {
				fresh += e.freshBytes(node)
				shared += min(len(value), longValue) - e.freshBytes(node)
				break
			} else if entry.count <= rareCount && int(entry.node) < e.start {
				shared += min(len(value), longValue)
				break
			}
		}
	}
	return 6*shared < fresh
}

// freshBytes estimates how much of a new value, up to longValue bytes, is new text.
func (e *encoder) freshBytes(node int) int {
	n := len(e.Value(node))
	if n > longValue && e.hasLongMatch(node) {
		return 0
	}
	return min(n, longValue)
}
