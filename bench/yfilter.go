package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/test/release1"
)

const (
	yfilterDocuments = "yfilter/nitf.tar.xz"
	yfilterQueries   = "yfilter/paths-100k.xpath.xz"
	yfilterCounts    = "yfilter/paths-100k.matches"
	queriesName      = "queries.xpath"
)

// unpackYFilter puts the documents and queries in a new folder, and returns the
// documents' names in order.
func (b *bench) unpackYFilter(dir string) ([]string, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := prepare("tar", "-xf", filepath.Join(b.data, yfilterDocuments), "-C", dir, "--strip-components", "1"); err != nil {
		return nil, err
	}
	queries, err := exec.Command("xz", "-dc", filepath.Join(b.data, yfilterQueries)).Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", yfilterQueries, err)
	}
	if err := os.WriteFile(filepath.Join(dir, queriesName), queries, 0o600); err != nil {
		return nil, err
	}
	return filepath.Glob(filepath.Join(dir, "*.xml"))
}

// yfilter runs YFilter's own benchmark, and checks how many queries match each document.
func (b *bench) yfilter() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	files, err := b.unpackYFilter(b.file("yfilter"))
	if err != nil {
		return err
	}
	args := append([]string{"query", "-f", filepath.Join(b.file("yfilter"), queriesName)}, files...)
	jobs := []*job{
		{name: "release 1, `--format match`", args: slices.Concat([]string{old}, args, []string{"--format", "match"})},
		{name: "`--format match`", args: slices.Concat([]string{b.twigcast()}, args, []string{"--format", "match"})},
		{name: "`--format which`", args: slices.Concat([]string{b.twigcast()}, args, []string{"--format", "which"})},
	}
	if err := b.race(jobs...); err != nil {
		return err
	}
	table("100,000 paths on 200 NITF documents", "work", "program", "wall", "CPU", "peak", "speed against release 1")
	if err := b.compare("YFilter's benchmark", jobs[:2]); err != nil {
		return err
	}
	which := jobs[2]
	if err := checkCounts(which.output, filepath.Join(b.data, yfilterCounts)); err != nil {
		return err
	}
	speed := jobs[0].median().wall.Seconds() / which.median().wall.Seconds()
	row(slices.Concat([]string{"", which.name}, which.cost(), []string{fmt.Sprintf("%.2fx", speed)})...)
	return nil
}

// checkCounts compares output in the which format with a count for each line.
func checkCounts(output, counts string) error {
	printed, err := os.ReadFile(output)
	if err != nil {
		return err
	}
	want, err := os.ReadFile(counts)
	if err != nil {
		return err
	}
	var got []string
	for line := range strings.Lines(string(printed)) {
		_, queries, _ := strings.Cut(line, "\t")
		got = append(got, strconv.Itoa(len(strings.Fields(queries))))
	}
	if !slices.Equal(got, strings.Fields(string(want))) {
		return fmt.Errorf("the numbers of matching queries differ from %s", counts)
	}
	return nil
}

// oneQuery times a plain path, a search at any depth and a test on a value, on 200 MB.
func (b *bench) oneQuery() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	size, xml := fmt.Sprint(min(b.largest, 200), " MB"), b.file("large.xml")
	if err := prepare(b.twigcast(), "generate", "auction", "--size", size, "-o", xml); err != nil {
		return err
	}
	table("One query on "+size+" of XML", "query", "program", "wall", "CPU", "peak", "speed against release 1")
	for _, query := range singles {
		args := []string{"query", "--format", "text", "-e", query, xml}
		jobs := []*job{{name: "release 1", args: append([]string{old}, args...)}, {name: "Twigcast", args: append([]string{b.twigcast()}, args...)}}
		if err := b.race(jobs...); err != nil {
			return err
		}
		if err := b.compare("`"+query+"`", jobs); err != nil {
			return err
		}
	}
	return nil
}
