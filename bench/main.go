// Bench measures Twigcast beside other systems in one run, checks that their
// answers agree, and prints the tables for docs/.
//
//	cd bench && go run . [-only query,size,...] [-runs N]
package main

import (
	"errors"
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

const (
	xmarkFile = "xmark/xmark-11mb.xml.gz"
	paper1k   = "xmark/paper-1k.xpath"
	values10k = "xmark/values-10k.xpath"
	feedFiles = "feeds/*/*.xml"
	paperText = "../papers/003_*.txt"
)

var sections = []struct {
	name   string
	run    func(*bench) error
	inputs []string // patterns within -data
}{
	{"query", (*bench).queries, []string{xmarkFile, paper1k, "xmark/values-1k.xpath", values10k}},
	{"startup", (*bench).startup, nil},
	{"size", (*bench).sizes, []string{xmarkFile, feedFiles}},
	{"stored", (*bench).storedBytes, []string{snapshotArchives}},
	{"large", (*bench).large, nil},
	{"served", (*bench).largeServed, nil},
	{"onequery", (*bench).oneQuery, nil},
	{"yfilter", (*bench).yfilter, []string{yfilterDocuments, yfilterQueries, yfilterCounts}},
	{"functions", (*bench).functions, nil},
	{"scale", (*bench).scale, []string{feedFiles}},
	{"live", (*bench).live, []string{feedFiles}},
	{"subscribing", (*bench).subscribing, []string{feedFiles}},
	{"crowd", (*bench).crowd, []string{feedFiles}},
	{"stream", (*bench).stream, streamFiles()},
	{"messages", (*bench).messages, []string{"snapshots/datex-journeytimes.tar.xz"}},
	{"soak", (*bench).soak, []string{"snapshots/datex-journeytimes.tar.xz"}},
	{"deltas", (*bench).deltas, []string{"snapshots/*.tar.xz"}},
	{"brokers", (*bench).brokers, nil},
	{"events", (*bench).events, nil},
	{"cluster", (*bench).cluster, nil},
	{"idle", (*bench).idle, nil},
	{"capacity", (*bench).capacity, nil},
	{"slowlinks", (*bench).slowLinks, nil},
	{"ideas", (*bench).ideas, []string{xmarkFile, paper1k, values10k, feedFiles, yfilterDocuments, yfilterQueries}},
	{"fragments", (*bench).fragments, []string{xmarkFile, paper1k, paperText}},
	{"priority", (*bench).priority, []string{xmarkFile, values10k, "xmark/auction.dtd"}},
	{"chunks", (*bench).chunks, []string{xmarkFile, paper1k, values10k, "xmark/auction.dtd"}},
}

func main() {
	log.SetFlags(0)
	if setting := os.Getenv(subscriberVariable); setting != "" {
		if err := subscribeToJetStream(setting); err != nil {
			log.Fatal(err)
		}
		return
	}
	if program := os.Getenv(slowLinksVariable); program != "" {
		if err := compareOnSlowLinks(program); err != nil {
			log.Fatal(err)
		}
		return
	}
	var b bench
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	only := flag.String("only", strings.Join(names, ","), "the sections to run")
	rivals := flag.String("rivals", strings.Join(knownRivals, ","), "the XPath engines to compare with; the first is the yardstick")
	flag.StringVar(&b.data, "data", "../../shared/data", "the folder with xmark/ and feeds/")
	flag.IntVar(&b.runs, "runs", 11, "the most runs of each command; slow ones get fewer")
	flag.DurationVar(&b.timeout, "timeout", time.Minute, "when to give up on a command")
	flag.IntVar(&b.most, "subscriptions", 1_000_000, "the most subscriptions in the scale, subscribing, live and crowd sections")
	flag.IntVar(&b.largest, "megabytes", 1000, "the largest document in the large section")
	flag.Parse()
	b.rivals = strings.Split(*rivals, ",")
	chosen := strings.Split(*only, ",")
	if err := b.check(chosen, names); err != nil {
		log.Fatal(err)
	}
	if err := b.run(chosen); err != nil {
		log.Fatal(err)
	}
}

// check finds mistakes before any time is spent.
func (b *bench) check(chosen, names []string) error {
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			return fmt.Errorf("unknown section %q: use %s", name, strings.Join(names, ", "))
		}
	}
	if _, err := os.Stat("rivals"); err != nil {
		return errors.New("run this in the folder bench/")
	} else if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: name sections with -only", flag.Arg(0))
	} else if b.runs < 1 || b.most < baseQueries || b.largest < 10 {
		return fmt.Errorf("-runs must be at least 1, -subscriptions %d and -megabytes 10", baseQueries)
	} else if b.most == baseQueries && slices.Contains(chosen, "crowd") {
		return fmt.Errorf("the section crowd needs -subscriptions above %d", baseQueries)
	}
	for _, name := range b.rivals {
		if !slices.Contains(knownRivals, name) {
			return fmt.Errorf("unknown rival %q: use %s", name, strings.Join(knownRivals, ", "))
		}
	}
	for _, s := range sections {
		if !slices.Contains(chosen, s.name) {
			continue
		}
		for _, input := range s.inputs {
			if found, _ := filepath.Glob(filepath.Join(b.data, input)); len(found) == 0 {
				return fmt.Errorf("the section %s needs %s in -data, which is %s; see docs/internals/performance.md", s.name, input, b.data)
			}
		}
	}
	return nil
}

func (b *bench) run(chosen []string) (err error) {
	if b.root, err = filepath.Abs(".."); err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp("", "twigcast-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	// Without cgo, as releases are built.
	if err := prepare("env", "CGO_ENABLED=0", "go", "build", "-C", b.root, "-o", b.twigcast(), "./cmd/twigcast"); err != nil {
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
