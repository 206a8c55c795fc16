// Package cache keeps values within a bound on their total size.
package cache

import "iter"

// A Policy chooses which entry makes room for a new one.
type Policy int

const (
	// OldestFirst evicts entries in the order in which they were put.
	OldestFirst Policy = iota
	// LeastRecentlyUsed also counts Get as a use.
	LeastRecentlyUsed
	// Random suits repeated scans of more than fits. Under the other policies
	// a scan evicts each entry just before it needs it, and so always misses.
	Random
)

// A Cache maps keys to values whose sizes the caller states. Set the exported
// fields and use it; nothing else needs initialising. It has no lock and reads
// no clock, so its owner decides how it is shared.
type Cache[K comparable, V any] struct {
	// Limit bounds the sum of the sizes, in bytes.
	Limit  int64
	Policy Policy
	// Keep, if set, exempts an entry from eviction for as long as it returns
	// true. The cache can then exceed its limit until the next Put or Trim.
	Keep func(K, V) bool
	// Evicted, if set, is told of each entry that was removed to make room, but
	// not of those deleted or replaced. Neither function may change the cache.
	Evicted func(K, V)

	entries        map[K]*entry[K, V]
	oldest, newest *entry[K, V]
	bytes          int64
}

type entry[K comparable, V any] struct {
	key          K
	value        V
	size         int64
	older, newer *entry[K, V]
}

// Len returns the number of entries.
func (c *Cache[K, V]) Len() int { return len(c.entries) }

// Bytes returns the sum of the entries' sizes.
func (c *Cache[K, V]) Bytes() int64 { return c.bytes }

// Get returns a key's value, or the zero value and false.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	e := c.entries[key]
	if e == nil {
		return value, false
	}
	if c.Policy == LeastRecentlyUsed {
		c.unlink(e)
		c.append(e)
	}
	return e.value, true
}

// Put adds or replaces an entry, makes it the newest, and trims the cache. A
// value larger than the limit does not stay, unless Keep exempts it.
func (c *Cache[K, V]) Put(key K, value V, size int64) {
	if c.entries == nil {
		c.entries = map[K]*entry[K, V]{}
	}
	c.Delete(key)
	e := &entry[K, V]{key: key, value: value, size: size}
	c.entries[key] = e
	c.append(e)
	c.bytes += size
	c.Trim()
}

// Delete removes an entry, if there is one.
func (c *Cache[K, V]) Delete(key K) {
	if e := c.entries[key]; e != nil {
		delete(c.entries, key)
		c.unlink(e)
		c.bytes -= e.size
	}
}

// Trim evicts entries until the cache is within its limit. Put does so too: call
// Trim only after lowering Limit, or when Keep may have changed its answer.
func (c *Cache[K, V]) Trim() {
	if c.Policy == Random {
		for _, e := range c.entries { // a map's order is random
			if c.bytes <= c.Limit {
				return
			}
			c.evict(e)
		}
		return
	}
	for e := c.oldest; e != nil && c.bytes > c.Limit; e = e.newer {
		c.evict(e)
	}
}

// All yields the entries, oldest first. The loop may delete the one that it is at.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for e := c.oldest; e != nil; e = e.newer {
			if !yield(e.key, e.value) {
				return
			}
		}
	}
}

func (c *Cache[K, V]) evict(e *entry[K, V]) {
	if c.Keep != nil && c.Keep(e.key, e.value) {
		return
	}
	c.Delete(e.key)
	if c.Evicted != nil {
		c.Evicted(e.key, e.value)
	}
}

func (c *Cache[K, V]) append(e *entry[K, V]) {
	e.older, e.newer = c.newest, nil
	if c.newest != nil {
		c.newest.newer = e
	} else {
		c.oldest = e
	}
	c.newest = e
}

// unlink leaves the entry's own links alone, so that a loop can go on from it.
func (c *Cache[K, V]) unlink(e *entry[K, V]) {
	if e.older != nil {
		e.older.newer = e.newer
	} else {
		c.oldest = e.newer
	}
	if e.newer != nil {
		e.newer.older = e.older
	} else {
		c.newest = e.older
	}
}
