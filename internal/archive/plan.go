package archive

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// Plan is how one query will be answered. It can be run once.
type Plan struct {
	catalog   *catalog.Catalog
	original  *xquery.Query
	query     *xquery.Query // with constants in place of what the sites evaluate
	dialect   xquery.Dialect
	pushdowns []*pushdown
	joins     []*join
	local     []string // the collections that are not in the catalog
}

// scan is one query for some fragments of a layer.
type scan struct {
	col       *catalog.Collection
	layer     *catalog.Layer
	fragments []*catalog.Fragment
	query     site.Query
	parse     func(xml []byte) ([]row, error)
	rows      []row // in the collection's order, once the sites have answered
}

// newScan makes a scan of the XQuery that write gives, in which $part is a part.
func newScan(col *catalog.Collection, l *catalog.Layer, fragments []*catalog.Fragment, write func(print func(*xquery.Expr) string) string) *scan {
	printer := xquery.Printer{Collection: "$part/d"}
	text := "<rows>{" + write(printer.Print) + "}</rows>"
	return &scan{col: col, layer: l, parse: parseRows, fragments: fragments, query: site.Query{Text: text, Namespaces: printer.Namespaces, Strings: printer.Strings}}
}

// NewPlan plans a query. It contacts nobody.
func NewPlan(q *xquery.Query, c *catalog.Catalog) *Plan { return newPlan(q, c, xquery.Portable) }

// newPlan sends the sites nothing beyond a dialect.
func newPlan(original *xquery.Query, c *catalog.Catalog, dialect xquery.Dialect) *Plan {
	q := original.Clone()
	p := &Plan{catalog: c, original: original, query: q, dialect: dialect}
	p.inline(q.Body)
	p.pushDown(q.Body, true)
	p.planJoins()
	for _, call := range collectionCalls(q.Body) {
		if name, _ := call.Collection(); c.Collections[name] == nil && !slices.Contains(p.local, name) {
			p.local = append(p.local, name)
		}
	}
	return p
}

// Local returns the collections that the caller must give to Run.
func (p *Plan) Local() []string { return p.local }

// inline puts a path from a collection where a "let" variable stands for it, so
// that each use can be planned by itself.
func (p *Plan) inline(body *xquery.Expr) {
	paths := map[*xquery.Var]*xquery.Expr{}
	room := 10_000 // expressions that may be added, since a value is copied for each use
	body.Walk(func(e *xquery.Expr) {
		switch {
		case e.Kind == xquery.Variable && paths[e.Var] != nil:
			*e = *paths[e.Var].Clone()
		case e.Kind == xquery.Let && e.Args[0].Kind != xquery.FLWOR && p.sourceOf(e.Args[0], 0) != nil && len(e.Args[0].Free()) == 0:
			added := e.Args[0].Size() * count(body, func(x *xquery.Expr) bool { return x.Kind == xquery.Variable && x.Var == e.Var })
			// Each evaluation of a constructor makes another node.
			if added <= room && !e.Args[0].Constructs() {
				paths[e.Var], e.Args[0], room = e.Args[0], &xquery.Expr{Kind: xquery.Constant}, room-added
			}
		}
	})
	// $v/a is now (collection("c")/b)/a, whose steps must be seen as one run.
	body.Walk(func(e *xquery.Expr) {
		for e.Kind == xquery.Path && e.Args[0].Kind == xquery.Path {
			e.Args = slices.Concat(e.Args[0].Args, e.Args[1:])
		}
	})
}

func count(e *xquery.Expr, test func(*xquery.Expr) bool) (n int) {
	e.Walk(func(x *xquery.Expr) {
		if test(x) {
			n++
		}
	})
	return n
}

// Explain writes the plan for people.
func (p *Plan) Explain(w io.Writer) error {
	var out strings.Builder
	asked := map[string]bool{}
	describe := func(purpose string, s *scan) {
		fmt.Fprintf(&out, "  %s %s\n", purpose, s.layer.Path())
		for _, f := range s.layer.Fragments {
			if slices.Contains(s.fragments, f) {
				fmt.Fprintf(&out, "    ask  %s at %s\n", f.Name, f.Site)
				asked[f.Site] = true
			} else {
				fmt.Fprintf(&out, "    skip %s: proved to hold no match\n", f.Name)
			}
		}
		fmt.Fprintf(&out, "    send %s\n", s.query.Text)
		for i, value := range s.query.Strings {
			fmt.Fprintf(&out, "    with $s%d = %q\n", i, value)
		}
	}
	for _, pushdown := range p.pushdowns {
		if pushdown.aggregate != "" {
			fmt.Fprintf(&out, "%s: combine partial results of %s()\n", pushdown.col.Name, pushdown.aggregate)
		} else {
			fmt.Fprintf(&out, "%s: union of the sites' results\n", pushdown.col.Name)
		}
		describe("evaluate on", pushdown.scan)
	}
	for _, j := range p.joins {
		fmt.Fprintf(&out, "%s: join parts by ID, and evaluate here\n", j.col.Name)
		for _, probe := range slices.Concat(j.probes...) {
			describe("choose documents by", probe)
		}
		for i, fetch := range j.fetches {
			if fetch != nil {
				describe("fetch", fetch)
			} else {
				fmt.Fprintf(&out, "  skip %s: its content is not needed\n", j.col.Layers[i].Path())
			}
		}
	}
	for _, name := range p.local {
		fmt.Fprintf(&out, "%q: read and evaluate here\n", name)
	}
	fmt.Fprintf(&out, "sites: %d %v\n", len(asked), slices.Sorted(maps.Keys(asked)))
	_, err := io.WriteString(w, out.String())
	return err
}
