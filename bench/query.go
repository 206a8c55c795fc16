package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const saxonJar = "/usr/share/java/Saxon-HE.jar"

var knownRivals = []string{"pugixml", "saxon", "libxml2"}

// rival builds a driver from rivals/, and returns how to start it.
func (b *bench) rival(name string) ([]string, error) {
	switch program := b.file(name); name {
	case "pugixml":
		return []string{program}, prepare("c++", "-O2", "-o", program, "rivals/pugixml.cpp", "-lpugixml")
	case "libxml2":
		return []string{program}, prepare("cc", "-O2", "-I/usr/include/libxml2", "-o", program, "rivals/libxml2.c", "-lxml2")
	}
	return []string{"java", "-cp", saxonJar + ":" + b.scratch, "Saxon"}, prepare("javac", "-cp", saxonJar, "-d", b.scratch, "rivals/Saxon.java")
}

func (b *bench) xmark() (string, error) {
	return b.unzipped(filepath.Join(b.data, xmarkFile), "xmark.xml")
}

// singles are a plain path, a search at any depth, and a test on a value.
var singles = []string{"/site/people/person/name", "//keyword", "//open_auction[current>200]/seller"}

func (b *bench) queries() error {
	xml, err := b.xmark()
	if err != nil {
		return err
	}
	twc := b.file("xmark.twc")
	if err := prepare(b.twigcast(), "compress", "-o", twc, xml); err != nil {
		return err
	}
	drivers := make([][]string, len(b.rivals))
	for i, name := range b.rivals {
		if drivers[i], err = b.rival(name); err != nil {
			return err
		}
	}
	table("Counting results on XMark 11 MB", "queries", "engine", "wall", "CPU", "peak", "speed against "+b.rivals[0])
	for _, work := range slices.Concat([]string{"paper-1k", "values-1k", "values-10k"}, singles) {
		file := filepath.Join(b.data, "xmark", work+".xpath")
		if slices.Contains(singles, work) {
			file = b.file("single.xpath")
			if err := os.WriteFile(file, []byte(work+"\n"), 0o600); err != nil {
				return err
			}
		}
		var jobs []*job
		for i, name := range b.rivals {
			jobs = append(jobs, &job{name: name, args: slices.Concat(drivers[i], []string{file, xml})})
		}
		jobs = append(jobs,
			&job{name: "twigcast, XML", args: []string{b.twigcast(), "query", "--format", "count", "-f", file, xml}},
			&job{name: "twigcast, .twc", args: []string{b.twigcast(), "query", "--format", "count", "-f", file, twc}})
		if err := b.race(jobs...); err != nil {
			return err
		}
		if err := b.compare("`"+work+"`", jobs); err != nil {
			return err
		}
	}
	return nil
}

// compare prints the jobs beside the first, once their answers agree.
func (b *bench) compare(work string, jobs []*job) error {
	if jobs[0].timedOut {
		return fmt.Errorf("%s did not finish %s; raise -timeout", jobs[0].name, work)
	}
	want, err := os.ReadFile(jobs[0].output)
	if err != nil {
		return err
	}
	for _, j := range jobs {
		if j.timedOut {
			row(work, j.name, "over "+duration(b.timeout), "", "", "")
			continue
		}
		if got, err := os.ReadFile(j.output); err != nil || len(got) == 0 || !bytes.Equal(got, want) {
			return fmt.Errorf("%s and %s disagree on %s", j.name, jobs[0].name, work)
		}
		speed := jobs[0].median().wall.Seconds() / j.median().wall.Seconds()
		row(slices.Concat([]string{work, j.name}, j.cost(), []string{fmt.Sprintf("%.2fx", speed)})...)
		work = ""
	}
	return nil
}
