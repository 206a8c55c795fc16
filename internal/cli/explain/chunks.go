package explain

import (
	"bufio"
	"fmt"
	"io"

	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// Chunks writes the scheme of at most n chunks that the queries give.
func Chunks(dst io.Writer, queries []*sxp.Query, n int) error {
	w, index := bufio.NewWriter(dst), sqit.New(sqit.WithChunks(n))
	for _, q := range queries {
		index.Insert(q)
	}
	fmt.Fprintln(w, "\nchunks, in order of priority")
	for _, c := range index.Chunks() {
		name := "potpourri"
		if len(c.Prefix) > 0 {
			name = printable(c.Prefix.String())
		}
		fmt.Fprintf(w, "  %s: queries %v\n", name, c.Queries)
		for _, filter := range c.Filters {
			fmt.Fprintf(w, "    filter %s\n", printable(filter.String()))
		}
	}
	return w.Flush()
}
