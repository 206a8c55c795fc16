package column

import (
	"bytes"
	"hash/maphash"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// interner numbers the distinct pieces of one buffer in order of first use.
// Unlike a map it neither copies them nor holds pointers.
type interner struct {
	Values
	seed  maphash.Seed
	slots []internSlot
}

type internSlot struct{ hash, entry uint32 } // entry counts from 1

func newInterner(data []byte) *interner {
	return &interner{Values: Values{Data: data}, seed: maphash.MakeSeed(), slots: make([]internSlot, 64)}
}

func (t *interner) intern(s Span) uint32 {
	text := t.Data[s.From:s.To]
	hash, mask := uint32(maphash.Bytes(t.seed, text)), uint32(len(t.slots)-1)
	at := hash & mask
	for ; t.slots[at].entry != 0; at = (at + 1) & mask {
		if slot := t.slots[at]; slot.hash == hash && bytes.Equal(t.Entry(int(slot.entry-1)), text) {
			return slot.entry - 1
		}
	}
	t.Spans = append(t.Spans, s)
	t.slots[at] = internSlot{hash, uint32(len(t.Spans))}
	if 2*len(t.Spans) > len(t.slots) {
		t.grow()
	}
	return uint32(len(t.Spans) - 1)
}

func (t *interner) grow() {
	old := t.slots
	t.slots = make([]internSlot, 4*len(old))
	mask := uint32(len(t.slots) - 1)
	for _, slot := range old {
		if slot.entry == 0 {
			continue
		}
		at := slot.hash & mask
		for t.slots[at].entry != 0 {
			at = (at + 1) & mask
		}
		t.slots[at] = slot
	}
}

// dedupe puts values into a dictionary, unless more than most are distinct.
func dedupe(v Values, most int) (Values, bool) {
	t := newInterner(v.Data)
	t.Codes = make([]uint32, len(v.Spans))
	for i, s := range v.Spans {
		t.Codes[i] = t.intern(s)
		if len(t.Spans) > most {
			return Values{}, false
		}
	}
	return t.Values, true
}

// Entries are numbered in order of first use, so a new one needs no number.
// Nor does a repeat of the value before, or of a whole earlier run of values.
const (
	newEntry = iota
	sameEntry
	nextEntry
	firstCode
)

func writeCodes(w *stream.Writer, codes []uint32) {
	entries, last := uint32(0), uint32(0)
	for _, code := range codes {
		switch code {
		case entries:
			w.Byte(newEntry)
			entries++
		case last:
			w.Byte(sameEntry)
		case last + 1:
			w.Byte(nextEntry)
		default:
			w.Int(firstCode + int(code))
		}
		last = code
	}
	w.Break()
}

func readCodes(r *stream.Reader, n int) (codes []uint32, entries int) {
	if n > r.Len() {
		r.Fail()
		return nil, 0
	}
	codes = make([]uint32, n)
	last := 0
	for i := range codes {
		switch code := r.Int(firstCode + entries - 1); code {
		case newEntry:
			last = entries
			entries++
		case sameEntry, nextEntry:
			last += code - sameEntry
			if last >= entries {
				r.Fail()
				return nil, 0
			}
		default:
			last = code - firstCode
		}
		codes[i] = uint32(last)
	}
	return codes, entries
}
