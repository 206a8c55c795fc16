package main

import (
	"bytes"
	"fmt"
	"os"
	"slices"
)

// recordQueries stay within records, and so within steady memory.
var recordQueries = []string{
	"-e", "//item[quantity>8]/name",
	"-e", "/site/people/person[profile/@income>500]",
	"-e", "//open_auction[count(bidder)>6]/bidder[last()]/increase",
}

func (b *bench) large() error {
	table("Large generated auction sites", "size", "work", "wall", "CPU", "peak", "speed")
	xml, twc, back := b.file("large.xml"), b.file("large.twc"), b.file("large-back.xml")
	for megabytes := 10; megabytes <= b.largest; megabytes *= 10 {
		size := fmt.Sprint(megabytes, " MB")
		if err := prepare(b.twigcast(), "generate", "auction", "--size", size, "-o", xml); err != nil {
			return err
		}
		jobs := []*job{
			{name: "compress", args: []string{b.twigcast(), "compress", "-o", twc, xml}},
			{name: "decompress", args: []string{b.twigcast(), "decompress", "-o", back, twc}},
			{name: "query XML", args: slices.Concat([]string{b.twigcast(), "query"}, recordQueries, []string{xml})},
			{name: "query .twc", args: slices.Concat([]string{b.twigcast(), "query"}, recordQueries, []string{twc})},
		}
		if err := b.race(jobs...); err != nil {
			return err
		}
		for _, j := range jobs {
			if j.timedOut {
				return fmt.Errorf("%s did not finish %s; raise -timeout", j.name, size)
			}
			row(slices.Concat([]string{size, j.name}, j.cost(), []string{fmt.Sprintf("%.0f MB/s", float64(megabytes)/j.median().wall.Seconds())})...)
		}
		fromXML, _ := os.ReadFile(jobs[2].output)
		if fromTWC, _ := os.ReadFile(jobs[3].output); len(fromXML) == 0 || !bytes.Equal(fromXML, fromTWC) {
			return fmt.Errorf("the results at %s differ", size)
		}
	}
	return nil
}
