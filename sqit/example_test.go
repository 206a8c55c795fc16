package sqit_test

import (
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
