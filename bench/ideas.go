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
	out, err := exec.Command("go", "test", "-C", b.root, "-run", "^$", "-bench", "Ideas", "./sqit", "-xmark", xmark).CombinedOutput()
	lines := regexp.MustCompile(`BenchmarkIdeas/([^/]+)/([a-z_]+)\S*\s+\d+\s+(\d+) ns/op`).FindAllStringSubmatch(string(out), -1)
	if err != nil || len(lines) == 0 {
		return fmt.Errorf("no figures: %s", out)
	}
	table("Switching ideas off, from .twc in one process", "queries", "evaluation", "time", "against everything")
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
