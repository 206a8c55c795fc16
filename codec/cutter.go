package codec

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// Cutting says how a document is cut into fragments.
type Cutting struct {
	// MaxSize bounds every fragment's [Block.FragmentSize]. It must be at least
	// [MinFragmentSize]; more than 4 MiB counts as that.
	MaxSize int
	// Detail is how much the headers tell.
	Detail Detail
	// Rules, which may be empty, has one for each of Paths, a directory's.
	Rules []Rule
	Paths []Path
}

// MinFragmentSize is the least Cutting.MaxSize.
const MinFragmentSize = 64

// A Rule says where the nodes of a path go. Attributes and white space stay
// with the node before them, whatever their rule.
type Rule struct {
	Group int  // a fragment has nodes of one group
	Alone bool // each node starts a fragment
	Key   bool // queries look for particular values here, so headers summarise them first
}

// A Cutter turns a run of blocks into one of fragments, which are blocks too.
// It keeps their marks, and holds one fragment at a time.
//
// A subtree that fits in a fragment is never divided. A larger one starts and
// ends a fragment, and a value too long for any goes on from one to the next.
// The same blocks always give the same fragments.
type Cutter struct {
	limit   int
	cutting Cutting
	emit    func(*Block) error
	asGiven bool // cut where the blocks end, and elsewhere only for the limit

	table   pathTable
	rules   []Rule // by the table's path
	before  *Block
	branch  []branchNode // from the root to the last node
	group   int
	pending draft
}

// branchNode is what it takes to repeat a node at the start of a fragment.
type branchNode struct {
	path   PathID
	since  int
	marked bool
	lead   int // the size of the branch down to it
	spaces []declaration
}

type declaration struct {
	path PathID
	uri  []byte
}

// NewCutter returns a cutter that hands each fragment to emit.
func NewCutter(cutting Cutting, emit func(*Block) error) *Cutter {
	c := &Cutter{limit: min(cutting.MaxSize, xmlscan.DefaultBatch), cutting: cutting, emit: emit}
	c.rules = c.table.adopt(cutting)
	return c
}

// adopt adds a cutting's paths to an empty table, and returns their rules.
func (t *pathTable) adopt(cutting Cutting) []Rule {
	if len(cutting.Rules) == 0 {
		return nil
	}
	ids := t.add(cutting.Paths)
	rules := make([]Rule, len(t.paths))
	for i, id := range ids {
		rules[id] = cutting.Rules[i]
	}
	return rules
}

// source is a block that is being cut.
type source struct {
	*Block
	rows   rows
	ids    []PathID // the table's, by the block's path
	end    []Node
	sizes  []int // of all the nodes before each
	marked []bool
}

func (c *Cutter) open(b *Block) (*source, error) {
	values, err := b.rows()
	if err != nil {
		return nil, err
	}
	s := &source{b, values, c.table.add(b.paths), b.shape().end, make([]int, len(b.tokens)+1), make([]bool, len(b.tokens))}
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

func (s *source) path(n int) *Path { return &s.paths[s.tokens[n]] }

// Add takes the next block of a document or a slice.
func (c *Cutter) Add(b *Block) error {
	if c.limit < MinFragmentSize {
		return fmt.Errorf("a fragment must be allowed at least %d bytes", MinFragmentSize)
	}
	repeated, err := b.repeated(c.before)
	if err != nil {
		return err
	}
	s, err := c.open(b)
	if err != nil {
		return err
	}
	atSeam := c.asGiven && c.before != nil
	if c.before = b; repeated == 0 {
		repeated = 1
		c.push(s, 0, nil)
	} else if b.resumesValue(repeated) {
		err, atSeam = c.extend(s.rows.at(repeated-1), atSeam), false
	}
	for n := repeated; n < len(b.tokens) && err == nil; atSeam = false {
		p := s.path(n)
		leaving := p.Depth < len(c.branch) && c.branch[p.Depth].since < c.pending.number
		if c.branch = c.branch[:p.Depth]; atSeam || !c.asGiven && c.startsFragment(s, n, leaving) {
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
func (c *Cutter) fitsAfterCut(size int) bool { return c.branch[len(c.branch)-1].lead+size <= c.limit }

// startsFragment decides at a node whose parent ends the branch. leaving is set
// when the sibling before it began in an earlier fragment.
func (c *Cutter) startsFragment(s *source, n int, leaving bool) bool {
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
	// A fragment that is mostly empty does not end for a large subtree's sake.
	return (leaving || subtree > c.room()) && c.pending.own >= c.limit/4
}

// startTag adds an element with its attributes, and returns the node after them.
// Where a tag must be divided its namespace declarations go first, so that a
// fragment that repeats the element repeats them all.
func (c *Cutter) startTag(s *source, n int) (int, error) {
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
			owner.spaces, owner.lead = append(owner.spaces, declaration{id, value}), owner.lead+s.sizes[i+1]-s.sizes[i]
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

// leastPiece is room for any one character, however it is escaped.
const leastPiece = 8

func (c *Cutter) leaf(s *source, n int) error {
	p, value, size := s.path(n), s.rows.at(n), s.sizes[n+1]-s.sizes[n]
	if p.Kind == Namespace {
		return corruptf("block %d has a namespace declaration outside a tag", s.number)
	}
	if size > c.room() && (c.fitsAfterCut(size) || p.weigh(nil)+leastPiece > c.room()) {
		if err := c.cut(); err != nil {
			return err
		}
	}
	if size <= c.room() {
		c.push(s, n, value)
		return nil
	}
	if p.weigh(nil)+leastPiece > c.room() {
		return c.errNoRoom(s.ids[s.tokens[n]])
	}
	c.push(s, n, nil)
	return c.extend(value, false)
}

// push adds a node to the fragment and the branch.
func (c *Cutter) push(s *source, n int, value []byte) {
	id, bare := s.ids[s.tokens[n]], s.path(n).weigh(nil)
	node := branchNode{path: id, since: c.pending.number, marked: s.marked[n], lead: bare}
	if len(c.branch) > 0 {
		node.lead += c.branch[len(c.branch)-1].lead
	}
	if len(value) > 0 {
		bare = s.sizes[n+1] - s.sizes[n]
	}
	c.branch = append(c.branch, node)
	c.pending.add(&c.table, id, value, bare, node.marked)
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

// cut ends the fragment, unless it has nothing of its own, and starts the next
// with the branch. That may take up to 7/8 of it, which bounds how much larger
// than the document its fragments can be.
func (c *Cutter) cut() error {
	if c.pending.own == 0 {
		return nil
	}
	last := &c.branch[len(c.branch)-1]
	if last.lead > c.limit-c.limit/8 {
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

func (c *Cutter) errNoRoom(path PathID) error {
	var steps []string
	for ; path != 0; path = c.table.paths[path].Parent {
		if p := &c.table.paths[path]; p.Kind.hasName() {
			steps = append([]string{p.Name()}, steps...)
		}
	}
	if shown := 3; len(steps) > 2*shown {
		steps = slices.Replace(steps, shown, len(steps)-shown, "…")
	}
	return fmt.Errorf("fragments of %d bytes are too small: the names and namespace declarations down to %.200q fill one",
		c.cutting.MaxSize, "/"+strings.Join(steps, "/"))
}
