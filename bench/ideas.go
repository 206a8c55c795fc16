package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// ideas runs the benchmark inside sqit, since only there can parts of the
// evaluator be switched off.
func (b *bench) ideas() error {
	xmark, err := filepath.Abs(filepath.Join(b.data, "xmark"))
	if err != nil {
		return err
	}
	err = b.ideasTable("Switching ideas off, from .twc in one process", "Ideas", "-xmark", xmark)
	if err != nil {
		return err
	}
	streams := b.file("streams")
	if _, err := b.unpackYFilter(filepath.Join(streams, "yfilter")); err != nil {
		return err
	}
	loads, err := b.workloads(min(b.most, 100*baseQueries))
	if err != nil {
		return err
	}
	if err := loads[0].write(filepath.Join(streams, "news")); err != nil {
		return err
	}
	return b.ideasTable("Switching ideas off, for a message among many queries", "IdeasOnMessages", "-streams", streams, "-benchtime", "2x")
}

func (b *bench) ideasTable(title, benchmark string, flags ...string) error {
	args := append([]string{"test", "-C", b.root, "-run", "^$", "-bench", benchmark + "$", "./sqit"}, flags...)
	out, err := exec.Command("go", args...).CombinedOutput()
	lines := regexp.MustCompile(benchmark+`/([^/]+)/([a-z_]+)\S*\s+\d+\s+(\d+) ns/op`).FindAllStringSubmatch(string(out), -1)
	if err != nil || len(lines) == 0 {
		return fmt.Errorf("no figures: %s", out)
	}
	table(title, "queries", "evaluation", "time", "against everything")
	var base float64
	for _, line := range lines {
		ns, err := strconv.ParseFloat(line[3], 64)
		if err != nil {
			return err
		}
		if line[2] == "everything" {
			base = ns
		}
		row("`"+line[1]+"`", strings.ReplaceAll(line[2], "_", " "), duration(time.Duration(ns)), fmt.Sprintf("%.1fx", ns/base))
	}
	return nil
}
