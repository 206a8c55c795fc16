package xquery

import (
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

func (l library) addSequenceFunctions() {
	l.add("true", 0, 0, basic|notNumeric, func(c call) { c.result(Boolean(true)) })
	l.add("false", 0, 0, basic|notNumeric, func(c call) { c.result(Boolean(false)) })
	l.add("not", 1, 1, basic|notNumeric|countsItems, func(c call) { c.result(Boolean(!c.truth(c.e.Args[0], c.f))) })
	l.add("boolean", 1, 1, portable|notNumeric|countsItems, func(c call) { c.result(Boolean(c.truth(c.e.Args[0], c.f))) })
	l.add("position", 0, 0, basic, func(c call) { c.result(intItem(c.f.position)) })
	l.add("last", 0, 0, basic, func(c call) { c.result(intItem(c.f.size)) })
	l.add("empty", 1, 1, basic|notNumeric|countsItems, func(c call) { c.result(Boolean(len(c.first(1)) == 0)) })
	l.add("exists", 1, 1, basic|notNumeric|countsItems, func(c call) { c.result(Boolean(len(c.first(1)) > 0)) })
	l.add("head", 1, 1, passesItems, func(c call) { c.result(c.first(1)...) })
	l.add("tail", 1, 1, passesItems, func(c call) {
		items := c.items(0)
		c.result(items[min(1, len(items)):]...)
	})
	l.add("unordered", 1, 1, passesItems, func(c call) { c.result(c.items(0)...) })
	l.add("reverse", 1, 1, passesItems, func(c call) {
		c.result(c.items(0)...)
		slices.Reverse(c.stack[c.mark:])
	})
	l.add("subsequence", 2, 3, passesItems, func(c call) {
		from, to := c.span()
		if from = max(from, 1); !(from < to) { // also when either is NaN
			c.result()
			return
		}
		items := c.first(int(min(to-1, math.MaxInt32)))
		c.result(items[int(min(from-1, float64(len(items)))):]...)
	})
	l.add("remove", 2, 2, passesItems, func(c call) {
		items, i := c.items(0), c.integer(1)-1
		if i >= 0 && i < len(items) {
			items = slices.Concat(items[:i], items[i+1:])
		}
		c.result(items...)
	})
	l.add("insert-before", 3, 3, passesItems, func(c call) {
		items := c.items(0)
		i := max(min(c.integer(1)-1, len(items)), 0)
		c.result(slices.Concat(items[:i], c.items(2), items[i:])...)
	})
	for name, allowed := range map[string][2]int{"exactly-one": {1, 1}, "zero-or-one": {0, 1}, "one-or-more": {1, manyItems}} {
		l.add(name, 1, 1, passesItems, func(c call) {
			items := c.items(0)
			if len(items) < allowed[0] {
				fail("%s() got nothing", name)
			} else if len(items) > allowed[1] {
				failAt(items[0], "%s() got %d items", name, len(items))
			}
			c.result(items...)
		})
	}
	l.add("data", 1, 1, portable|defaultsToContext, func(c call) {
		c.eachValue(c.e.Args[0], c.f, func(it Item) { c.push(c.keep(it)) })
	})
	l.add("distinct-values", 1, 1, 0, distinctValues)
	l.add("index-of", 2, 2, 0, func(c call) {
		wanted, present := c.atom(1)
		if c.stack = c.stack[:c.mark]; !present {
			fail("index-of() needs a value to look for")
		}
		position := 0
		c.eachValue(c.e.Args[0], c.f, func(it Item) {
			if position++; it.typ.family() == wanted.typ.family() && c.compareValues(it, xpath.Equal, wanted) {
				c.push(intItem(position))
			}
		})
	})
	l.add("sort", 1, 1, passesItems, sortItems)
	l.add("error", 0, 2, 0, func(c call) {
		if c.given(1) {
			message := c.text(1)
			failAt(c.lastRead, "error(): %.1000q", message)
		}
		fail("the query called error()")
	})
}

// first returns up to n items of the first argument, and evaluates no more than it must.
func (c call) first(n int) []Item {
	mark := len(c.stack)
	c.each(c.e.Args[0], c.f, func(items []Item) bool {
		items = items[:min(len(items), n)]
		c.push(items...)
		n -= len(items)
		return n > 0
	})
	return c.stack[mark:]
}

// span returns the positions from to to-1 that a start and perhaps a length give.
func (c call) span() (from, to float64) {
	from, to = eval.Round(c.double(1)), math.Inf(1)
	if c.given(2) {
		to = from + eval.Round(c.double(2))
	}
	return from, to
}

func distinctValues(c call) {
	seen, held := map[string]bool{}, 0
	var key []byte
	c.eachValue(c.e.Args[0], c.f, func(it Item) {
		key = it.appendKey(key[:0])
		if c.spend(int64(len(key) / bytesRead)); !seen[string(key)] {
			seen[string(key)] = true
			held += c.hold(itemBytes + len(key))
			c.push(c.keep(it))
		}
	})
	c.release(held)
}

func sortItems(c call) {
	type keyed struct{ key, item Item }
	var list []keyed
	held := 0
	for _, it := range c.items(0) {
		key := c.keep(it)
		list, held = append(list, keyed{key, it}), held+c.hold(2*key.size())
	}
	slices.SortStableFunc(list, func(a, b keyed) int {
		c.spend(1)
		return c.order(a.key, b.key)
	})
	c.result()
	for _, k := range list {
		c.push(k.item)
	}
	c.release(held)
}

func (l library) addAggregates() {
	l.add("count", 1, 1, basic|countsItems, func(c call) {
		n := 0
		c.each(c.e.Args[0], c.f, func(items []Item) bool {
			n += len(items)
			return true
		})
		c.push(intItem(n))
	})
	l.add("sum", 1, 2, basic, func(c call) {
		if total, n := sum(c); n > 0 {
			c.push(total)
		} else if !c.given(1) {
			c.push(Integer(0))
		} else if zero, present := c.atom(1); present {
			c.result(zero)
		}
	})
	l.add("avg", 1, 1, basic, func(c call) {
		if total, n := sum(c); n > 0 {
			c.push(c.arithmetic(total, "div", intItem(n)))
		}
	})
	l.add("min", 1, 1, basic, func(c call) { extreme(c, -1) })
	l.add("max", 1, 1, basic, func(c call) { extreme(c, 1) })
}

func sum(c call) (total Item, n int) {
	c.eachValue(c.e.Args[0], c.f, func(it Item) {
		if it = c.operand(it); !it.typ.isNumber() && it.typ != dayTimeDuration && it.typ != yearMonthDuration {
			failAt(it, "%s() takes numbers or durations, not %s", c.e.Name, it.typ)
		}
		if n++; n > 1 {
			it = c.arithmetic(it, "+", total)
		}
		total = it
	})
	total.tree = nil // it comes from no one document
	return total, n
}

// extreme pushes the least value for a direction of -1, and the greatest for 1.
func extreme(c call, direction int) {
	var best Item
	sawDouble := false
	c.eachValue(c.e.Args[0], c.f, func(it Item) {
		it = c.operand(it)
		sawDouble = sawDouble || it.typ == double
		if best.typ == node || c.order(it, best) == direction && !best.isNaN() || it.isNaN() {
			best = c.keep(it)
		}
	})
	if sawDouble {
		best = c.cast(best, double)
	}
	if best.typ != node {
		c.push(best)
	}
}
