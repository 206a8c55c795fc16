package xquery_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// FuzzPrintedQueriesMeanTheSame also shows that no query panics.
func FuzzPrintedQueriesMeanTheSame(f *testing.F) {
	for _, seed := range []string{
		`for $a in collection("c")/r/a[@n > 1] let $b := $a/b order by $a/@n descending return <o n="x{$a/@n}"> t {$b, 1.5, -2e0}</o>`,
		`some $a in collection("c")//a, $b in $a/.. satisfies $a >> $b and not(empty($b/*:a[last()]))`,
		`collection("c")/r/(a, text())/string(), sum(collection("c")//@n), max(("a", 'b&amp;')), (<a><b/></a>/b)[1]`,
		`collection("c")//b[/r/a = "x"]/ancestor::*[1]/contains(., "x") (: c :)`,
	} {
		f.Add(seed)
	}
	doc, err := codec.Read(strings.NewReader(`<r><a n="2"><b>x</b></a>t<a n="3"/><?p?></r>`), codec.Options{})
	if err != nil {
		f.Fatal(err)
	}
	evaluate := func(q *xquery.Query, values ...[]xquery.Item) (text []byte, err error) {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		ev := xquery.NewEvaluator(ctx)
		ev.Collections["c"] = []xquery.Item{ev.Open(doc).Node(0)}
		items, err := ev.Evaluate(q, values...)
		for _, item := range items {
			text = append(item.Append(text), '\n')
		}
		return text, err
	}
	f.Fuzz(func(t *testing.T, text string) {
		q, err := xquery.Parse(text, nil)
		if err != nil || len(text) > 200 { // longer ones may outgrow the limits in print
			return
		}
		want, err := evaluate(q)
		if err != nil {
			return
		}
		printer := xquery.Printer{Collection: `collection("c")`}
		printed := printer.Print(q.Body)
		var names []string
		var values [][]xquery.Item
		for i, s := range printer.Strings {
			names, values = append(names, fmt.Sprint("s", i)), append(values, []xquery.Item{xquery.String(s)})
		}
		if q, err = xquery.Parse(printed, printer.Namespaces, names...); err != nil {
			t.Fatalf("%s: %v", printed, err)
		}
		if got, err := evaluate(q, values...); err != nil || string(got) != string(want) {
			t.Fatalf("%s gives %q and %v, want %q", printed, got, err, want)
		}
	})
}
