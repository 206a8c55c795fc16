package sqit

import (
	"context"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// EvaluatePart is Evaluate on a run of a longer document's blocks. If it reports
// true for every run, each query's result is its results on the runs, one after
// the other, and the document never has to be in memory whole. It reports false
// when a query may test or select a node that reaches beyond the run.
func (ix *Index) EvaluatePart(part *codec.Document) ([]Match, bool) {
	matches, ok, _ := ix.EvaluatePartContext(context.Background(), part, EvaluateOptions{}) // only the context can fail
	return matches, ok
}

// EvaluatePartContext is [Index.EvaluatePart] on the terms of [Index.EvaluateContext].
func (ix *Index) EvaluatePartContext(ctx context.Context, part *codec.Document, o EvaluateOptions) (_ []Match, ok bool, _ error) {
	e := ix.begin(part)
	defer e.end()
	e.adjust(ctx, o)
	e.partial = part.Partial()
	matches := e.run()
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	if e.needsWhole.Load() || slices.ContainsFunc(matches, func(m Match) bool { return e.touchesPartial(m.Nodes) }) {
		return nil, false, nil
	}
	return matches, true, nil
}

// touchesPartial notes whether a set has a node that is only partly at hand.
func (e *evaluation) touchesPartial(set codec.Selection) bool {
	for _, p := range e.partial {
		for _, entry := range set {
			if entry.Path == p.Path && len(intersect(entry.Runs, p.Runs)) > 0 {
				e.needsWhole.Store(true)
			}
		}
	}
	return e.needsWhole.Load()
}

// staysInRecords reports whether a query that is evaluated alone only goes down,
// and has predicates only on nodes that are wholly at hand. It goes by names, so
// it may say no needlessly.
func (e *evaluation) staysInRecords(expr xpath.Expr) bool {
	if union, ok := expr.(*xpath.List); ok && union.Op == xpath.Union {
		return !slices.ContainsFunc(union.Args, func(arg xpath.Expr) bool { return !e.staysInRecords(arg) })
	}
	path, ok := expr.(*xpath.Path)
	if !ok || path.Start != nil || !onlyGoesDown(path, path) {
		return false
	}
	for _, s := range path.Steps {
		if len(s.Predicates) == 0 {
			continue
		}
		matches := func(id codec.PathID) bool { return eval.Accepts(&s.Test, &e.paths[id]) }
		counts := slices.ContainsFunc(s.Predicates, xpath.Positional)
		for _, p := range e.partial {
			if matches(p.Path) || counts && (s.Axis != xpath.Child || slices.ContainsFunc(e.paths[p.Path].Children, matches)) {
				return false
			}
		}
	}
	return true
}

// LooksOnlyDown reports whether a query reads nothing but its context node and
// what lies below, so that it gives the same on a slice as on the document.
func LooksOnlyDown(q *sxp.Query) bool { return onlyGoesDown(q.Syntax(), nil) }

// onlyGoesDown allows one path, top, to start at the root.
func onlyGoesDown(expr xpath.Expr, top *xpath.Path) bool {
	down := true
	xpath.Walk(expr, func(e xpath.Expr) {
		switch e := e.(type) {
		case *xpath.Call:
			down = down && e.Func != xpath.FnID && e.Func != xpath.FnLang
		case *xpath.Path:
			leaves := slices.ContainsFunc(e.Steps, func(s xpath.Step) bool { return s.Axis > xpath.AttributeAxis })
			down = down && !leaves && (e == top || !e.Absolute)
		}
	})
	return down
}
