package codec

import (
	"fmt"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A Cutter turns a run of blocks into one of fragments, which are blocks too.
// It keeps their marks, and holds one fragment at a time.
//
// A subtree that fits in a fragment is never divided. A larger one starts and
// ends a fragment, and a value too long for any goes on from one to the next.
// The same blocks always give the same fragments.
type Cutter struct {
	limit          int
	cutting        Cutting
	emit           func(*Block) error
	keepBoundaries bool // cut where the blocks end, and elsewhere only for the limit

	table   pathTable
	rules   []Rule // by the table's path
	before  *Block
	branch  []branchNode // from the root to the last node
	group   int
	pending draft
}

// branchNode is what it takes to repeat a node at the start of a fragment.
type branchNode struct {
	path       PathID
	since      int
	marked     bool
	branchSize int // what a fragment spends on repeating it and its ancestors
	spaces     []declaration
}

type declaration struct {
	path PathID
	uri  []byte
}

// NewCutter returns a cutter that hands each fragment to emit.
func NewCutter(cutting Cutting, emit func(*Block) error) *Cutter {
	c := &Cutter{limit: min(cutting.MaxSize, xmlscan.DefaultBatch), cutting: cutting, emit: emit}
	c.rules = c.table.addRules(cutting)
	return c
}

// An inputBlock is a block that is being cut, with what the cutter needs of each node.
type inputBlock struct {
	*Block
	rows   rows
	ids    []PathID // the table's, by the block's path
	end    []Node
	sizes  []int // sizes[n] is the sum of the sizes of the nodes before n
	marked []bool
}

func (c *Cutter) prepareInput(b *Block) (*inputBlock, error) {
	values, err := b.rows()
	if err != nil {
		return nil, err
	}
	s := &inputBlock{b, values, c.table.add(b.paths), b.shape().end, make([]int, len(b.tokens)+1), make([]bool, len(b.tokens))}
	for id := len(c.rules); id < len(c.table.paths); id++ {
		c.rules = append(c.rules, Rule{})
		c.rules[id].Group = c.rules[c.table.paths[id].Parent].Group
	}
	for n, path := range b.tokens {
		s.sizes[n+1] = s.sizes[n] + b.paths[path].weigh(values.at(n))
	}
	if len(b.marks) > 0 {
		for _, n := range b.marks.expand(b.index()) {
			s.marked[n] = true
		}
	}
	return s, nil
}

func (s *inputBlock) path(n int) *Path { return &s.paths[s.tokens[n]] }

// Add takes the next block of a document or a slice.
func (c *Cutter) Add(b *Block) error {
	if c.limit < MinFragmentSize {
		return fmt.Errorf("a fragment must be allowed at least %d bytes", MinFragmentSize)
	}
	repeated, err := b.repeated(c.before)
	if err != nil {
		return err
	}
	s, err := c.prepareInput(b)
	if err != nil {
		return err
	}
	atBoundary := c.keepBoundaries && c.before != nil
	c.before = b
	if repeated == 0 {
		repeated = 1
		c.push(s, 0, nil)
	} else if b.resumesValue(repeated) {
		err, atBoundary = c.extend(s.rows.at(repeated-1), atBoundary), false
	}
	for n := repeated; n < len(b.tokens) && err == nil; atBoundary = false {
		p := s.path(n)
		afterDivided := p.Depth < len(c.branch) && c.branch[p.Depth].since < c.pending.number
		c.branch = c.branch[:p.Depth]
		if atBoundary || !c.keepBoundaries && c.startsFragment(s, n, afterDivided) {
			if err = c.cut(); err != nil {
				break
			}
		}
		if p.Kind == Element {
			n, err = c.startTag(s, n)
		} else {
			n, err = n+1, c.leaf(s, n)
		}
	}
	return err
}

// Close emits the last fragment.
func (c *Cutter) Close() error {
	if c.before == nil {
		return nil
	}
	return c.emit(c.pending.finish(0))
}

func (c *Cutter) room() int { return c.limit - c.pending.size }

// fitsAfterCut reports whether a new fragment would have room for some bytes.
func (c *Cutter) fitsAfterCut(size int) bool {
	return c.branch[len(c.branch)-1].branchSize+size <= c.limit
}

// startsFragment reports whether to cut before a node, whose parent is the last of
// c.branch. afterDivided is set when its previous sibling began in an earlier fragment.
func (c *Cutter) startsFragment(s *inputBlock, n int, afterDivided bool) bool {
	p, subtree := s.path(n), s.sizes[s.end[n]]-s.sizes[n]
	if blank := p.Kind == Text && isBlank(s.rows.at(n)); !blank && !p.Kind.inTag() {
		if rule := c.rules[s.ids[s.tokens[n]]]; rule.Alone || rule.Group != c.group {
			c.group = rule.Group
			return true
		}
	}
	if subtree > c.room() && c.fitsAfterCut(subtree) {
		return true
	}
	// A subtree that must be divided gets fragments of its own, unless that would
	// leave this one less than a quarter full.
	return (afterDivided || subtree > c.room()) && c.pending.own >= c.limit/4
}

// startTag adds an element with its attributes, and returns the node after them.
// Where a tag must be divided its namespace declarations go first, so that a
// fragment that repeats the element repeats them all.
func (c *Cutter) startTag(s *inputBlock, n int) (int, error) {
	end, size := n+1, s.sizes[n+1]-s.sizes[n]
	for ; end < len(s.tokens) && s.path(end).Kind.inTag(); end++ {
		if s.path(end).Kind == Namespace {
			size += s.sizes[end+1] - s.sizes[end]
		}
	}
	tag := s.sizes[end] - s.sizes[n]
	if size > c.room() || tag > c.room() && c.fitsAfterCut(tag) {
		if err := c.cut(); err != nil {
			return 0, err
		}
	}
	if size > c.room() {
		return 0, c.errNoRoom(s.ids[s.tokens[n]])
	}
	divided := tag > c.room()
	c.push(s, n, nil)
	element := len(c.branch)
	for i := n + 1; i < end; i++ {
		id, value := s.ids[s.tokens[i]], s.rows.at(i)
		if s.path(i).Kind == Namespace {
			c.branch = c.branch[:element]
			owner := &c.branch[element-1]
			owner.spaces, owner.branchSize = append(owner.spaces, declaration{id, value}), owner.branchSize+s.sizes[i+1]-s.sizes[i]
			c.pending.add(&c.table, id, value, s.sizes[i+1]-s.sizes[i], false)
		} else if !divided {
			c.branch = c.branch[:element]
			c.push(s, i, value)
		}
	}
	for i := n + 1; i < end && divided; i++ {
		if s.path(i).Kind == Attribute {
			c.branch = c.branch[:element]
			if err := c.leaf(s, i); err != nil {
				return 0, err
			}
		}
	}
	return end, nil
}

// minPiece is room for any one character, however it is escaped.
const minPiece = 8

func (c *Cutter) leaf(s *inputBlock, n int) error {
	p, value, size := s.path(n), s.rows.at(n), s.sizes[n+1]-s.sizes[n]
	if p.Kind == Namespace {
		return corruptf("block %d has a namespace declaration outside a tag", s.number)
	}
	if size > c.room() && (c.fitsAfterCut(size) || p.weigh(nil)+minPiece > c.room()) {
		if err := c.cut(); err != nil {
			return err
		}
	}
	if size <= c.room() {
		c.push(s, n, value)
		return nil
	}
	if p.weigh(nil)+minPiece > c.room() {
		return c.errNoRoom(s.ids[s.tokens[n]])
	}
	c.push(s, n, nil)
	return c.extend(value, false)
}

// push adds a node to the fragment and the branch.
func (c *Cutter) push(s *inputBlock, n int, value []byte) {
	id, size := s.ids[s.tokens[n]], s.path(n).weigh(nil)
	node := branchNode{path: id, since: c.pending.number, marked: s.marked[n], branchSize: size}
	if len(c.branch) > 0 {
		node.branchSize += c.branch[len(c.branch)-1].branchSize
	}
	if len(value) > 0 {
		size = s.sizes[n+1] - s.sizes[n]
	}
	c.branch = append(c.branch, node)
	c.pending.add(&c.table, id, value, size, node.marked)
}

// extend lengthens the last node's value, over as many fragments as it takes.
func (c *Cutter) extend(value []byte, cutFirst bool) error {
	escapes := c.table.paths[c.branch[len(c.branch)-1].path].Kind.escapes()
	for ; len(value) > 0; cutFirst = true {
		if cutFirst {
			if err := c.cut(); err != nil {
				return err
			}
		}
		n, size, room := 0, 0, c.room()
		for n < len(value) {
			_, width := utf8.DecodeRune(value[n:])
			written := max(width, len(escapes[value[n]]))
			if size+written > room {
				break
			}
			n, size = n+width, size+written
		}
		c.pending.lengthen(value[:n], size)
		value = value[n:]
	}
	return nil
}

// cut ends the fragment, unless it holds only repeated ancestors, and starts the next
// by repeating the branch. It fails if the branch fills over 7/8 of a fragment, since
// the fragments together could then be any number of times larger than the document.
func (c *Cutter) cut() error {
	if c.pending.own == 0 {
		return nil
	}
	last := &c.branch[len(c.branch)-1]
	if last.branchSize > c.limit-c.limit/8 {
		return c.errNoRoom(last.path)
	}
	if err := c.emit(c.pending.finish(len(c.branch))); err != nil {
		return err
	}
	for _, node := range c.branch {
		c.pending.since = append(c.pending.since, node.since)
		c.pending.add(&c.table, node.path, nil, c.table.paths[node.path].weigh(nil), node.marked)
		for _, d := range node.spaces {
			c.pending.add(&c.table, d.path, d.uri, c.table.paths[d.path].weigh(d.uri), false)
		}
	}
	c.pending.own = 0
	return nil
}
