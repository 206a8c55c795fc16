package archive

import (
	"math"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// pushdown is an expression that the sites evaluate, part by part.
type pushdown struct {
	*scan
	aggregate string // the function that it calls, if it is one of those
	itemKind  itemKind
	target    *xquery.Expr // a constant in its place, which gets its value
}

// itemKind is what all the items of an expression are known to be.
type itemKind uint8

const (
	anything itemKind = iota
	elements
	texts
	attributes
	stringValues
)

// pushDown finds the largest expressions that the sites can evaluate. Nodes come
// back as copies, so that is only done where they would be written out anyway.
func (p *Plan) pushDown(e *xquery.Expr, writtenOut bool) {
	if e.Calls("count", "empty", "exists", "sum", "avg", "min", "max") && p.tryPushDown(e, e.Args[0], e.Name) || writtenOut && p.tryPushDown(e, e, "") {
		return
	}
	for i, arg := range e.Args {
		isResult := e.Kind == xquery.Sequence || e.Kind == xquery.If && i > 0 || e.Kind == xquery.FLWOR && i == len(e.Args)-1
		p.pushDown(arg, e.Kind == xquery.Element || writtenOut && isResult)
	}
}

func (p *Plan) tryPushDown(target, e *xquery.Expr, aggregate string) bool {
	s := p.sourceOf(e, 0)
	if s == nil || !e.Within(p.dialect) || len(collectionCalls(e)) > 1 || len(e.Free()) > 0 || e.Focused() ||
		slices.ContainsFunc(e.Args, func(clause *xquery.Expr) bool { return clause.Kind == xquery.OrderBy }) {
		return false
	}
	// Nodes that a step constructs are not in the order of the parts.
	if slices.ContainsFunc(s.steps, (*xquery.Expr).Constructs) {
		return false
	}
	t, kind := newTracer(), kindOfItems(e, map[*xquery.Var]itemKind{})
	switch results := t.trace(e, nil); aggregate {
	case "count", "empty", "exists":
	case "":
		if copied(results); kind == anything || kind == attributes {
			return false
		}
	default: // the values of nodes are doubles, whichever site has them
		if read(results); kind == anything || kind == stringValues {
			return false
		}
	}
	s.footprint = t.sources[s.call]
	i := slices.IndexFunc(s.col.Layers, func(l *catalog.Layer) bool { return s.footprint.within(s.col, l) && s.partsAreIndependent(l) })
	if i < 0 {
		return false
	}
	l := s.col.Layers[i]
	scan := newScan(s.col, l, s.fragments(l), func(print func(*xquery.Expr) string) string { return batchQuery(print(e), aggregate, kind) })
	if aggregate == "" && kind == elements {
		scan.parse = parseResults
	}
	p.pushdowns = append(p.pushdowns, &pushdown{scan, aggregate, kind, target})
	*target = xquery.Expr{Kind: xquery.Constant, Name: s.col.Name}
	return true
}

// isPushed reports whether e stands for a value that the sites have yet to give.
func isPushed(e *xquery.Expr) bool { return e.Kind == xquery.Constant && e.Name != "" }

// batchQuery writes the query for a batch. An aggregate gives one row, with a count
// and a value; anything else gives a row for each part that has results.
func batchQuery(e, aggregate string, kind itemKind) string {
	all := "for $part in $batch/part return " + e
	switch aggregate {
	case "":
		if kind != elements {
			e = "for $item in " + e + " return <i>{$item}</i>"
		}
		return "for $part in $batch/part let $r := " + e + " where exists($r) return <r>{$part/@doc, $part/@at, $r}</r>"
	case "count", "empty", "exists":
		return "<r><n>{count(" + all + ")}</n><v>0</v></r>"
	case "avg":
		aggregate = "sum"
	}
	return "let $all := " + all + " where exists($all) return <r><n>{count($all)}</n><v>{" + aggregate + "($all)}</v></r>"
}

func kindOfItems(e *xquery.Expr, vars map[*xquery.Var]itemKind) itemKind {
	switch e.Kind {
	case xquery.Element:
		return elements
	case xquery.Step:
		return map[xpath.Kind]itemKind{xpath.Element: elements, xpath.Text: texts, xpath.Attribute: attributes}[e.Test.Kind]
	case xquery.Variable:
		return vars[e.Var]
	case xquery.Filter:
		return kindOfItems(e.Args[0], vars)
	case xquery.Path:
		return kindOfItems(e.Last(), vars)
	case xquery.FLWOR:
		for _, clause := range e.Args {
			if clause.Kind == xquery.For || clause.Kind == xquery.Let {
				vars[clause.Var] = kindOfItems(clause.Args[0], vars)
			}
		}
		return kindOfItems(e.Last(), vars)
	case xquery.Sequence, xquery.Combine:
		return commonKind(e.Args, vars)
	case xquery.If:
		return commonKind(e.Args[1:], vars)
	}
	if e.Calls("string", "concat", "string-join", "normalize-space", "substring", "substring-before", "substring-after", "name", "local-name") {
		return stringValues
	}
	return anything
}

func commonKind(list []*xquery.Expr, vars map[*xquery.Var]itemKind) itemKind {
	var kinds []itemKind
	for _, e := range list {
		if e.Kind != xquery.Constant || len(e.Items) > 0 {
			kinds = append(kinds, kindOfItems(e, vars))
		}
	}
	if kinds = slices.Compact(kinds); len(kinds) == 1 {
		return kinds[0]
	}
	return anything
}

// compose gives the expression its value, from the sites' rows.
func (p *pushdown) compose(ev *xquery.Evaluator) error {
	if p.aggregate != "" {
		return p.combine()
	}
	trees := map[*codec.Document]*xquery.Tree{}
	for _, r := range p.rows {
		for _, xml := range r.results {
			p.target.Items = append(p.target.Items, ev.Given(xml))
		}
		if r.doc == nil {
			continue
		} else if trees[r.doc] == nil {
			trees[r.doc] = ev.Open(r.doc)
		}
		for n := range children(r.doc.Tree(), r.node) {
			item := trees[r.doc].Node(n)
			switch {
			case pathOf(r.doc, n).Kind != codec.Element:
				continue
			case p.itemKind == stringValues:
				item = xquery.String(string(r.doc.Tree().AppendText(nil, n)))
			case p.itemKind == texts && r.doc.Tree().End(n) != n+2:
				return errBadRow
			case p.itemKind == texts:
				item = trees[r.doc].Node(n + 1)
			}
			p.target.Items = append(p.target.Items, item)
		}
	}
	return nil
}

func (p *pushdown) combine() error {
	var partial [2][]float64 // the counts, and the values
	for _, r := range p.rows {
		fields := slices.Collect(children(r.doc.Tree(), r.node))
		if len(fields) != len(partial) {
			return errBadRow
		}
		for i, field := range fields {
			n, ok := xquery.ParseDouble(r.doc.Tree().AppendText(nil, field))
			if !ok {
				return errBadRow
			}
			partial[i] = append(partial[i], n)
		}
	}
	// Sorting makes a sum the same in whatever order the sites answer.
	slices.Sort(partial[1])
	var count, sum float64
	low, high := math.Inf(1), math.Inf(-1)
	for i, value := range partial[1] {
		count, sum, low, high = count+partial[0][i], sum+value, min(low, value), max(high, value)
	}
	switch {
	case p.aggregate == "empty", p.aggregate == "exists":
		p.target.Items = []xquery.Item{xquery.Boolean((count == 0) == (p.aggregate == "empty"))}
	case p.aggregate == "count", p.aggregate == "sum" && count == 0:
		p.target.Items = []xquery.Item{xquery.Integer(int64(count))}
	case count > 0:
		p.target.Items = []xquery.Item{xquery.Double(map[string]float64{"sum": sum, "avg": sum / count, "min": low, "max": high}[p.aggregate])}
	}
	return nil
}
