package sqit_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

func Example() {
	index := sqit.New()
	for _, xpath := range []string{"/feed/alert[@area='Vale']", "//alert[level>2]/event", "//flood"} {
		q, err := sxp.Parse(xpath, nil)
		if err != nil {
			log.Fatal(err)
		}
		index.Insert(q)
	}
	doc, err := codec.Read(strings.NewReader(`<feed>
		<alert area="Vale"><event>ice</event><level>1</level></alert>
		<alert area="Hill"><event>gale</event><level>3</level></alert>
	</feed>`), codec.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for _, match := range index.Evaluate(doc) {
		for item := range match.Items(doc) {
			fmt.Println(match.ID, item.XML())
		}
	}
	// Output:
	// 0 <alert area="Vale"><event>ice</event><level>1</level></alert>
	// 1 <event>gale</event>
}

func ExampleSieve() {
	var xml strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&xml, `<stop id="s%d">%s</stop>`, i, strings.Repeat("on time ", 60))
	}
	var file bytes.Buffer
	err := codec.Compress(&file, strings.NewReader("<stops>"+xml.String()+"</stops>"), codec.Options{Cutting: codec.Cutting{MaxSize: 20_000}})
	if err != nil {
		log.Fatal(err)
	}
	q, err := sxp.Parse("/stops/stop[@id='s512']/@id", nil)
	if err != nil {
		log.Fatal(err)
	}
	index := sqit.New()
	index.Insert(q)
	sieve := index.Sieve(func(sqit.ID) sqit.Want { return sqit.WantNodes }, sqit.Schedule{})
	doc, err := codec.Read(&file, codec.Options{Sift: sieve.Sift})
	if err != nil {
		log.Fatal(err)
	}
	for item := range sieve.Merge(index.Evaluate(doc))[0].Items(doc) {
		fmt.Println(item.XML())
	}
	fmt.Println(sieve.Fragments())
	// Output:
	// id="s512"
	// 2 27
}

// The options fix the time that now() gives, and bound each query's work.
func ExampleIndex_EvaluateContext() {
	index := sqit.New()
	for _, xpath := range []string{"//alert[epoch(@until) > now()]/@id", "//alert[count(//alert[count(//alert) > 1]) > count(following::*)]"} {
		q, err := sxp.Parse(xpath, nil)
		if err != nil {
			log.Fatal(err)
		}
		index.Insert(q)
	}
	expired := strings.Repeat(`<alert id="fog" until="2026-01-01T08:00:00Z"/>`, 1000)
	doc, err := codec.Read(strings.NewReader(`<feed><alert id="gale" until="2026-01-01T18:00:00Z"/>`+expired+`</feed>`), codec.Options{})
	if err != nil {
		log.Fatal(err)
	}
	noon := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	matches, err := index.EvaluateContext(context.Background(), doc, sqit.EvaluateOptions{Now: noon, Budget: 100_000})
	if err != nil {
		log.Fatal(err)
	}
	for _, match := range matches {
		if errors.Is(match.Err, sqit.ErrBudget) {
			fmt.Println(match.ID, "is too costly")
		}
		for item := range match.Items(doc) {
			fmt.Println(match.ID, item.Text())
		}
	}
	// Output:
	// 0 gale
	// 1 is too costly
}

// A long document is searched a block at a time.
func ExampleIndex_EvaluatePartContext() {
	q, err := sxp.Parse("/log/entry[@level='error']", nil)
	if err != nil {
		log.Fatal(err)
	}
	index, found := sqit.New(), 0
	index.Insert(q)
	xml := "<log>" + strings.Repeat(`<entry level="info"/><entry level="error"/>`, 5000) + "</log>"
	err = codec.ReadBlocks(strings.NewReader(xml), codec.Options{BlockSize: 16 << 10}, func(b *codec.Block) error {
		part, err := codec.Assemble([]*codec.Block{b}, codec.Limits{})
		if err != nil {
			return err
		}
		matches, ok, err := index.EvaluatePartContext(context.Background(), part, sqit.EvaluateOptions{})
		if err == nil && !ok {
			return errors.New("the query needs the whole document")
		}
		for _, match := range matches {
			found += match.Count()
		}
		return err
	})
	fmt.Println(found, err)
	// Output: 5000 <nil>
}
