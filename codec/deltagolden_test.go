package codec_test

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/ulikunitz/xz"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// Logs hold deltas, so stored ones must give their blocks for good. Between them these
// cases use every part of the format.
func TestGoldenDeltasStillPatch(t *testing.T) {
	edit := func(f *feed) {
		for range 150 {
			f.edit()
		}
	}
	whole := func(f *feed) []*codec.Block { return blocksOf(t, f, 0) }
	for name, c := range map[string]struct {
		change func(*feed)
		blocks func(*feed) []*codec.Block
	}{
		"unchanged": {func(*feed) {}, whole},
		"edits":     {edit, whole},
		"dense": {func(f *feed) {
			for i, r := range f.root.children {
				r.attribute = fmt.Sprint("R-", must(strconv.Atoi(r.attribute[2:]))+1726)
				r.children[1].text = f.value(1)
				r.children[2].text = strings.ToUpper(r.children[2].text)
				if i%3 == 0 {
					r.children[3].text = f.root.children[i/2].children[3].text
				}
			}
		}, whole},
		"new-text": {func(f *feed) {
			for range 60 {
				f.root.children = append(f.root.children, &element{name: "story", text: f.words(30)})
			}
		}, whole},
		"new-list": {func(f *feed) { f.root.children[5].text = f.coordinates(300) }, whole},
		"slice": {edit, func(f *feed) []*codec.Block {
			doc := read(t, f.String(), codec.Options{})
			return sliceOf(doc, func(tree *codec.Tree, n codec.Node) bool { return n == 0 || len(tree.Value(n))%3 == 1 })
		}},
		"window": {func(f *feed) { f.root.children = f.root.children[10:] }, func(f *feed) []*codec.Block {
			return read(t, string(compress(t, []byte(f.String()), codec.Options{Cutting: codec.Cutting{MaxSize: 6000}})), codec.Options{}).Blocks()
		}},
	} {
		f := newFeed(12, 100)
		base := c.blocks(f)
		c.change(f)
		blocks := c.blocks(f)
		want := blocks[len(blocks)/2]
		stored := goldenFile(t, "testdata/v1-"+name+".delta", func() []byte { return want.Diff(base) })
		if got, err := codec.Patch(stored, base, codec.Limits{}); err != nil || got.Digest() != want.Digest() {
			t.Errorf("%s no longer gives its block: %v", name, err)
		}
	}
}

func TestGoldenFilesOfVersion2StillOpen(t *testing.T) {
	for name, c := range map[string]struct {
		xml []byte
		codec.Options
	}{
		"lists.twc":       {polygons(70, 100), codec.Options{}},
		"lists-small.twc": {append(bytes.Replace(polygons(2, 200), []byte(" 150."), []byte(",007 1.50 0150."), 3), "<!--end-->\n"...), codec.Options{Level: codec.Best}},
		"cut-shared.twc":  {journeys(12, 20), codec.Options{Cutting: codec.Cutting{MaxSize: 6000}}},
	} {
		stored := goldenFile(t, "testdata/v2-"+name, func() []byte { return compress(t, c.xml, c.Options) })
		if stored[versionByte] != 2 || !bytes.Equal(decompress(t, stored), c.xml) {
			t.Errorf("%s has version %d, or no longer gives its text", name, stored[versionByte])
		}
	}
}

// snapshots returns the first versions of a real feed.
func snapshots(t testing.TB, feed string, count int) (versions [][]byte) {
	file := must(os.ReadFile(testenv.Shared(t, "data/snapshots/"+feed+".tar.xz")))
	for archive := tar.NewReader(must(xz.NewReader(bytes.NewReader(file)))); len(versions) < count; {
		if strings.HasSuffix(must(archive.Next()).Name, ".xml") {
			versions = append(versions, must(io.ReadAll(archive)))
		}
	}
	return versions
}

func TestDeltasOfRealFeedsAreSmall(t *testing.T) {
	for feed, c := range map[string]struct{ versions, most int }{
		"datex-incidents": {30, 220}, "datex-journeytimes": {4, 1400}, "datex-roadworks": {3, 330}, "georss-fires": {30, 420},
	} {
		var base []*codec.Block
		total := 0
		for _, xml := range snapshots(t, feed, c.versions) {
			blocks := read(t, string(xml), codec.Options{}).Blocks()
			if base != nil {
				_, sent := roundTrip(t, blocks, base, base, true)
				total += sent
			}
			base = blocks
		}
		if mean := total / (c.versions - 1); mean > c.most {
			t.Errorf("%s: %d bytes a version, want at most %d", feed, mean, c.most)
		}
	}
}

func TestCoordinatesPackSmallerThanWithXZ(t *testing.T) {
	const xz9 = 30_468 // what xz -9 makes of the same version
	if got := len(compress(t, snapshots(t, "georss-fires", 1)[0], codec.Options{})); got > xz9 {
		t.Errorf("got %d bytes", got)
	}
}

// BenchmarkDelta compares Diff with Pack, and Patch with Unpack, on one change of each feed.
func BenchmarkDelta(b *testing.B) {
	for _, feed := range []string{"datex-incidents", "datex-journeytimes", "datex-roadworks", "georss-fires"} {
		versions := snapshots(b, feed, 2)
		base, block := read(b, string(versions[0]), codec.Options{}).Blocks(), read(b, string(versions[1]), codec.Options{}).Blocks()[0]
		delta, packed := block.Diff(base), block.Pack(codec.Default, nil)
		for _, c := range []struct {
			name string
			run  func()
		}{
			{"Diff", func() { block.Diff(base) }},
			{"Pack", func() { block.PackLatest(codec.Default) }}, // Pack would reuse a small block's layout
			{"Patch", func() { must(codec.Patch(delta, base, codec.Limits{})) }},
			{"Unpack", func() { must(0, must(codec.Unpack(packed, nil, codec.Limits{})).Err()) }},
		} {
			b.Run(feed+"/"+c.name, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					c.run()
				}
			})
		}
	}
}
