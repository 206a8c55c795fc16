package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"github.com/twigcast/twigcast/codec"
)

// cutFeeds compares the large real feeds, cut at 20 kB, with their ordinary files.
func (b *bench) cutFeeds() error {
	names, _ := filepath.Glob(filepath.Join(b.data, feedFiles)) // the pattern is well-formed
	cutting := codec.Cutting{MaxSize: 20_000}
	table("Bytes of the feeds over 400 kB", "feed", "XML", "`compress`", "cut", "cut with `--twc1`")
	for _, name := range names {
		xml, err := os.ReadFile(name)
		if err != nil {
			return err
		}
		if len(xml) <= 400_000 {
			continue
		}
		cells := []string{"`" + filepath.Base(name) + "`", fmt.Sprint(len(xml))}
		for _, o := range []codec.Options{{}, {Cutting: cutting}, {Cutting: cutting, Version1: true}} {
			var file bytes.Buffer
			if err := codec.Compress(&file, bytes.NewReader(xml), o); err != nil {
				return err
			}
			cells = append(cells, fmt.Sprint(file.Len()))
		}
		row(cells...)
	}
	return nil
}

// pipedQueries measures the memory of `query` on cut files that come from a pipe.
func (b *bench) pipedQueries() error {
	xmark, err := b.xmark()
	if err != nil {
		return err
	}
	tiny, generated, cut := b.file("tiny.xml"), b.file("piped.xml"), b.file("piped.twc")
	if err := os.WriteFile(tiny, []byte("<a/>"), 0o600); err != nil {
		return err
	}
	peak := func(file, format, xpath string) (float64, error) {
		j := &job{args: []string{"sh", "-c", `cat "$1" | "$0" query --format "$2" -e "$3"`, b.twigcast(), file, format, xpath}, output: b.file("piped-output")}
		err := b.once(j)
		return j.peak, err
	}
	idle, err := peak(tiny, "xml", "/a")
	if err != nil {
		return err
	}
	if err := prepare(b.twigcast(), "generate", "auction", "--size", "100MB", "-o", generated); err != nil {
		return err
	}
	table("`query` on a cut file from a pipe", "document", "query", "--format", "memory over idle")
	for _, document := range [][2]string{{"XMark 11 MB", xmark}, {"generated, 100 MB", generated}} {
		if err := prepare(b.twigcast(), "fragment", "--max-size", "20KB", "-o", cut, document[1]); err != nil {
			return err
		}
		for _, q := range [][2]string{{"xml", "//item"}, {"text", "//person[profile/age>40]/name"}, {"match", "//item[quantity=77]"}} {
			used, err := peak(cut, q[0], q[1])
			if err != nil {
				return err
			}
			row(document[0], "`"+q[1]+"`", q[0], fmt.Sprintf("%.1f MB", used-idle))
		}
	}
	return nil
}
