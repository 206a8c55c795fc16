package sxp_test

import (
	"fmt"
	"log"

	"github.com/twigcast/twigcast/sxp"
)

func Example() {
	parse := func(text string) *sxp.Query {
		q, err := sxp.Parse(text, nil)
		if err != nil {
			log.Fatal(err)
		}
		return q
	}
	dear := parse("/shop/item[price > 10]")
	names := parse("/shop/item/price[20 < .]/../name")
	open := parse("/shop[@open]/item[price = 15]")

	fmt.Println(names.Key())
	fmt.Println(sxp.Covers(dear, names), sxp.Answerable(dear, names))
	fmt.Println(sxp.Covers(dear, open), sxp.Answerable(dear, open))
	fmt.Println(parse("//item[1]").Exact())
	// Output:
	// /shop/item[price>20]/name
	// true true
	// true false
	// false it selects by position
}
