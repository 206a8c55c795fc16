package generate

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/schema"
)

// Shape says which document of a schema to make.
type Shape struct {
	Seed     uint64
	Size     int64 // about how many bytes; the outermost lists grow to reach it
	MaxDepth int   // 12 when zero; exceeded only where the schema demands it
}

// maxRecord bounds what one item of a list may add, where a schema would
// otherwise branch without end. maxOverrun is how far beyond the size asked for a
// schema's required content may go before Write gives up.
const (
	maxRecord  = 32 << 10
	maxOverrun = 256 << 20
)

// forwardID is the value of an IDREF that comes before any ID. The next element that
// can have an ID gets this one, which keeps the document valid.
const forwardID = "first"

type documentWriter struct {
	*Schema
	Shape
	out              *bufio.Writer
	err              error
	written          int64
	optionalUntil    int64 // the offset from which optional content is left out
	rng              *rand.Rand
	scratch          []byte
	ids              map[string]int // by element: how many have had an ID
	firstID          string         // the name of the first such element
	forwardIDPending bool           // forwardID has been referred to, and not yet given
	forwardIDUsed    bool           // forwardID has been referred to
	grows            map[*schema.Element]bool
}

// Write streams one document.
func (s *Schema) Write(out io.Writer, shape Shape) error {
	shape.MaxDepth = cmp.Or(shape.MaxDepth, 12)
	w := &documentWriter{
		Schema: s, Shape: shape, out: bufio.NewWriterSize(out, 64<<10), rng: rand.New(rand.NewPCG(shape.Seed, 1)),
		optionalUntil: maxRecord, ids: map[string]int{}, grows: map[*schema.Element]bool{},
	}
	w.element(s.root, 1, shape.Size)
	return errors.Join(w.err, w.out.Flush())
}

func (w *documentWriter) put(texts ...string) {
	for _, text := range texts {
		w.scratch = append(w.scratch, text...)
	}
	_, err := w.out.Write(w.scratch)
	w.written, w.scratch, w.err = w.written+int64(len(w.scratch)), w.scratch[:0], cmp.Or(w.err, err)
	if w.written > w.Size+maxOverrun && w.err == nil {
		w.err = errors.New("the schema demands far more than the size asked for")
	}
}

// element writes an element, grown to about size bytes if that is not 0.
func (w *documentWriter) element(e *schema.Element, depth int, size int64) {
	if w.err != nil {
		return
	}
	w.put("<", e.Written)
	for _, a := range e.Attributes {
		w.attribute(e, a)
	}
	switch {
	case e.Any || e.Text && e.Content == nil:
		w.scratch = w.value(append(w.scratch, '>'), e.Written)
	case e.Text:
		w.put(">")
		for more := true; more; more = w.chance(0.6, depth) {
			w.scratch = w.words(w.scratch, 1+w.rng.IntN(max(4, 60/depth)))
			if part := e.Content.Parts[w.rng.IntN(len(e.Content.Parts))]; w.chance(0.45, depth+w.minLevelsIfPresent(part)) {
				w.put(" ")
				w.occurrence(part, depth, 0, false)
			}
			w.put(" ")
		}
	case e.Content != nil:
		w.put(">\n")
		w.particle(e.Content, depth, size)
	default:
		w.put("/>")
		return
	}
	w.put("</", e.Written, ">")
}

// chance decides on optional content that reaches down to a depth.
func (w *documentWriter) chance(p float64, depth int) bool {
	return depth <= w.MaxDepth && w.written < w.optionalUntil && w.err == nil && w.rng.Float64() < p
}

func (w *documentWriter) particle(p *schema.Particle, depth int, size int64) {
	deepest := depth + w.minLevelsIfPresent(p)
	switch {
	case deepest >= unreachableDepth:
	case p.Repeated() && size > 0:
		// A long run of empty occurrences means that nothing fits here.
		for end, emptyInARow := w.written+size, 0; emptyInARow < 100 && w.err == nil; emptyInARow++ {
			before := w.written
			w.optionalUntil = before + min(maxRecord, end-before)
			if w.occurrence(p, depth, 0, true); w.written >= end {
				break
			} else if w.written > before {
				emptyInARow = 0
			}
		}
		w.optionalUntil = w.written + maxRecord
	case !p.Optional() || size > 0 || w.chance(0.6, deepest):
		for more := true; more; more = p.Repeated() && w.chance(0.5, deepest) {
			w.occurrence(p, depth, size, true)
		}
	}
}

func (w *documentWriter) occurrence(p *schema.Particle, depth int, size int64, ownLine bool) {
	switch {
	case p.Element != nil:
		if w.element(p.Element, depth+1, size); ownLine {
			w.put("\n")
		}
	case p.Choice:
		w.particle(w.choose(p, depth, size), depth, size)
	default:
		total := 0
		for _, part := range p.Parts {
			total += w.share(part, size)
		}
		for _, part := range p.Parts {
			w.particle(part, depth, size*int64(w.share(part, size))/int64(max(1, total)))
		}
	}
}

// choose favours earlier alternatives, and falls back on the shallowest.
func (w *documentWriter) choose(p *schema.Particle, depth int, size int64) *schema.Particle {
	pick := p.Parts[min(w.rng.IntN(len(p.Parts)), w.rng.IntN(len(p.Parts)))]
	if w.chance(1, depth+w.minLevels(pick)) && (size == 0 || w.share(pick, size) > 0) {
		return pick
	}
	for _, part := range p.Parts {
		if w.minLevels(part) < w.minLevels(pick) || size > 0 && w.minLevels(part) < unreachableDepth && depth < w.MaxDepth && w.share(part, size) > w.share(pick, size) {
			pick = part
		}
	}
	return pick
}

// share is a particle's part of a size: 0 if it holds no list that could grow.
func (w *documentWriter) share(p *schema.Particle, size int64) int {
	if size == 0 || !w.canGrow(p) {
		return 0
	}
	if p.Element != nil {
		return cmp.Or(w.shares[p.Element.Written], 1)
	}
	return 1
}

func (w *documentWriter) canGrow(p *schema.Particle) bool {
	if p == nil || p.Repeated() {
		return p != nil
	}
	if e := p.Element; e != nil {
		if _, known := w.grows[e]; !known {
			w.grows[e] = false // while it is being decided
			w.grows[e] = !e.Text && w.canGrow(e.Content)
		}
		return w.grows[e]
	}
	for _, part := range p.Parts {
		if w.canGrow(part) {
			return true
		}
	}
	return false
}

func (w *documentWriter) attribute(e *schema.Element, a schema.Attribute) {
	refers := strings.HasPrefix(a.Type, "IDREF")
	if a.Declares() && a.Default != "" {
		a.Fixed, a.Values = true, []string{a.Default}
	}
	needless := refers && w.firstID == "" || strings.HasPrefix(a.Type, "ENTIT") || a.Declares()
	if !a.Required && !a.Fixed && (!w.forwardIDPending || a.Type != "ID") && (needless || w.rng.IntN(3) > 0) {
		return
	}
	w.put(" ", a.Written, `="`)
	switch {
	case a.Values != nil:
		w.put(strings.ReplaceAll(a.Values[w.rng.IntN(len(a.Values))], `"`, "&quot;"))
	case a.Type == "ID" && w.forwardIDPending:
		w.put(forwardID)
		w.forwardIDPending = false
	case refers && w.firstID == "":
		w.put(forwardID)
		w.forwardIDPending, w.forwardIDUsed = w.forwardIDPending || !w.forwardIDUsed, true
	case a.Type == "ID":
		w.firstID = cmp.Or(w.firstID, e.Written)
		w.put(e.Written, strconv.Itoa(w.ids[e.Written]))
		w.ids[e.Written]++
	case refers:
		target := a.Written
		if w.ids[target] == 0 {
			target = w.firstID
		}
		w.put(target, strconv.Itoa(w.rng.IntN(max(1, w.ids[target]))))
	case a.Type == "CDATA" && (a.Written == "from" || a.Written == "to"):
		w.scratch = w.value(w.scratch, "category")
	case a.Type == "CDATA":
		w.scratch = w.value(w.scratch, a.Written)
	default:
		w.scratch = w.words(w.scratch, 1)
	}
	w.put(`"`)
}
