package cli

import "testing"

func TestOnlyALargeHeapThatFillsSlowlyIsKeptTight(t *testing.T) {
	for _, c := range []struct {
		allocated, heap uint64
		want            int
	}{{0, 8 << 20, 100}, {1 << 20, 1 << 30, 10}, {20 << 20, 1 << 30, 60}, {1 << 30, 1 << 30, 100}} {
		if got := heapGrowth(c.allocated, c.heap); got != c.want {
			t.Errorf("%d bytes a second into %d: %d%%, want %d%%", c.allocated, c.heap, got, c.want)
		}
	}
}
