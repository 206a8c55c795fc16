package codec_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

// polygons is a feed of outlines, each of some points.
func polygons(n, points int) []byte {
	f, xml := newFeed(1, 0), []byte("<fires>")
	for i := range n {
		xml = fmt.Appendf(xml, `<fire id="%d"><polygon>%s</polygon></fire>`, i, f.coordinates(points))
	}
	return append(xml, "</fires>\n"...)
}

// journeys is a feed whose records are mostly the same long names and values. Each of
// its sections has records of another kind.
func journeys(sections, records int) []byte {
	rng, xml := rand.New(rand.NewPCG(3, 4)), []byte(`<delivery xmlns="urn:example:timetable">`)
	for section := range sections {
		f := newFeed(uint64(section), 0)
		names, note := strings.Fields(strings.TrimSuffix(f.words(12), "é.")), f.words(40)
		for i := range records {
			xml = fmt.Appendf(xml, "\n <journey ref=\"line:%d\"><note>%s</note>", 7000+i, note)
			for _, name := range names {
				xml = fmt.Appendf(xml, "\n  <%sOfTheJourney>%[1]s %d</%[1]sOfTheJourney>", name, rng.IntN(20)/19)
			}
			xml = append(xml, "</journey>"...)
		}
	}
	return append(xml, "</delivery>\n"...)
}

const versionByte = 4

func TestVersion2IsUsedOnlyWhereItSavesMuch(t *testing.T) {
	cut := codec.Options{Cutting: codec.Cutting{MaxSize: 8000}}
	for name, c := range map[string]struct {
		xml []byte
		codec.Options
		share float64 // of version 1's size; 1 if it is to be version 1
	}{
		"lists in a large block":  {polygons(100, 100), codec.Options{}, 0.6},
		"lists in a small block":  {polygons(1, 1000), codec.Options{}, 0.6},
		"lists in several blocks": {polygons(100, 100), codec.Options{BlockSize: 20_000}, 0.6},
		"lists at the best level": {polygons(10, 200), codec.Options{Level: codec.Best}, 0.8},
		"lists in fragments":      {polygons(100, 100), cut, 0.7},
		"repetitive fragments":    {journeys(1, 300), cut, 0.3},
		"changing fragments":      {journeys(12, 60), cut, 0.5},
		"a short list":            {polygons(1, 20), codec.Options{}, 1},
		"no lists":                {records(400, 300), codec.Options{}, 1},
		"fragments of prose":      {records(400, 3000), cut, 1},
		"lists after the first block": {
			bytes.Replace(polygons(30, 100), []byte("<fires>"), []byte("<fires>"+strings.Repeat("<a>b</a>", 3000)), 1), codec.Options{BlockSize: 20_000}, 1,
		},
	} {
		file := compress(t, c.xml, c.Options)
		c.Version1 = true
		old := compress(t, c.xml, c.Options)
		if !bytes.Equal(decompress(t, file), c.xml) || !bytes.Equal(decompress(t, old), c.xml) {
			t.Errorf("%s: the text changed", name)
		}
		if c.share == 1 && !bytes.Equal(file, old) || c.share < 1 && file[versionByte] != 2 || float64(len(file)) > c.share*float64(len(old)) {
			t.Errorf("%s: %d bytes in version %d, and %d in version 1", name, len(file), file[versionByte], len(old))
		}
		if back := compress(t, file, codec.Options{Version1: true}); old[versionByte] != 1 || back[versionByte] != 1 {
			t.Errorf("%s: asking for version 1 gave %d, and %d from a file", name, old[versionByte], back[versionByte])
		}
	}
}

func TestPackKeepsToVersion1WhateverABlockCameFrom(t *testing.T) {
	for _, xml := range [][]byte{polygons(1, 1000), polygons(100, 100)} {
		b := read(t, string(xml), codec.Options{}).Blocks()[0]
		latest, want := b.PackLatest(codec.Default), b.Pack(codec.Default, nil)
		got := must(codec.Unpack(latest, nil, codec.Limits{})).Pack(codec.Default, nil)
		if latest[0] == want[0] || !bytes.Equal(got, want) {
			t.Errorf("got method %d and %d bytes, want %d and %d", got[0], len(got), want[0], len(want))
		}
	}
}

func TestListsKeepEverySpelling(t *testing.T) {
	odd := strings.Fields(`0 -0 -0.0 0.0 0.50 007 1. .5 -.5 +3 1e-5 1.2.3 3-4 --5 NaN 999999999999999999 -999999999999999999
		1000000000000000000000 0.000000000000000001 0.00000000000000001 12345678.123456789012 é`)
	for seed := range uint64(100) {
		rng, xml := rand.New(rand.NewPCG(seed, 5)), "<r>"
		for range 1 + rng.IntN(3) {
			lanes, decimals, step := 1+rng.IntN(5), rng.IntN(9)-1, 1+rng.Int64N(1<<rng.IntN(12))
			last, list := [5]int64{-900, 123456789, 77777777, 0, 1 << 40}, []byte(nil)
			for i := range 1200 {
				last[i%lanes] += rng.Int64N(2*step+1) - step
				if rng.IntN(50) == 0 && seed%2 == 0 {
					list = append(list, odd[rng.IntN(len(odd))]...)
				} else if decimals < 0 {
					list = fmt.Append(list, float64(last[i%lanes])/1e3)
				} else {
					list = fmt.Appendf(list, "%.*f", decimals, float64(last[i%lanes])/1e3)
				}
				list = append(list, ", \n"[min(i%lanes, 2)])
			}
			xml += "<l>" + string(list) + "</l><l>none</l>"
		}
		xml += "</r>\n"
		if got := decompress(t, compress(t, []byte(xml), codec.Options{})); string(got) != xml {
			t.Fatalf("seed %d: the text changed", seed)
		}
	}
}

func TestAnyFragmentOpensAlone(t *testing.T) {
	file := compress(t, journeys(12, 60), codec.Options{Cutting: codec.Cutting{MaxSize: 8000}})
	all := read(t, string(file), codec.Options{}).Blocks()
	for i := 0; i < len(all); i += 7 {
		got := read(t, string(file), codec.Options{Sift: func(f *codec.Fragment) (bool, error) { return f.Number == i, nil }}).Blocks()
		if len(got) != 1 || got[0].Digest() != all[i].Digest() {
			t.Fatalf("fragment %d differs when it is opened alone", i)
		}
	}
}

func TestCutFeedsStayNearTheirCompressedSize(t *testing.T) {
	for _, name := range sharedFiles(t, "data/feeds") {
		if xml := must(os.ReadFile(name)); len(xml) > 400_000 {
			whole, cut := compress(t, xml, codec.Options{}), compress(t, xml, codec.Options{Cutting: codec.Cutting{MaxSize: 20_000}})
			if 2*len(cut) > 5*len(whole) || !bytes.Equal(decompress(t, cut), decompress(t, whole)) {
				t.Errorf("%s: %d bytes cut and %d whole, or the text changed", name, len(cut), len(whole))
			}
		}
	}
}

// resealed returns a file with its checksums made right again.
func resealed(file []byte) []byte {
	file, sum := slices.Clone(file), uint32(0)
	for from, at := 0, versionByte+1; at+8 <= len(file); from = at {
		end := int64(at) + 4 + int64(binary.LittleEndian.Uint32(file[at:]))
		if end+4 > int64(len(file)) {
			break
		}
		sum = crc32.Update(sum, crc32.IEEETable, file[from:end])
		binary.LittleEndian.PutUint32(file[end:], sum)
		at = int(end) + 4
	}
	return file
}

func TestVersion1FileMayHoldNothingNewer(t *testing.T) {
	file := compress(t, polygons(1, 1000), codec.Options{})
	read(t, string(resealed(file)), codec.Options{})
	file[versionByte] = 1
	if _, err := codec.Read(bytes.NewReader(resealed(file)), codec.Options{}); !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), "version") {
		t.Errorf("got %v", err)
	}
}

// FuzzCutFile mutates directories and fragments behind their checksums.
func FuzzCutFile(f *testing.F) {
	for _, o := range []codec.Options{{}, {Version1: true}, {Cutting: codec.Cutting{Detail: codec.PrefixLevel}, Version1: true}} {
		o.Cutting.MaxSize = 4000
		f.Add(compress(f, journeys(2, 12), o))
	}
	f.Fuzz(func(_ *testing.T, file []byte) {
		o := codec.Options{Limits: codec.Limits{Size: 1 << 18, Depth: 64, Paths: 2000}, Sift: func(f *codec.Fragment) (bool, error) {
			f.Directory.MayHoldValue(f.Number, []codec.PathID{codec.PathID(len(f.Directory.Paths) - 1)}, []byte("x"))
			return f.Number != 1, nil
		}}
		_ = codec.Decompress(io.Discard, bytes.NewReader(resealed(file)), o) // it must only return
	})
}
