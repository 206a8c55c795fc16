package delta

// A piece is part of a value that is coded as text.
type piece struct {
	kind         pieceKind
	from, length int // of a match, in Data
}

type pieceKind int

const (
	literal  pieceKind = iota // one byte
	resumed                   // a match that goes on from the last, as if the literals since had replaced as many bytes
	oldMatch                  // a match in the old value
	endOfText
	farMatch // a match anywhere earlier
	pieceKinds
)

// What came before a piece, besides a piece of some kind.
const (
	atStart       = int(endOfText)
	afterValueEnd = int(pieceKinds) + iota - 1 // a match that reached the end of its value
	afterLiterals                              // several of them
	textStates
)

type textModel struct {
	kind     [textStates][pieceKinds - 1]estimate
	toEnd    [pieceKinds]estimate
	length   [pieceKinds]numberModel
	offset   signedModel
	distance numberModel
}

// A textCursor is the state of coding one value as text. Its numbers are offsets in Data.
type textCursor struct {
	start, at    int // of the value, and of its next byte
	next         int // where a resumed match would start
	old, oldEnd  int // the old value
	oldAt        int // where the last match in the old value ended
	state        int
	learntSample bool
}

func (m *model) newTextCursor(old int) textCursor {
	t := textCursor{start: int(m.Offsets[m.done]), at: int(m.Offsets[m.done]), state: atStart}
	if old != none {
		t.old, t.oldEnd = int(m.Offsets[old]), int(m.Offsets[old+1])
		t.next, t.oldAt = t.old, t.old
	}
	return t
}

// pass moves past a piece.
func (t *textCursor) pass(p piece) {
	t.at += p.length
	if p.kind == literal {
		t.next += p.length
		return
	}
	t.next = p.from + p.length
	if p.from >= t.old && p.from < t.oldEnd {
		t.oldAt = t.next
	}
}

// piece codes a value's next piece, of at most some bytes. When reading, it appends
// the bytes to Data.
func (m *model) piece(t *textCursor, p piece, most int) piece {
	x := &m.text
	p.kind = pieceKind(m.choice(x.kind[t.state][:], nil, int(p.kind)))
	switch p.kind {
	case endOfText:
		return p
	case literal:
		m.literal(t)
		if t.state != afterLiterals {
			t.state = afterLiterals * toInt(t.state == int(literal))
		}
		p.length = 1
		t.pass(p)
		return p
	case resumed:
		p.from = t.next
	case oldMatch:
		p.from = t.oldAt + m.signed(&x.offset, p.from-t.oldAt)
	default:
		p.from = t.at - 1 - m.count(&x.distance, t.at-1-p.from, t.at-1)
	}
	if p.from < 0 || p.from >= t.at {
		m.failed = true
		return p
	}
	end := t.oldEnd
	if p.from < t.old || p.from >= t.oldEnd {
		end = m.valueEnd(p.from, m.done)
	}
	if end > 0 && m.bit(&x.toEnd[p.kind], p.from+p.length == end) {
		p.length, t.state = end-p.from, afterValueEnd
	} else {
		p.length, t.state = 1+m.count(&x.length[p.kind], p.length-1, maxLength), int(p.kind)
	}
	m.tooLarge = p.length > most
	if m.reading && !m.failed && !m.tooLarge {
		m.Data = appendOverlapping(m.Data, p.from, p.length)
	}
	t.pass(p)
	return p
}

// appendOverlapping appends n elements that start at an index, and repeat if they
// reach the ones being appended.
func appendOverlapping[T byte | uint32](s []T, from, n int) []T {
	for n > 0 {
		part := min(n, len(s)-from)
		s = append(s, s[from:from+part]...)
		n -= part
	}
	return s
}
