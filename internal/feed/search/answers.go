package search

import (
	"io"
	"slices"

	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// An Outcome is what a search found, besides what it printed.
type Outcome struct {
	// Fragments counts the document's blocks, and Read those that were opened.
	Fragments, Read int
	Parts           int // how many times the queries were evaluated
	QueryCount      int
	Answers         []Answer // of the queries with a result or an error, in order
	Hints           []string // why others have no result, where namespaces explain it
	MediaType       string   // of the output, in the feed format
}

// Matched reports whether any query had a result that XPath takes for true.
func (o *Outcome) Matched() bool {
	return slices.ContainsFunc(o.Answers, func(a Answer) bool { return a.matched })
}

// An Answer is one query's outcome.
type Answer struct {
	Index int // the query's place in the list
	Query *sxp.Query
	Count int
	Err   error

	matched bool
	spooled []spool.Span
}

// answer returns a query's answer, or nil if it has none.
func (o *Outcome) answer(query int) *Answer {
	i, ok := slices.BinarySearchFunc(o.Answers, query, func(a Answer, query int) int { return a.Index - query })
	if !ok {
		return nil
	}
	return &o.Answers[i]
}

func (o *Outcome) isEmpty(query int) bool {
	a := o.answer(query)
	return a == nil || !a.matched && a.Err == nil
}

// merge calls update with each match and its query's answer, which may be new.
func (o *Outcome) merge(queries *Queries, matches []sqit.Match, update func(*Answer, *sqit.Match)) {
	earlier := o.Answers
	o.Answers = make([]Answer, 0, max(len(earlier), len(matches)))
	for i := range matches {
		query := int(matches[i].ID)
		for len(earlier) > 0 && earlier[0].Index <= query {
			o.Answers, earlier = append(o.Answers, earlier[0]), earlier[1:]
		}
		if len(o.Answers) == 0 || o.Answers[len(o.Answers)-1].Index != query {
			o.Answers = append(o.Answers, Answer{Index: query, Query: queries.list[query]})
		}
		update(&o.Answers[len(o.Answers)-1], &matches[i])
	}
	o.Answers = append(o.Answers, earlier...)
}

// add counts a query's result on one more part of the document.
func (a *Answer) add(m *sqit.Match) {
	a.Count, a.matched = a.Count+m.Count(), a.matched || m.True()
	if a.Err == nil {
		a.Err = m.Err
	}
}

// decide takes a sieve's verdict in place of whatever was counted.
func (a *Answer) decide(m *sqit.Match) {
	a.matched, a.Err, a.Count = m.True(), m.Err, 0
	if a.matched {
		a.Count = 1
	}
}

// writeWhich prints the file's line in the which format.
func (o *Outcome) writeWhich(w io.Writer, file string) error {
	matching := make([]int, 0, len(o.Answers))
	for i := range o.Answers {
		if a := &o.Answers[i]; a.matched && a.Err == nil {
			matching = append(matching, a.Index)
		}
	}
	return render.WriteWhich(w, file, matching)
}

// writeLines prints a line for every query, in the count or match format. A failed
// query keeps its line, so that the others stay in their places.
func (o *Outcome) writeLines(w io.Writer, p render.Printer, label render.Label) error {
	empty := p.AppendSummary(nil, label, 0, false)
	lines := make([]byte, 0, o.QueryCount*len(empty))
	answers := o.Answers
	for query := range o.QueryCount {
		if len(answers) == 0 || answers[0].Index != query {
			lines = append(lines, empty...)
			continue
		}
		if a := &answers[0]; a.Err != nil {
			lines = append(p.AppendFile(lines, label), "error\n"...)
		} else {
			lines = p.AppendSummary(lines, label, a.Count, a.matched)
		}
		answers = answers[1:]
	}
	_, err := w.Write(lines)
	return err
}

// writeSpooled prints what the parts of a document gave each query.
func (o *Outcome) writeSpooled(w io.Writer, output *spool.Spool) error {
	for _, a := range o.Answers {
		for i := 0; i < len(a.spooled) && a.Err == nil; i++ {
			if _, err := io.Copy(w, output.Section(a.spooled[i])); err != nil {
				return err
			}
		}
	}
	return nil
}
