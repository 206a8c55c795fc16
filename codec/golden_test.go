package codec_test

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

var addGolden = flag.Bool("add-golden", false, "write the golden files that this format version lacks")

// golden returns a stored file. One that exists is never rewritten: it stands
// for what users have on their disks.
func golden(t *testing.T, name string, fresh func() []byte) []byte {
	return goldenFile(t, fmt.Sprintf("testdata/v%d-%s", codec.Version, name), fresh)
}

func goldenFile(t *testing.T, path string, fresh func() []byte) []byte {
	if _, err := os.Stat(path); err != nil && *addGolden {
		must(0, os.WriteFile(path, fresh(), 0o644))
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestGoldenFilesStillOpen(t *testing.T) {
	for name, c := range map[string]struct {
		xml []byte
		codec.Options
	}{
		"markup.twc":     {[]byte(everyKind), codec.Options{BlockSize: 100}},
		"fast.twc":       {records(260, 12), codec.Options{Level: codec.Fast}},
		"default.twc":    {records(400, 300), codec.Options{}},
		"best.twc":       {records(260, 12), codec.Options{Level: codec.Best}},
		"cut-values.twc": {records(40, 12), codec.Options{Cutting: codec.Cutting{MaxSize: 4000}}},
		"cut-paths.twc":  {[]byte(everyKind), codec.Options{Cutting: codec.Cutting{MaxSize: 200}}},
		"cut-prefix.twc": {records(6, 12), codec.Options{Cutting: codec.Cutting{MaxSize: 100, Detail: codec.Prefix}}},
		"cut-level.twc":  {records(6, 12), codec.Options{Cutting: codec.Cutting{MaxSize: 100, Detail: codec.PrefixLevel}}},
	} {
		stored := golden(t, name, func() []byte { return compress(t, c.xml, c.Options) })
		if !bytes.Equal(decompress(t, stored), c.xml) {
			t.Errorf("%s no longer gives its text", name)
		}
	}
}

// Signatures are over digests, and peers of different releases share models.
func TestGoldenDigestAndModel(t *testing.T) {
	doc := read(t, everyKind, codec.Options{})
	b := doc.Blocks()[0].Cut(codec.Selection{{Path: find(doc, "e"), Runs: []codec.Run{{From: 0, To: 1}}}}).Block
	first := must(codec.Unpack(golden(t, "first.block", func() []byte { return doc.Blocks()[0].Pack(codec.Default, nil) }), nil, codec.Limits{}))
	model := (*codec.Model)(nil).Learn(first)
	second := must(codec.Unpack(golden(t, "slice.block", func() []byte { return b.Pack(codec.Default, model) }), model, codec.Limits{}))
	want := golden(t, "slice.sha256", func() []byte { sum := b.Digest(); return hex.AppendEncode(nil, sum[:]) })
	for _, sum := range [][32]byte{b.Digest(), second.Digest()} {
		if got := hex.EncodeToString(sum[:]); got != string(want) {
			t.Errorf("got the digest %s, want %s", got, want)
		}
	}
}

func TestNewerVersionIsNamed(t *testing.T) {
	packed := compress(t, []byte("<a/>"), codec.Options{})
	packed[4] = 9
	if _, err := codec.Read(bytes.NewReader(packed), codec.Options{}); err == nil || !bytes.Contains([]byte(err.Error()), []byte("version 9")) {
		t.Errorf("got %v", err)
	}
}

// A stored summary that was read with another hash would hide records.
func TestGoldenSummariesStillFindTheirValues(t *testing.T) {
	found, ruledOut := 0, 0
	read(t, string(golden(t, "cut-values.twc", nil)), codec.Options{Sift: func(f *codec.Fragment) (bool, error) {
		doc := must(codec.Assemble([]*codec.Block{must(f.Open())}, codec.Limits{}))
		for id, p := range f.Directory.Paths {
			if p.Kind != codec.Attribute {
				continue
			}
			for _, value := range doc.Column(find(doc, p.Local)).Entries {
				if found++; !f.Directory.MayHoldValue(f.Number, []codec.PathID{codec.PathID(id)}, value) {
					t.Errorf("header %d denies %s=%q", f.Number, p.Local, value)
				}
			}
			if !f.Directory.MayHoldValue(f.Number, []codec.PathID{codec.PathID(id)}, []byte("absent")) {
				ruledOut++
			}
		}
		return false, nil
	}})
	if found == 0 || ruledOut == 0 {
		t.Errorf("%d values were found and %d ruled out", found, ruledOut)
	}
}
