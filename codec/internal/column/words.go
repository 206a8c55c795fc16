package column

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/twigcast/twigcast/internal/base/stream"
)

// A word runs up to and including a space or line feed; the empty word ends a
// value. Each word has a class by its frequency, written as one byte that the
// entropy coder shortens. The commonest words have a class each; the other
// classes take one more byte to pick their word, and the last takes three.
const (
	soloClasses = 128
	classWords  = 256
	lastClass   = 255
	maxWords    = 1 << 24
	maxWordLen  = 64

	minProse = 48 << 10 // with less prose than this, a lexicon costs more than it saves
)

// A Lexicon is the words of a block's prose columns, for writing.
type Lexicon struct {
	*interner
	sorted []uint32 // the entries in alphabetical order
	class  []uint8  // by entry
	member []uint32 // by entry: its alphabetical place within its class
}

// PlanWords has the columns that hold prose written as words, if that measures
// smaller than leaving them to the entropy coder. All share one Data. It returns
// nil if no column is changed.
func PlanWords(columns []*Column) *Lexicon {
	var prose []*Column
	var sample stream.Writer
	size := 0
	for _, c := range columns {
		if own := c.values.Bytes(); own > minProse/8 && c.form == plain && isProse(c.values.head()) {
			prose, size = append(prose, c), size+own
		}
	}
	if size < minProse {
		return nil
	}
	// The cost as plain text is estimated from the same share of each column.
	share := min(1, 4*minProse/float64(size))
	for _, c := range prose {
		writePlain(&sample, Values{Data: c.values.Data, Spans: c.values.Spans[:int(math.Ceil(share*float64(len(c.values.Spans))))]})
	}
	const carefulGain = 0.92 // of the real entropy coder over the quick one
	asText := carefulGain * float64(cost(&sample)) * float64(size) / float64(sample.Len())

	l := &Lexicon{interner: newInterner(prose[0].values.Data)}
	l.intern(Span{})
	for _, c := range prose {
		c.words = l.split(c.values)
	}
	counts := make([]int, len(l.Spans))
	for _, c := range prose {
		for _, word := range c.words {
			counts[word]++
		}
	}
	if len(counts) > maxWords || entropyBytes(counts)+float64(l.Bytes())/2 > asText {
		return nil
	}
	for _, c := range prose {
		c.form = words
	}
	l.classify(counts)
	return l
}

func isProse(v Values) bool {
	spaces := 0
	for i := range v.Spans {
		spaces += bytes.Count(v.Entry(i), []byte{' '})
	}
	return spaces >= 2*len(v.Spans) && 12*spaces >= v.Bytes()
}

func entropyBytes(counts []int) float64 {
	total, bits := 0.0, 0.0
	for _, n := range counts {
		total += float64(n)
		bits -= float64(n) * math.Log2(float64(n))
	}
	return (bits + total*math.Log2(total)) / 8
}

func (l *Lexicon) split(v Values) []uint32 {
	all := make([]uint32, 0, v.Bytes()/6+len(v.Spans))
	for _, s := range v.Spans {
		for from := s.From; from < s.To; {
			to, limit := from, min(s.To, from+maxWordLen)-1
			for to < limit && v.Data[to] > ' ' {
				to++
			}
			all = append(all, l.intern(Span{from, to + 1}))
			from = to + 1
		}
		all = append(all, 0)
	}
	return all
}

func (l *Lexicon) classify(counts []int) {
	n := len(counts)
	l.sorted, l.class, l.member = make([]uint32, n), make([]uint8, n), make([]uint32, n)
	for i := range l.sorted {
		l.sorted[i] = uint32(i)
	}
	slices.SortFunc(l.sorted, func(a, b uint32) int { return bytes.Compare(l.Entry(int(a)), l.Entry(int(b))) })
	// Ties stay alphabetical, which makes the classes of rare words predictable.
	byCount := make([]uint64, n)
	for place, word := range l.sorted {
		byCount[place] = uint64(math.MaxUint32-uint32(counts[word]))<<32 | uint64(place)
	}
	slices.Sort(byCount)
	for rank, key := range byCount {
		l.class[l.sorted[uint32(key)]] = uint8(min(rank, soloClasses+(rank-soloClasses)/classWords, lastClass))
	}
	var members [lastClass + 1]uint32
	for _, word := range l.sorted {
		l.member[word] = members[l.class[word]]
		members[l.class[word]]++
	}
}

// Write writes the lexicon in alphabetical order, each word as the length that
// it shares with the one before and the rest.
func (l *Lexicon) Write(w *stream.Writer) {
	w.Int(len(l.sorted))
	for _, word := range l.sorted {
		w.Byte(l.class[word])
	}
	w.Break()
	var rests stream.Writer
	var last []byte
	for _, word := range l.sorted {
		text, shared := l.Entry(int(word)), 0
		for shared < min(len(text), len(last)) && text[shared] == last[shared] {
			shared++
		}
		w.Byte(byte(shared))
		rests.Text(text[shared:])
		last = text
	}
	w.Break()
	w.Raw(rests.Bytes())
}

func (l *Lexicon) writeWords(w *stream.Writer, all []uint32) {
	w.Int(len(all))
	classes, members := w.Extend(len(all)), make([]byte, 0, len(all))
	for i, word := range all {
		class, member := l.class[word], l.member[word]
		classes[i] = class
		if class >= soloClasses {
			members = append(members, byte(member))
		}
		if class == lastClass {
			members = append(members, byte(member>>8), byte(member>>16))
		}
	}
	w.Break()
	w.Int(len(members))
	w.Raw(members)
}

// Words is a lexicon that has been read.
type Words struct {
	data  []byte
	spans []Span // by class, then by member
	first [lastClass + 2]uint32
}

// copyStride is how many bytes of a word are copied at once, wanted or not.
const copyStride = 16

// ReadWords reads what Lexicon.Write wrote.
func ReadWords(r *stream.Reader) *Words {
	n := r.Int(min(r.Len()/3, maxWords))
	classes, shared := r.Bytes(n), r.Bytes(n)
	l := &Words{spans: make([]Span, n), data: make([]byte, 0, 3*r.Len())}
	for _, class := range classes {
		l.first[int(class)+1]++
	}
	for class := range lastClass + 1 {
		l.first[class+1] += l.first[class]
	}
	next, last := l.first, Span{}
	for i, class := range classes {
		rest, from := r.Text(), uint32(len(l.data))
		if r.Failed() || uint32(shared[i]) > last.To-last.From || int(shared[i])+len(rest) > maxWordLen {
			r.Fail()
			return &Words{}
		}
		l.data = append(append(l.data, l.data[last.From:last.From+uint32(shared[i])]...), rest...)
		last = Span{from, uint32(len(l.data))}
		l.spans[next[class]] = last
		next[class]++
	}
	l.data = append(l.data, make([]byte, copyStride)...)
	return l
}

func (l *Words) readWords(r *stream.Reader, n, budget int) Values {
	classes := r.Bytes(r.Int(r.Len()))
	members := r.Bytes(r.Int(r.Len()))
	found := make([]Span, len(classes))
	size, values := 0, 0
	for i, class := range classes {
		word, width := l.first[class], 0
		if class >= soloClasses {
			width = cmp.Or(3*int(class/lastClass), 1)
		}
		if width > len(members) {
			r.Fail()
			return Values{}
		}
		for j, c := range members[:width] {
			word += uint32(c) << (8 * j)
		}
		members = members[width:]
		if word >= l.first[int(class)+1] {
			r.Fail()
			return Values{}
		}
		s := l.spans[word]
		found[i], size = s, size+int(s.To-s.From)
		if s.To == s.From {
			values++
		}
	}
	if values != n || size > budget {
		r.Fail()
		return Values{}
	}
	v := Values{Data: make([]byte, size+copyStride), Spans: make([]Span, 0, n)}
	start, at := uint32(0), uint32(0)
	for _, s := range found {
		switch length := s.To - s.From; {
		case length == 0:
			v.Spans, start = append(v.Spans, Span{start, at}), at
		case length <= copyStride:
			*(*[copyStride]byte)(v.Data[at:]) = [copyStride]byte(l.data[s.From:])
			at += length
		default:
			at += uint32(copy(v.Data[at:], l.data[s.From:s.To]))
		}
	}
	return v
}
