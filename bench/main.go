// Bench measures Twigcast beside other systems in one run, checks that their
// answers agree, and prints the tables for docs/.
//
//	cd bench && go run . [-only query,size,...] [-runs N]
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// bench is what every section needs.
type bench struct {
	root    string // of the repository
	data    string // holds xmark/ and feeds/
	scratch string
	runs    int
	timeout time.Duration
	rivals  []string
	most    int
	largest int
	loads   []*workload
}

var sections = []struct {
	name string
	run  func(*bench) error
}{
	{"query", (*bench).queries},
	{"size", (*bench).sizes},
	{"large", (*bench).large},
	{"scale", (*bench).scale},
	{"live", (*bench).live},
	{"stream", (*bench).stream},
	{"brokers", (*bench).brokers},
	{"cluster", (*bench).cluster},
	{"ideas", (*bench).ideas},
	{"fragments", (*bench).fragments},
	{"chunks", (*bench).chunks},
}

func main() {
	log.SetFlags(0)
	var b bench
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	only := flag.String("only", strings.Join(names, ","), "the sections to run")
	rivals := flag.String("rivals", "pugixml,saxon,libxml2", "the XPath engines to compare with; the first is the yardstick")
	flag.StringVar(&b.data, "data", "../../shared/data", "the folder with xmark/ and feeds/")
	flag.IntVar(&b.runs, "runs", 11, "the most runs of each command; slow ones get fewer")
	flag.DurationVar(&b.timeout, "timeout", time.Minute, "when to give up on a command")
	flag.IntVar(&b.most, "subscriptions", 1_000_000, "the most subscriptions in the scale and live sections")
	flag.IntVar(&b.largest, "megabytes", 1000, "the largest document in the large section")
	flag.Parse()
	b.rivals = strings.Split(*rivals, ",")
	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("unknown section %q: use %s", name, strings.Join(names, ", "))
		}
	}
	if err := b.run(chosen); err != nil {
		log.Fatal(err)
	}
}

func (b *bench) run(chosen []string) (err error) {
	if b.root, err = filepath.Abs(".."); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(b.data, "xmark")); err != nil {
		return fmt.Errorf("-data must name a folder with xmark/ and feeds/, as docs/performance.md describes: %w", err)
	}
	if b.scratch, err = os.MkdirTemp("", "twigcast-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	if err := prepare("go", "build", "-C", b.root, "-o", b.twigcast(), "./cmd/twigcast"); err != nil {
		return err
	}
	for _, s := range sections {
		if slices.Contains(chosen, s.name) {
			if err := s.run(b); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
	}
	return nil
}

func (b *bench) file(name string) string { return filepath.Join(b.scratch, name) }
func (b *bench) twigcast() string        { return b.file("twigcast") }

// table starts a Markdown table.
func table(title string, columns ...string) {
	fmt.Printf("\n### %s\n\n", title)
	row(columns...)
	row(slices.Repeat([]string{"---"}, len(columns))...)
}

func row(cells ...string) { fmt.Printf("| %s |\n", strings.Join(cells, " | ")) }
