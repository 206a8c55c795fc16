package explain

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/twigcast/twigcast/sxp"
)

// Dot writes a Graphviz drawing: the SQIT with sharing indexes on its edges,
// and a box for each query's SXP, in which secondary links are dashed.
func Dot(dst io.Writer, queries []*sxp.Query) error {
	d := drawing{w: bufio.NewWriter(dst)}
	fmt.Fprint(d.w, "digraph twigcast {\n  node [shape=box, fontname=monospace];\n")
	fmt.Fprint(d.w, "  subgraph cluster_sqit {\n    label=\"SQIT\";\n    root [shape=point];\n")
	for _, e := range edges(queries) {
		fmt.Fprintf(d.w, "    q%d [label=%s];\n", e.query, label(fmt.Sprintf("%d: %s", e.query, queries[e.query])))
		if e.parent == root {
			fmt.Fprintf(d.w, "    root -> q%d;\n", e.query)
		} else {
			fmt.Fprintf(d.w, "    q%d -> q%d [label=\"(%d)\"];\n", e.parent, e.query, e.sharing)
		}
	}
	fmt.Fprint(d.w, "  }\n")
	for i, q := range queries {
		fmt.Fprintf(d.w, "  subgraph cluster_%d {\n    label=%s;\n", i, label(fmt.Sprintf("query %d", i), describeEvaluation(q)))
		patterns := q.Patterns()
		if len(patterns) == 0 { // Graphviz leaves out an empty box
			d.component(&sxp.Component{Label: "no SXP"})
		}
		for _, p := range patterns {
			d.component(p.Components())
		}
		fmt.Fprint(d.w, "  }\n")
	}
	fmt.Fprint(d.w, "}\n")
	return d.w.Flush()
}

type drawing struct {
	w          *bufio.Writer
	components int
}

// component draws c and all that it links to, and returns its number.
func (d *drawing) component(c *sxp.Component) int {
	n := d.components
	d.components++
	fmt.Fprintf(d.w, "    c%d [label=%s, style=rounded];\n", n, label(c.Label))
	for _, branch := range c.Secondary {
		fmt.Fprintf(d.w, "    c%d -> c%d [style=dashed];\n", n, d.component(branch))
	}
	if c.Primary != nil {
		fmt.Fprintf(d.w, "    c%d -> c%d;\n", n, d.component(c.Primary))
	}
	return n
}

// maxLabel, in characters, keeps a line drawable and within Graphviz's limits.
const maxLabel = 200

// label quotes lines so that Graphviz reads neither escapes nor entities in them.
func label(lines ...string) string {
	for i, line := range lines {
		if runes := []rune(line); len(runes) > maxLabel {
			line = string(runes[:maxLabel]) + "…"
		}
		line = strings.ReplaceAll(printable(line), `\`, `\\`)
		lines[i] = strings.ReplaceAll(strings.ReplaceAll(line, `"`, `\"`), "&", "&amp;")
	}
	return `"` + strings.Join(lines, `\n`) + `"`
}
