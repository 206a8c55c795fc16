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

// Some functions become conditions of their own, which covering can reason about.
func ExampleCond() {
	condition := func(xpath string) *sxp.Cond {
		q, err := sxp.Parse(xpath, nil)
		if err != nil {
			log.Fatal(err)
		}
		return q.Patterns()[0][0].Conds[0]
	}
	pattern := condition("//title[matches(., '^fl(ood|ash)')]")
	fmt.Println(pattern.Op == sxp.Matches, pattern.Accepts([]byte("flood")))
	folded := condition("//title[lower-case(.) = 'flood']")
	fmt.Println(folded.Op == sxp.Lower, folded.Accepts([]byte("FLOOD")))
	recent := condition("//sent[epoch(.) > 1000000000]")
	fmt.Println(recent.Op == sxp.Epoch, recent.Accepts([]byte("2026-01-01T12:00:00Z")))
	if area := condition("//polygon[contains-point(., 51.5, -0.1)]"); area.Op == sxp.ContainsPoint {
		fmt.Println(area.Point())
	}
	// Output:
	// true true
	// true true
	// true true
	// 51.5 -0.1
}
