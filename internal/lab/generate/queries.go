package generate

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Mix says which queries to make. The chances apply to each step.
type Mix struct {
	Seed       uint64
	Count      int
	MinSteps   int
	MaxSteps   int
	Wildcard   float64 // of * in place of a name
	Descendant float64 // of // in place of some steps
	Predicate  float64 // of a test on a value
	Nested     float64 // of a path as a predicate
	// Distinct leaves repeats out, so there may be fewer queries than Count.
	Distinct bool
	// Zipf, when above 0, draws the queries from Count distinct ones with a
	// popularity that falls by this power of the rank.
	Zipf float64
}

// PaperMix returns the defaults of section 7.1 of Zhou et al.
func PaperMix() Mix {
	return Mix{Seed: 1, Count: 1000, MaxSteps: 10, Wildcard: 0.1, Descendant: 0.1, Predicate: 0.05, Nested: 0.05}
}

type queryWriter struct {
	Mix
	rng     *rand.Rand
	doc     *codec.Document
	columns map[columnKey]codec.Column
	text    strings.Builder
}

type columnKey struct {
	doc  *codec.Document
	path codec.PathID
}

// Queries makes XPaths by walking down the paths of sample documents, with
// constants from their values. Names in a namespace are written as *:name.
func Queries(samples []*codec.Document, mix Mix) []string {
	a := &queryWriter{Mix: mix, rng: rand.New(rand.NewPCG(mix.Seed, 2)), columns: map[columnKey]codec.Column{}}
	const patience = 2000 // repeats in a row
	var queries []string
	seen := map[string]bool{}
	for misses := 0; len(queries) < mix.Count && misses < patience && len(samples) > 0; misses++ {
		a.doc = samples[a.rng.IntN(len(samples))]
		a.text.Reset()
		steps := a.path(0, mix.MinSteps+a.rng.IntN(max(1, mix.MaxSteps-mix.MinSteps+1)), 0)
		if q := a.text.String(); steps >= max(1, mix.MinSteps) && !seen[q] {
			queries, misses = append(queries, q), 0
			seen[q] = mix.Distinct || mix.Zipf > 0
		}
	}
	if mix.Zipf <= 0 || len(queries) == 0 {
		return queries
	}
	totals, total := make([]float64, len(queries)), 0.0
	for rank := range totals {
		total += math.Pow(float64(rank+1), -mix.Zipf)
		totals[rank] = total
	}
	drawn := make([]string, mix.Count)
	for i := range drawn {
		rank, _ := slices.BinarySearch(totals, total*a.rng.Float64())
		drawn[i] = queries[rank]
	}
	return drawn
}

// child picks a child path that passes a test, or 0.
func (a *queryWriter) child(parent codec.PathID, passes func(*codec.Path) bool) (picked codec.PathID) {
	found := 0
	for _, id := range a.doc.Paths()[parent].Children {
		if passes(&a.doc.Paths()[id]) {
			if found++; a.rng.IntN(found) == 0 {
				picked = id
			}
		}
	}
	return picked
}

func isElement(p *codec.Path) bool { return p.Kind == codec.Element }

// path writes up to some steps from a path, and returns how many. A query goes at
// least three steps down where it can, so that few ask for a whole document.
func (a *queryWriter) path(at codec.PathID, maxSteps, nesting int) (steps int) {
	if nesting == 0 {
		maxSteps = max(maxSteps, min(3, a.MaxSteps))
	}
	for ; steps < maxSteps; steps++ {
		if at = a.child(at, isElement); at == 0 {
			break
		}
		separator := "/"
		if a.rng.Float64() < a.Descendant {
			separator = "//"
			for next := a.child(at, isElement); next != 0 && a.rng.IntN(3) > 0; next = a.child(at, isElement) {
				at = next
			}
		}
		if nesting > 0 && steps == 0 {
			separator = strings.NewReplacer("//", ".//", "/", "").Replace(separator)
		}
		if a.text.WriteString(separator); a.rng.Float64() < a.Wildcard {
			a.text.WriteString("*")
		} else {
			a.name(at)
		}
		if a.rng.Float64() < a.Predicate {
			a.predicate(at)
		}
		if nesting < 2 && a.rng.Float64() < a.Nested && a.child(at, isElement) != 0 {
			a.text.WriteString("[")
			a.path(at, 1+a.rng.IntN(2), nesting+1)
			a.text.WriteString("]")
		}
	}
	return steps
}

func (a *queryWriter) name(id codec.PathID) {
	p := &a.doc.Paths()[id]
	if p.Kind == codec.Attribute {
		a.text.WriteString("@")
	}
	if p.Space != "" {
		a.text.WriteString("*:")
	}
	a.text.WriteString(p.Local)
}

// predicate compares an attribute or a childless element with one of its values.
func (a *queryWriter) predicate(at codec.PathID) {
	paths := a.doc.Paths()
	field := a.child(at, func(p *codec.Path) bool {
		return p.Kind == codec.Attribute || isElement(p) && len(p.Children) == 1 && paths[p.Children[0]].Kind == codec.Text
	})
	if field == 0 {
		return
	}
	column, ok := a.columns[columnKey{a.doc, field}]
	if !ok {
		column = a.doc.Column(field)
		a.columns[columnKey{a.doc, field}] = column
	}
	value := column.At(uint32(a.rng.IntN(paths[field].Count)))
	if len(value) > 80 || bytes.ContainsAny(value, "'\r\n") {
		return
	}
	a.text.WriteString("[")
	if a.name(field); !math.IsNaN(xpath.ParseNumber(value)) && a.rng.IntN(2) == 0 {
		a.text.WriteString([]string{"<", ">"}[a.rng.IntN(2)] + string(bytes.TrimSpace(value)) + "]")
	} else {
		a.text.WriteString("='" + string(value) + "']")
	}
}
