package cache

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// The model is a slice of keys, oldest first. A key's size is its value.
func TestOrderedPoliciesAgreeWithASlice(t *testing.T) {
	for _, policy := range []Policy{OldestFirst, LeastRecentlyUsed} {
		var model, evicted []int
		sizes := map[int]int64{}
		c := Cache[int, int64]{
			Limit: 40, Policy: policy,
			Keep:    func(key int, _ int64) bool { return key == 0 },
			Evicted: func(key int, _ int64) { evicted = append(evicted, key) },
		}
		total := func() (sum int64) {
			for _, key := range model {
				sum += sizes[key]
			}
			return sum
		}
		random := rand.New(rand.NewPCG(1, 2))
		for step := range 5000 {
			key := random.IntN(12)
			held := slices.Contains(model, key)
			others := slices.DeleteFunc(slices.Clone(model), func(k int) bool { return k == key })
			var wantEvicted []int
			evicted = nil
			switch random.IntN(4) {
			case 0:
				c.Delete(key)
				model = others
			case 1:
				if size, ok := c.Get(key); ok != held || ok && size != sizes[key] {
					t.Fatalf("step %d: Get(%d) = %d, %v", step, key, size, ok)
				}
				if held && policy == LeastRecentlyUsed {
					model = append(others, key)
				}
			default:
				sizes[key] = random.Int64N(1 + random.Int64N(50))
				c.Put(key, sizes[key], sizes[key])
				model = append(others, key)
				for i := 0; i < len(model) && total() > c.Limit; {
					if model[i] == 0 {
						i++
						continue
					}
					wantEvicted = append(wantEvicted, model[i])
					model = slices.Delete(model, i, i+1)
				}
			}
			var keys []int
			for key := range c.All() {
				keys = append(keys, key)
			}
			if !slices.Equal(keys, model) || !slices.Equal(evicted, wantEvicted) || c.Bytes() != total() || c.Len() != len(model) {
				t.Fatalf("policy %d, step %d: holds %v in %d bytes and evicted %v, want %v in %d and %v",
					policy, step, keys, c.Bytes(), evicted, model, total(), wantEvicted)
			}
		}
	}
}

func TestRandomEvictionServesRepeatedScans(t *testing.T) {
	c := Cache[int, int]{Limit: 90, Policy: Random}
	hits := 0
	for i := range 2000 {
		if _, ok := c.Get(i % 100); ok {
			hits++
		} else {
			c.Put(i%100, i, 1)
		}
	}
	if hits < 500 || c.Bytes() != 90 {
		t.Errorf("%d hits in 2000, with %d bytes held", hits, c.Bytes())
	}
}
