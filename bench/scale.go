package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/test/release1"
)

// workloads returns both streams with some number of queries. Those take long to
// draw, so the most that were drawn are kept, and the first of them serve for fewer.
func (b *bench) workloads(queries int) ([]*workload, error) {
	if b.loads == nil || len(b.loads[0].queries) < queries {
		var drawing errgroup.Group
		loads := make([]*workload, 2)
		for i, draw := range []func(int) (*workload, error){newsWorkload, b.feedWorkload} {
			drawing.Go(func() (err error) {
				loads[i], err = draw(queries)
				return err
			})
		}
		if err := drawing.Wait(); err != nil {
			return nil, err
		}
		b.loads = loads
	}
	return []*workload{b.loads[0].first(queries), b.loads[1].first(queries)}, nil
}

func (w workload) first(queries int) *workload {
	w.queries = w.queries[:queries]
	return &w
}

// scale measures the index alone, beside that of release 1: reading and evaluating
// messages that it has not seen before.
func (b *bench) scale() error {
	scalers, err := b.buildScalers()
	if err != nil {
		return err
	}
	loads, err := b.workloads(b.most)
	if err != nil {
		return err
	}
	table("Reading and evaluating one message", "stream", "queries", "matches", "a message", "against 1,000", "parse and insert", "memory a query",
		"release 1: a message", "parse and insert", "memory a query")
	for _, w := range loads {
		dir := b.file(w.name)
		if err := w.write(dir); err != nil {
			return err
		}
		var base time.Duration
		for n := baseQueries; n <= len(w.queries); n *= 10 {
			now, old, err := runScalers(scalers, dir, n)
			if err != nil {
				return err
			} else if old.matches != now.matches {
				return fmt.Errorf("%s has %d matches a message, but %d in release 1", w.name, now.matches, old.matches)
			}
			base = cmp.Or(base, now.message)
			row(w.name, fmt.Sprint(n), fmt.Sprint(now.matches), microseconds(now.message), fmt.Sprintf("%.1fx", float64(now.message)/float64(base)),
				microseconds(now.insert), fmt.Sprint(now.memory, " B"),
				fmt.Sprintf("%s, %.1fx", microseconds(old.message), float64(old.message)/float64(now.message)), microseconds(old.insert), fmt.Sprint(old.memory, " B"))
		}
	}
	return nil
}

// buildScalers builds scaler/ with today's packages and with release 1's.
func (b *bench) buildScalers() (programs [2]string, err error) {
	programs = [2]string{b.file("scaler"), b.file("scaler-1")}
	old := b.file("release-1")
	if err := release1.CheckOut(b.root, old); err != nil {
		return programs, err
	}
	if err := os.CopyFS(filepath.Join(old, "scaler"), os.DirFS("scaler")); err != nil {
		return programs, err
	}
	return programs, errors.Join(
		prepare("go", "build", "-o", programs[0], "./scaler"),
		prepare("go", "build", "-C", old, "-buildvcs=false", "-trimpath", "-o", programs[1], "./scaler"))
}

type scaleFigures struct {
	matches, memory int
	message, insert time.Duration
}

// runScalers runs both programs in turns, and returns each one's run with the median
// cost of a message. Runs are repeated for as long as that is quick.
func runScalers(programs [2]string, dir string, queries int) (now, old scaleFigures, err error) {
	const mostRuns, enough = 11, 10 * time.Second
	var runs [2][]scaleFigures
	var spent [2]time.Duration
	for range mostRuns {
		for i, program := range programs {
			if spent[i] > enough {
				continue
			}
			var f scaleFigures
			start := time.Now()
			out, err := exec.Command(program, dir, fmt.Sprint(queries)).CombinedOutput()
			if err == nil {
				_, err = fmt.Sscan(string(out), &f.matches, &f.message, &f.insert, &f.memory)
			}
			if err != nil {
				return now, old, fmt.Errorf("%w: %s", err, out)
			}
			runs[i], spent[i] = append(runs[i], f), spent[i]+time.Since(start)
		}
	}
	for _, all := range runs {
		slices.SortFunc(all, func(a, b scaleFigures) int { return cmp.Compare(a.message, b.message) })
	}
	return runs[0][len(runs[0])/2], runs[1][len(runs[1])/2], nil
}

// write puts a workload in a new folder, as scaler/ reads it.
func (w *workload) write(dir string) error {
	for dir, messages := range map[string][][]byte{dir: w.messages, filepath.Join(dir, "earlier"): w.earlier} {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		for i, m := range messages {
			if err := os.WriteFile(filepath.Join(dir, fmt.Sprintf("%05d.xml", i)), m, 0o600); err != nil {
				return err
			}
		}
	}
	return os.WriteFile(filepath.Join(dir, queriesName), []byte(strings.Join(w.queries, "\n")), 0o600)
}
