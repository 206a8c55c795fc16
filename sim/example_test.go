package sim_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sim"
	"github.com/twigcast/twigcast/sxp"
)

func Example() {
	doc, err := codec.Read(strings.NewReader(`<news><story><title>Rain</title></story></news>`), codec.Options{})
	if err != nil {
		log.Fatal(err)
	}
	config := sim.Config{Documents: []*codec.Document{doc}, Network: sim.DefaultNetwork()}
	for _, text := range []string{"/news/story", "//title", "/*/story"} {
		q, err := sxp.Parse(text, nil)
		if err != nil {
			log.Fatal(err)
		}
		config.Queries = append(config.Queries, q)
	}
	report, err := sim.Run(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	ours := report.Strategies[sim.Cooperative]
	fmt.Println(ours.Results, "results,", ours.WrongResults, "wrong,", ours.TopLevel, "sent by the server")
	// Output: 3 results, 0 wrong, 1 sent by the server
}

// Polling for the whole document is compared with a tree that is placed for short waits.
func ExampleStrategy() {
	doc, err := codec.Read(strings.NewReader(`<news><story><title>Rain</title></story></news>`), codec.Options{})
	if err != nil {
		log.Fatal(err)
	}
	q, err := sxp.Parse("//title", nil)
	if err != nil {
		log.Fatal(err)
	}
	config := sim.Config{Documents: []*codec.Document{doc}, Queries: []*sxp.Query{q, q}, Network: sim.DefaultNetwork(), Strategies: []sim.Strategy{sim.Poll, sim.Balanced}}
	report, err := sim.Run(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	for _, s := range config.Strategies {
		fmt.Println(s, "gives", report.Strategies[s].Results, "results")
	}
	// Output:
	// poll gives 2 results
	// balanced gives 2 results
}
