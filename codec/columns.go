package codec

import (
	"sync"
	"sync/atomic"

	"github.com/twigcast/twigcast/codec/internal/column"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// columns opens an unpacked block's values a section at a time.
type columns struct {
	block   *Block
	groups  []group
	byPath  []column.Values
	load    []func() error // by path: fills in byPath, once; nil when already done
	lexicon func() *column.Words
	lists   bool // some may be lists of numbers, which version 1 lacks

	mu     sync.Mutex
	budget int // bytes of values that sections not yet opened may hold
	damage atomic.Pointer[error]
}

func newColumns(b *Block, a *automaton, lists bool) *columns {
	c := &columns{
		block: b, groups: b.groups(a.folded), budget: b.bytes, lists: lists,
		byPath: make([]column.Values, len(b.paths)), load: make([]func() error, len(b.paths)),
		lexicon: func() *column.Words { return new(column.Words) },
	}
	unfold := sync.OnceValue(func() error {
		blanks := make([]uint32, len(b.tokens))
		a.run(blanks, a.blank)
		for path, folded := range a.folded {
			if folded {
				c.byPath[path] = a.blanks
				c.byPath[path].Codes = make([]uint32, 0, b.paths[path].Count)
			}
		}
		for i, path := range b.tokens {
			if a.folded[path] {
				c.byPath[path].Codes = append(c.byPath[path].Codes, blanks[i])
			}
		}
		return nil
	})
	for path, folded := range a.folded {
		if folded {
			c.load[path] = unfold
		}
	}
	return c
}

func (c *columns) errValues() error {
	return corruptf("the values of block %d do not fit its nodes", c.block.number)
}

// readInline reads a small block's columns, which follow its head in the one section.
func (c *columns) readInline(r *stream.Reader, sections int) error {
	if sections != 1 {
		return c.errValues()
	}
	return c.read(r, c.groups)
}

// locateSections reads how the groups are cut into columns, and how many each section has.
func (c *columns) locateSections(r *stream.Reader, sections []section) error {
	if len(sections) < 2 {
		return c.errValues()
	}
	c.lexicon = sync.OnceValue(func() *column.Words {
		raw, _ := sections[1]() // a damaged lexicon is empty, and fails the columns that use it
		return column.ReadWords(stream.NewReader(raw))
	})
	var rest []group
	for _, g := range c.groups {
		for len(g.paths) > 0 {
			var piece group
			piece, g = g.split(len(g.paths)-r.Int(len(g.paths)-1), c.block.paths)
			rest = append(rest, piece)
		}
	}
	for _, s := range sections[2:] {
		groups := rest[:r.Int(len(rest))]
		rest = rest[len(groups):]
		load := sync.OnceValue(func() error {
			raw, err := s()
			if err != nil {
				return err
			}
			return c.read(stream.NewReader(raw), groups)
		})
		for _, g := range groups {
			for _, path := range g.paths {
				c.load[path] = load
			}
		}
	}
	if r.Failed() || r.Len() > 0 || len(rest) > 0 {
		return c.errValues()
	}
	return nil
}

func (c *columns) read(r *stream.Reader, groups []group) error {
	c.mu.Lock()
	before := c.budget
	c.mu.Unlock()
	reader := column.Reader{Budget: before, Lexicon: c.lexicon, Lists: c.lists}
	defer func() {
		c.mu.Lock()
		c.budget -= before - reader.Budget
		c.mu.Unlock()
	}()
	for _, g := range groups {
		values, from := reader.Read(r, g.count), 0
		if r.Failed() {
			return c.errValues()
		}
		for _, path := range g.paths {
			to := from + c.block.paths[path].Count
			c.byPath[path], from = values.Part(from, to), to
		}
	}
	if r.Failed() || r.Len() > 0 {
		return c.errValues()
	}
	return nil
}

// open returns a leaf path's values. Damaged ones are noted, and read as empty.
func (c *columns) open(path PathID) *column.Values {
	if load := c.load[path]; load != nil {
		if err := load(); err != nil {
			return c.damaged(err)
		}
	}
	return &c.byPath[path]
}

func (c *columns) damaged(err error) *column.Values {
	c.damage.CompareAndSwap(nil, &err)
	return new(column.Values)
}

func (c *columns) rows() (rows, error) {
	b := c.block
	lists := make([]*column.Values, len(b.paths))
	for path := range lists {
		if b.paths[path].Kind.hasValue() {
			lists[path] = c.open(PathID(path))
		}
	}
	if err := c.damage.Load(); err != nil {
		return rows{}, *err
	}
	out := rows{make([]uint32, len(b.tokens)), make([]byte, 0, b.bytes)}
	next := make([]int, len(b.paths))
	for i, path := range b.tokens {
		if list := lists[path]; list != nil {
			value := list.At(next[path])
			next[path]++
			if len(value) > b.bytes-len(out.data) {
				return rows{}, c.errValues()
			}
			out.data = append(out.data, value...)
		}
		out.ends[i] = uint32(len(out.data))
	}
	if len(out.data) != b.bytes {
		return rows{}, c.errValues()
	}
	return out, nil
}
