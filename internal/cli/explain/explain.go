// Package explain shows how queries are evaluated: their SXPs, and the SQIT
// that they form, as text or as a Graphviz drawing.
package explain

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// edge leads to a query in the SQIT. Queries are numbered from 0, as given.
type edge struct{ parent, query, depth, sharing int }

const root = -1

// edges returns the queries' SQIT in preorder, siblings in the order given.
func edges(queries []*sxp.Query) []edge {
	tree, nodes := sqit.BuildTree(queries)
	number := map[sqit.TreeNode]int{}
	for i, n := range nodes {
		number[n] = i
	}
	var all, stack []edge
	push := func(n sqit.TreeNode, parent, depth int) {
		from := len(stack)
		for child := range tree.Children(n) {
			stack = append(stack, edge{parent, number[child], depth, tree.Sharing(child)})
		}
		slices.SortFunc(stack[from:], func(a, b edge) int { return b.query - a.query })
	}
	for push(sqit.TreeRoot, root, 0); len(stack) > 0; {
		e := stack[len(stack)-1]
		all, stack = append(all, e), stack[:len(stack)-1]
		push(nodes[e.query], e.query, e.depth+1)
	}
	return all
}

// describeEvaluation says how a query is evaluated, and why.
func describeEvaluation(q *sxp.Query) string {
	if exact, reason := q.Exact(); !exact {
		return "evaluated alone: " + reason
	}
	return "evaluated with the others: it is exactly an SXP"
}

// printable keeps a query on one line, and control characters off a terminal.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// indent is capped, or a long chain of queries would make the output quadratic.
func indent(depth int) string { return strings.Repeat("  ", 1+min(depth, 32)) }

// Text writes each query's SXP, one component a line, and then the SQIT.
func Text(dst io.Writer, queries []*sxp.Query) error {
	w := bufio.NewWriter(dst)
	for i, q := range queries {
		fmt.Fprintf(w, "query %d: %s\n  %s\n", i, printable(q.String()), describeEvaluation(q))
		title := "SXP"
		if exact, _ := q.Exact(); !exact {
			title = "covering SXP"
		}
		for _, p := range q.Patterns() {
			fmt.Fprintf(w, "  %s %s\n", title, printable(p.String()))
			writeComponents(w, p.Components(), "", 1)
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintln(w, "SQIT (each query is under one that covers it)")
	for _, e := range edges(queries) {
		fmt.Fprintf(w, "%s%d: %s", indent(e.depth), e.query, printable(queries[e.query].String()))
		if e.parent != root {
			fmt.Fprintf(w, "  (under %d, sharing index %d)", e.parent, e.sharing)
		}
		fmt.Fprintln(w)
	}
	return w.Flush()
}

func writeComponents(w io.Writer, c *sxp.Component, link string, depth int) {
	for ; c != nil; c, link = c.Primary, "primary " {
		fmt.Fprintf(w, "%s%s%s\n", indent(depth), link, printable(c.Label))
		for _, branch := range c.Secondary {
			writeComponents(w, branch, "secondary ", depth+1)
		}
	}
}
