package sqit_test

import (
	"bytes"
	"fmt"
	"log"
	"strings"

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
