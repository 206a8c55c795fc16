// Command xquery measures the PartiX paper's queries on a split collection, on the
// same collection at one site, and on a running BaseX server with its database built.
// With -xmark it measures XMark's queries beside Saxon.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/workload"
)

type bench struct {
	program, folder, collection string
	xmarkFile                   string
	megabytes, runs             int
	started                     []*workload.Site
}

func main() {
	var b bench
	flag.StringVar(&b.program, "twigcast", "twigcast", "the `PROGRAM` to measure")
	flag.StringVar(&b.collection, "collection", "items", "items (horizontal), articles (vertical) or store (hybrid)")
	flag.IntVar(&b.megabytes, "mb", 250, "the size of the collection")
	flag.IntVar(&b.runs, "runs", 5, "timed runs of each query, after one that is not timed")
	flag.StringVar(&b.xmarkFile, "xmark", "", "measure XMark's queries on this `FILE` instead, beside Saxon")
	flag.Parse()
	if err := b.run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// workload returns the split design, the queries, and what makes document i.
func (b *bench) workload() ([]workload.Fragment, []string, func(i int) []byte) {
	g := workload.NewGenerator(1)
	switch b.collection {
	case "items":
		queries := workload.Table2()
		return workload.Horizontal(8), append(queries, "count("+queries[4]+")", "count("+queries[6]+")"), g.Item
	case "articles":
		return workload.Vertical(), workload.Table3(), func(i int) []byte { return g.Article(i, 40) }
	case "store":
		return workload.Hybrid(), workload.Table5(), func(int) []byte { return g.Store(b.megabytes * 1e6 / len(sample()) * sampleItems) }
	}
	return nil, nil, nil
}

const sampleItems = 500

// sample is a small store, by which a large one's items are reckoned.
func sample() []byte { return workload.NewGenerator(1).Store(sampleItems) }

func (b *bench) run() (err error) {
	design, queries, document := b.workload()
	if design == nil || b.runs < 1 {
		return errors.New("unknown collection, or no runs")
	} else if b.folder, err = os.MkdirTemp("", "xquery-bench"); err != nil {
		return err
	}
	defer func() {
		for _, s := range b.started {
			s.Stop()
		}
		err = errors.Join(err, os.RemoveAll(b.folder))
	}()
	if b.xmarkFile != "" {
		return b.xmark()
	}
	files, err := b.generate(document)
	if err != nil {
		return err
	}
	basex, err := workload.StartBaseX(filepath.Join(b.folder, "basex"), "-Xmx6g")
	if err != nil {
		return err
	}
	b.started = append(b.started, basex)
	start := time.Now()
	if err := basex.Build(b.collection, files); err != nil {
		return err
	}
	fmt.Printf("BaseX: built in %.1f s\n", time.Since(start).Seconds())
	root, _, _ := strings.Cut(design[0].Path[1:], "/")
	split, err := b.load("split", design)
	if err != nil {
		return err
	}
	unsplit, err := b.load("unsplit", []workload.Fragment{{Name: "all", Path: "/" + root}})
	if err != nil {
		return err
	}
	fmt.Println("\n| query | items | BaseX, ms | unsplit, ms | split, ms | BaseX ÷ unsplit | BaseX ÷ split | sites asked | moved unsplit, KB | moved split, KB |")
	fmt.Println(strings.Repeat("| --- ", 10) + "|")
	for i, query := range queries {
		if err := b.measure(i+1, query, basex, unsplit, split); err != nil {
			return fmt.Errorf("query %d: %w", i+1, err)
		}
	}
	return nil
}

func (b *bench) generate(document func(int) []byte) (files []string, err error) {
	folder, size := filepath.Join(b.folder, "documents"), 0
	if err := os.Mkdir(folder, 0o700); err != nil {
		return nil, err
	}
	for size < b.megabytes*1e6 && (b.collection != "store" || size == 0) {
		name, xml := filepath.Join(folder, fmt.Sprintf("%07d.xml", len(files))), document(len(files))
		if err := os.WriteFile(name, xml, 0o600); err != nil {
			return nil, err
		}
		files, size = append(files, name), size+len(xml)
	}
	fmt.Printf("%s: %d documents, %.1f MB\n", b.collection, len(files), float64(size)/1e6)
	return files, nil
}

// load starts a server for each fragment, and returns the catalog's file.
func (b *bench) load(name string, design []workload.Fragment) (string, error) {
	var sites []*workload.Site
	for i := range design {
		s, err := workload.StartTwigcast(b.program, filepath.Join(b.folder, fmt.Sprint(name, i)), "--cache", "1GiB")
		if err != nil {
			return "", err
		}
		sites, b.started = append(sites, s), append(b.started, s)
	}
	catalog, start := filepath.Join(b.folder, name+".toml"), time.Now()
	if err := os.WriteFile(catalog, workload.Catalog(b.collection, design, sites), 0o600); err != nil {
		return "", err
	}
	_, _, err := b.twigcast("archive", "load", "--catalog", catalog, "--collection", b.collection, filepath.Join(b.folder, "documents"))
	fmt.Printf("%s: loaded in %.1f s\n", name, time.Since(start).Seconds())
	return catalog, err
}

func (b *bench) twigcast(args ...string) (out, diagnostics []byte, err error) {
	var stderr bytes.Buffer
	cmd := exec.Command(b.program, args...)
	cmd.Stderr = &stderr
	if out, err = cmd.Output(); err != nil {
		err = fmt.Errorf("%w: %s", err, &stderr)
	}
	return out, stderr.Bytes(), err
}

// measure takes the three in turn, so that they share whatever else the machine does.
func (b *bench) measure(number int, query string, basex *workload.Site, catalogs ...string) error {
	var times [3][]time.Duration
	var stats [2]archive.Stats
	for range b.runs + 1 {
		start := time.Now()
		want, err := basex.Ask(query, nil)
		if times[0] = append(times[0], time.Since(start)); err != nil {
			return err
		}
		for i, catalog := range catalogs {
			start := time.Now()
			got, diagnostics, err := b.twigcast("xquery", "--catalog", catalog, "--stats", "-e", query)
			if times[i+1] = append(times[i+1], time.Since(start)); err != nil {
				return err
			} else if !bytes.Equal(got, want) {
				return fmt.Errorf("the answer with %s is not BaseX's", filepath.Base(catalog))
			} else if err := json.Unmarshal(diagnostics, &stats[i]); err != nil {
				return err
			}
		}
	}
	var ms [3]float64
	for i, all := range times {
		ms[i] = medianMs(all[1:])
	}
	fmt.Printf("| Q%d | %d | %.0f | %.0f | %.0f | %.1f | %.1f | %d | %.1f | %.1f |\n", number, stats[1].Items, ms[0], ms[1], ms[2],
		ms[0]/ms[1], ms[0]/ms[2], len(stats[1].Sites), float64(stats[0].Moved)/1e3, float64(stats[1].Moved)/1e3)
	return nil
}
