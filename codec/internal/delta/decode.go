package delta

import (
	"errors"
	"slices"
	"sync"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// nodeWeight is what a node adds to a target's size, besides its value.
const nodeWeight = xmlscan.NodeWeight

// The errors of Decode.
var (
	ErrInvalid  = errors.New("the delta is invalid, or was made for another base")
	ErrTooLarge = errors.New("the delta gives too large a block")
)

// A Delta is a coded target.
type Delta struct {
	Coded []byte // the arithmetic coder's output
	Bulk  []byte // may be empty
}

var tablePool = sync.Pool{New: func() any { return new(tables) }}

func newModel(c coder, s *Sequence, start int) model {
	t := tablePool.Get().(*tables)
	t.literals.ready = false
	return model{coder: c, Sequence: s, start: start, done: start, tables: t}
}

type decoder struct {
	model
	maxSize int
	bulk    map[uint32]*bulkColumn
}

// Decode appends the target to a sequence that holds the base, which has some known
// paths. It calls declare with the preamble, for those paths and the new ones. The
// target's size, with its preamble, may be at most maxSize. Its symbols are those of
// paths, but the caller must check that they form a tree.
func Decode(d Delta, s *Sequence, known, maxSize int, declare func(preamble []byte) ([]Path, error)) error {
	x := &decoder{model: newModel(newReader(d.Coded), s, len(s.Symbols)), maxSize: maxSize}
	defer Recycle(&tablePool, s, x.tables)
	x.readText(0)
	s.EndNode(0)
	if err := x.err(); err != nil {
		return err
	}
	paths, err := declare(s.Value(x.start))
	if err != nil {
		return err
	}
	x.setPaths(paths, known)
	if len(d.Bulk) > 0 {
		var ok bool
		if x.bulk, ok = unpackBulk(d.Bulk, x.history(), len(x.symbols), maxSize); !ok {
			return ErrInvalid
		}
	}
	for x.copyRun() && x.readEvent() {
	}
	x.failed = x.failed || len(x.data) > 0
	return x.err()
}

func (x *decoder) err() error {
	switch {
	case x.tooLarge || x.room() < 0:
		return ErrTooLarge
	case x.failed:
		return ErrInvalid
	}
	return nil
}

// room returns how much the target may still grow.
func (x *decoder) room() int {
	return x.maxSize - (len(x.Symbols)-x.start)*nodeWeight - (len(x.Data) - int(x.Offsets[x.start]))
}

// copyRun reads a run and copies its nodes, and reports whether all is well.
func (x *decoder) copyRun() bool {
	n := x.run(0)
	for left := n; left > 0 && !x.failed; {
		from := x.cursor
		part := min(left, len(x.Symbols)-from)
		first, end := x.Offsets[from], x.Offsets[from+part]
		if part*nodeWeight+int(end-first) > x.room() {
			x.tooLarge = true
			return false
		}
		shift, have := uint32(len(x.Data))-first, len(x.Offsets)
		x.Symbols = append(x.Symbols, x.Symbols[from:from+part]...)
		x.Data = append(x.Data, x.Data[first:end]...)
		x.Offsets = slices.Grow(x.Offsets, part)[:have+part]
		added := x.Offsets[have:]
		for i, offset := range x.Offsets[from+1:][:len(added)] {
			added[i] = offset + shift
		}
		left -= part
	}
	x.advance(n)
	return !x.failed
}

// readEvent reads an event and its node, and reports whether more follows.
func (x *decoder) readEvent() bool {
	symbol, old := x.Symbols[x.cursor], x.cursor
	switch x.event(0) {
	case endEvent:
		return false
	case changeEvent:
		x.readValue(symbol, old)
	case jumpEvent:
		symbol = x.symbol(0)
		old = x.jump(symbol, 0)
		switch {
		case !x.isLeaf(symbol):
		case x.sameValue(old, false):
			x.Data = append(x.Data, x.Value(old)...)
		default:
			x.readValue(symbol, old)
		}
	}
	x.EndNode(symbol)
	x.endEventNode(old)
	return x.err() == nil
}

func (x *decoder) readValue(symbol uint32, old int) {
	how, source := x.coding(symbol, old, coding{})
	if x.failed {
		return
	}
	switch how.mode {
	case asText:
		x.readText(old)
	case asFields:
		var was, fields fieldList
		was.parse(x.Value(source))
		x.fields(x.column(symbol), &was, &fields)
		if !x.failed {
			x.Data = appendFields(x.Data, x.Value(source), &was, &fields)
		}
	case asBulk:
		c := x.bulk[symbol]
		if c == nil || c.taken == c.count {
			x.failed = true
			return
		}
		x.Data = append(x.Data, c.At(c.taken)...)
		c.taken++
	default:
		x.Data = append(x.Data, x.Value(source)...)
	}
}

func (x *decoder) readText(old int) {
	t := x.newTextCursor(old)
	for x.err() == nil && x.piece(&t, piece{}, x.room()).kind != endOfText {
	}
}
