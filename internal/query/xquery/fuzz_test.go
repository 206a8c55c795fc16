package xquery_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/query/xquery"
)

// FuzzPrintedQueriesMeanTheSame also shows that no query panics.
func FuzzPrintedQueriesMeanTheSame(f *testing.F) {
	cases, documents := casesAndChannel(f)
	for _, c := range cases {
		if c.Standard {
			f.Add(c.Query)
		}
	}
	for _, seed := range []string{
		`for $a in collection("c")/alert[@id > 1] let $b := $a/info order by $a/@id descending return <o n="x{$a/@id}"> t {$b, 1.5, -2e0}</o>`,
		`some $a in collection("c")//info, $b in $a/.. satisfies $a >> $b and not(empty($b/*:sent[last()]))`,
		`collection("c")/alert/(sent, text())/string(), sum(collection("c")//@id), max(("a", 'b&amp;')), (<a><b/></a>/b)[1]`,
		`collection("c")//level[/alert/sender = "met"]/ancestor::*[1]/contains(., "x") (: c :)`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		q, err := xquery.Parse(text, xquery.Options{})
		if err != nil {
			return
		}
		want, err := answer(documents.evaluator(ctx), q)
		if err != nil || len(text) > 200 || !q.Body.Within(xquery.Portable) { // longer ones may outgrow the limits in print
			return
		}
		printer := xquery.Printer{Collection: `collection("c")`}
		printed := printer.Print(q.Body)
		options := xquery.Options{Namespaces: printer.Namespaces}
		var values [][]xquery.Item
		for i, s := range printer.Strings {
			options.External, values = append(options.External, fmt.Sprint("s", i)), append(values, []xquery.Item{xquery.String(s)})
		}
		if q, err = xquery.Parse(printed, options); err != nil {
			t.Fatalf("%s: %v", printed, err)
		}
		if got, err := answer(documents.evaluator(t.Context()), q, values...); err != nil || got != want {
			t.Fatalf("%s gives %q and %v, want %q", printed, got, err, want)
		}
	})
}
