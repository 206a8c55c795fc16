package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
)

const (
	kanjidic     = "/usr/share/edict/kanjidic2.xml.gz"
	smallestFeed = 400_000
)

func (b *bench) corpus() ([]string, error) {
	xmark, err := b.xmark()
	if err != nil {
		return nil, err
	}
	kanji, err := b.unzipped(kanjidic, "kanjidic2.xml")
	if err != nil {
		return nil, err
	}
	feeds, err := filepath.Glob(filepath.Join(b.data, feedFiles))
	return append([]string{xmark, kanji}, slices.DeleteFunc(feeds, func(name string) bool {
		size, err := sizeOf(name)
		return err == nil && size < smallestFeed
	})...), err
}

func (b *bench) sizes() error {
	files, err := b.corpus()
	if err != nil {
		return err
	}
	names := []string{"xz -9", "zstd -3", "fast", "default", "best"}
	sizes, speeds, peaks := make([][]float64, len(names)), make([][]float64, len(names)), make([]float64, len(names))
	table("Compressed size as a share of the XML, and wall time", append([]string{"file", "XML"}, names...)...)
	for _, file := range files {
		jobs := []*job{{args: []string{"xz", "-9", "-T1", "-c", file}}, {args: []string{"zstd", "-3", "-q", "-c", file}}}
		for _, level := range names[len(jobs):] {
			jobs = append(jobs, &job{name: level, args: []string{b.twigcast(), "compress", "--level", level, "-o", "-", file}})
		}
		whole, err := sizeOf(file)
		if err != nil {
			return err
		}
		if err := b.race(jobs...); err != nil {
			return err
		}
		cells, xz := []string{filepath.Base(file), fmt.Sprintf("%.2f MB", whole/1e6)}, 0.0
		for i, j := range jobs {
			size, err := sizeOf(j.output)
			if err != nil || j.timedOut {
				return fmt.Errorf("%s did not compress %s", names[i], file)
			}
			if i == 0 {
				xz = size
			} else if j.name != "" {
				if err := b.checkRoundTrip(file, j.output); err != nil {
					return err
				}
			}
			sizes[i], peaks[i] = append(sizes[i], size/xz), max(peaks[i], j.peak)
			speeds[i] = append(speeds[i], jobs[0].median().wall.Seconds()/j.median().wall.Seconds())
			cells = append(cells, fmt.Sprintf("%.2f%%, %s", 100*size/whole, duration(j.median().wall)))
		}
		row(cells...)
	}
	summary := func(title, format string, value func(i int) float64) {
		cells := []string{title, ""}
		for i := range names {
			cells = append(cells, fmt.Sprintf(format, value(i)))
		}
		row(cells...)
	}
	summary("**size against xz, geometric mean**", "%.2fx", func(i int) float64 { return geometricMean(sizes[i]) })
	summary("**speed against xz, geometric mean**", "%.1fx", func(i int) float64 { return geometricMean(speeds[i]) })
	summary("highest peak memory", "%.0f MB", func(i int) float64 { return peaks[i] })
	return nil
}

// checkRoundTrip has libxml2 confirm that a .twc holds the whole document.
func (b *bench) checkRoundTrip(xml, twc string) error {
	back := b.file("back.xml")
	if err := prepare(b.twigcast(), "decompress", "-o", back, twc); err != nil {
		return err
	}
	var written [2][]byte
	for i, file := range []string{xml, back} {
		var err error
		if written[i], err = exec.Command("xmllint", "--nonet", "--huge", "--noent", "--nocdata", "--encode", "UTF-8", file).Output(); err != nil {
			return fmt.Errorf("xmllint %s: %w", file, err)
		}
	}
	if !bytes.Equal(written[0], written[1]) {
		return fmt.Errorf("%s does not survive compression", xml)
	}
	return nil
}
