package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/twigcast/twigcast/internal/test/release1"
)

// startup times one query on a tiny file, which is nearly all starting the process.
func (b *bench) startup() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	const query, want = "//item[price<10]/name", "<name>tea</name>"
	file := b.file("tiny.xml")
	if err := os.WriteFile(file, []byte("<shop><item><name>tea</name><price>3</price></item></shop>"), 0o644); err != nil {
		return err
	}
	jobs := []*job{
		{name: "release 1", args: []string{old, "query", "-e", query, file}},
		{name: "Twigcast", args: []string{b.twigcast(), "query", "-e", query, file}},
		{name: "xmllint", args: []string{"xmllint", "--xpath", query, file}},
	}
	for range 5 { // runs this short vary a lot
		if err := b.race(jobs...); err != nil {
			return err
		}
	}
	table("One query on a tiny file", "program", "time", "CPU", "memory", "release 1's time to this")
	for _, j := range jobs {
		if printed, err := os.ReadFile(j.output); err != nil {
			return err
		} else if strings.TrimSpace(string(printed)) != want {
			return fmt.Errorf("%s printed %q", j.name, printed)
		}
		ratio := jobs[0].median().wall.Seconds() / j.median().wall.Seconds()
		row(append(append([]string{j.name}, j.cost()...), fmt.Sprintf("%.2fx", ratio))...)
	}
	return nil
}
