package codec_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

func blocksOf(t testing.TB, xml fmt.Stringer, blockSize int) []*codec.Block {
	return read(t, xml.String(), codec.Options{BlockSize: blockSize}).Blocks()
}

// roundTrip returns the blocks as their receiver has them, and the bytes sent. With
// mustDiff, every block has to go as a delta.
func roundTrip(t *testing.T, blocks, base, receiversBase []*codec.Block, mustDiff bool) (received []*codec.Block, sent int) {
	t.Helper()
	for i, b := range blocks {
		var got *codec.Block
		var err error
		data := b.Diff(base)
		switch {
		case data != nil:
			got, err = codec.Patch(data, receiversBase, codec.Limits{})
		case mustDiff:
			t.Fatalf("block %d has no delta", i)
		default:
			data = b.Pack(codec.Default, nil)
			got, err = codec.Unpack(data, nil, codec.Limits{})
		}
		if err != nil || got.Digest() != b.Digest() || !reflect.DeepEqual(got.Marked(), b.Marked()) {
			t.Fatalf("block %d does not come back: %v", i, err)
		}
		received, sent = append(received, got), sent+len(data)
	}
	return received, sent
}

func packedSize(blocks []*codec.Block) (size int) {
	for _, b := range blocks {
		size += len(b.Pack(codec.Default, nil))
	}
	return size
}

// sliceOf cuts out the nodes that pick chooses.
func sliceOf(doc *codec.Document, pick func(*codec.Tree, codec.Node) bool) (blocks []*codec.Block) {
	var nodes []codec.Node
	for n := range codec.Node(doc.Tree().Len()) {
		if pick(doc.Tree(), n) {
			nodes = append(nodes, n)
		}
	}
	for i, share := range doc.Split(doc.Tree().Select(nodes)) {
		if len(share) > 0 {
			blocks = append(blocks, doc.Blocks()[i].Cut(share).Block)
		}
	}
	return blocks
}

func TestDeltasFollowRandomEdits(t *testing.T) {
	sent, whole := 0, 0
	for seed := range uint64(60) {
		f := newFeed(seed, []int{0, 3, 30, 100}[seed%4])
		var base, received []*codec.Block
		for range 6 {
			doc := read(t, f.String(), codec.Options{BlockSize: []int{0, 0, 6000}[seed%3]})
			blocks := doc.Blocks()
			if kind := seed % 5; kind > 0 {
				blocks = sliceOf(doc, func(tree *codec.Tree, n codec.Node) bool {
					name, text := doc.Paths()[tree.Path(n)].Local, tree.AppendText(nil, n)
					return [...]bool{1: n == 0, name == "record", name == "id" || name == "note" && len(text)%2 == 0, len(text)%7 == 3}[kind]
				})
			}
			var size int
			received, size = roundTrip(t, blocks, base, received, false)
			if base != nil {
				sent, whole = sent+size, whole+packedSize(blocks)
			}
			base = blocks
			for range f.IntN(12) {
				f.edit()
			}
		}
	}
	if sent > whole/8 {
		t.Errorf("the deltas take %d bytes, and the packed blocks %d", sent, whole)
	}
}

func TestUnchangedBlockCostsAFewBytes(t *testing.T) {
	for _, records := range []int{0, 1, 3, 2000} {
		f := newFeed(1, records)
		base := blocksOf(t, f, 0)
		if _, sent := roundTrip(t, blocksOf(t, f, 0), base, base, true); sent > 4 {
			t.Errorf("%d records take %d bytes", records, sent)
		}
	}
}

func TestDeltaCostsFollowTheChange(t *testing.T) {
	const records = 1000
	for name, c := range map[string]struct {
		change func(records []*element) []*element
		most   int
	}{
		"one value": {func(r []*element) []*element { r[500].children[2].text = "open!"; return r }, 20},
		"one moved": {func(r []*element) []*element { return slices.Concat(r[700:701], r[:700], r[701:]) }, 25},
		"half gone": {func(r []*element) []*element { return r[records/2:] }, 15},
		"reversed":  {func(r []*element) []*element { slices.Reverse(r); return r }, 2 * records},
		"ten new": {func(r []*element) []*element {
			return append(newFeed(9, 10).root.children, r[:records-10]...)
		}, 1400},
		"every key renewed": {func(r []*element) []*element {
			for _, e := range r {
				e.attribute = fmt.Sprint("R-", must(strconv.Atoi(e.attribute[2:]))+1726)
				e.children[0].text = "2031-01-01T00:00:00Z"
			}
			return r
		}, records / 5},
	} {
		f := newFeed(2, records)
		base := blocksOf(t, f, 0)
		f.root.children = c.change(f.root.children)
		if _, sent := roundTrip(t, blocksOf(t, f, 0), base, base, true); sent > c.most {
			t.Errorf("%s: %d bytes, want at most %d", name, sent, c.most)
		}
	}
}

func TestMuchNewMaterialCostsAboutItsPackedSize(t *testing.T) {
	f, added := newFeed(3, 1500), newFeed(4, 1500)
	base := blocksOf(t, f, 0)
	f.root.children = append(slices.Clip(added.root.children), f.root.children...)
	alone := packedSize(blocksOf(t, added, 0))
	if _, sent := roundTrip(t, blocksOf(t, f, 0), base, base, true); sent > alone*11/10 {
		t.Errorf("%d bytes, and %d for the new records alone", sent, alone)
	}
}

func TestDeltasFollowContentAcrossBlocks(t *testing.T) {
	f := newFeed(5, 3000)
	base := blocksOf(t, f, 20_000)
	f.root.children = f.root.children[250:]
	blocks := blocksOf(t, f, 20_000)
	if _, sent := roundTrip(t, blocks, base, base, true); len(blocks) < 30 || sent > packedSize(blocks)/50 {
		t.Errorf("%d blocks take %d bytes, and %d packed", len(blocks), sent, packedSize(blocks))
	}
}

// The receiver has nil for the other blocks, which would panic if they were opened.
func TestPatchOpensOnlyTheBlocksThatADeltaUses(t *testing.T) {
	f := newFeed(6, 3000)
	base := blocksOf(t, f, 5000)
	b := blocksOf(t, f, 5000)[len(base)/2]
	near := make([]*codec.Block, len(base))
	near[len(base)/2] = base[len(base)/2]
	roundTrip(t, []*codec.Block{b}, base, near, true)
}

func TestUnrelatedBlockHasNoDelta(t *testing.T) {
	b := blocksOf(t, newFeed(7, 500), 0)[0]
	for name, base := range map[string][]*codec.Block{
		"no base":       nil,
		"other paths":   read(t, string(records(200, 12)), codec.Options{}).Blocks(),
		"other records": blocksOf(t, newFeed(8, 500), 0),
	} {
		if data := b.Diff(base); data != nil {
			t.Errorf("%s: got a delta of %d bytes", name, len(data))
		}
	}
}

// No value stays the same here, and no run of text is long enough to be found.
func TestMeasurementsThatAllChangeHaveADelta(t *testing.T) {
	f := newFeed(9, 0)
	for range 2000 {
		f.root.children = append(f.root.children, &element{name: "v", text: fmt.Sprint(1_000_000_000 + f.IntN(1_000_000_000))})
	}
	base := blocksOf(t, f, 0)
	for _, e := range f.root.children {
		e.text = fmt.Sprint(must(strconv.Atoi(e.text)) + 1 + f.IntN(15))
	}
	if _, sent := roundTrip(t, blocksOf(t, f, 0), base, base, true); sent > 2000*5/8 {
		t.Errorf("got %d bytes", sent)
	}
}

func TestEditInALongTextHasASmallDelta(t *testing.T) {
	f := newFeed(10, 0)
	f.root.text = f.words(30_000)
	base := blocksOf(t, f, 0)
	f.root.text = "A new start. " + f.root.text[100_000:] + f.root.text[:90_000]
	if _, sent := roundTrip(t, blocksOf(t, f, 0), base, base, true); sent > 100 {
		t.Errorf("got %d bytes", sent)
	}
}

func TestSmallDeltaCannotExceedTheLimits(t *testing.T) {
	record := "<e>" + strings.Repeat("x", 1000) + "</e>"
	base := read(t, "<r>"+record+record+"</r>", codec.Options{}).Blocks()
	for _, c := range []struct {
		xml    string
		limits codec.Limits
		want   string
	}{
		{"<r>" + strings.Repeat(record, 2000) + "</r>", codec.Limits{Size: 100_000}, "size limit"},
		{"<r><e>" + strings.Repeat("x", 2<<20) + "</e></r>", codec.Limits{Size: 100_000}, "size limit"},
		{"<r><e>" + strings.Repeat("x", 13<<20) + "</e></r>", codec.Limits{Node: 1000}, "node limit"},
		{"<r>" + record + "<a><b><c/></b></a></r>", codec.Limits{Depth: 3}, "depth limit"},
		{"<r>" + record + "</r>", codec.Limits{Depth: 1}, "depth limit"},
		{"<r>" + record + "<a/><b/></r>", codec.Limits{Paths: 4}, "paths limit"},
	} {
		data := read(t, c.xml, codec.Options{}).Blocks()[0].Diff(base)
		if _, err := codec.Patch(data, base, c.limits); len(data) > 100 || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%d bytes gave %v, want the %s", len(data), err, c.want)
		}
	}
}

func TestNewerDeltaIsNamed(t *testing.T) {
	_, err := codec.Patch([]byte{0x90, 1}, blocksOf(t, newFeed(1, 1), 0), codec.Limits{})
	if !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), "version 9") {
		t.Errorf("got %v", err)
	}
}

// editedVersions returns a feed's blocks before and after some edits and new records.
func editedVersions(t testing.TB, seed uint64, records, edits, added, blockSize int) (base, blocks []*codec.Block) {
	f := newFeed(seed, records)
	base = blocksOf(t, f, blockSize)
	for range edits {
		f.edit()
	}
	for range added {
		f.root.children = append(f.root.children, f.record())
	}
	return base, blocksOf(t, f, blockSize)
}

// checkPatch requires whatever Patch accepts to be a block like any other.
func checkPatch(t *testing.T, data []byte, base []*codec.Block) {
	limits := codec.Limits{Size: 1 << 16, Depth: 64, Paths: 2000}
	b, err := codec.Patch(data, base, limits)
	if err != nil {
		return
	}
	again, err := codec.Unpack(b.Pack(codec.Fast, nil), nil, limits)
	if err != nil || again.Digest() != b.Digest() || b.Size() > 1<<18+4 {
		t.Fatalf("a block of size %d does not survive packing: %v", b.Size(), err)
	}
	roundTrip(t, []*codec.Block{b}, base, base, false)
}

func TestDamagedDeltaOrWrongBaseDoesNoHarm(t *testing.T) {
	base, blocks := editedVersions(t, 10, 20, 15, 0, 0)
	data, f := blocks[0].Diff(base), newFeed(11, 20)
	for i := range data {
		checkPatch(t, data[:i], base)
		damaged := bytes.Clone(data)
		damaged[i] ^= 1 << f.IntN(8)
		checkPatch(t, damaged, base)
	}
	for range 50 {
		f.edit()
		checkPatch(t, data, blocksOf(t, f, 0))
	}
	checkPatch(t, data, nil)
}

func FuzzPatch(f *testing.F) {
	var bases [][]*codec.Block
	for i, c := range [][4]int{{3, 3, 0, 0}, {12, 20, 0, 0}, {20, 5, 0, 1500}, {60, 0, 50, 0}} {
		base, blocks := editedVersions(f, uint64(i), c[0], c[1], c[2], c[3])
		bases = append(bases, base)
		for _, b := range blocks {
			f.Add(b.Diff(base), uint8(i))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, base uint8) { checkPatch(t, data, bases[int(base)%len(bases)]) })
}

func FuzzDiff(f *testing.F) {
	f.Add(`<r><a i="7">09:59:00 1.50</a><b>some text</b></r>`, `<r><b>some more text</b><a i="08">10:00:00 1.5</a><c/></r>`)
	f.Add(everyKind, strings.ReplaceAll(everyKind, "1", "20"))
	f.Fuzz(func(t *testing.T, before, after string) {
		o := codec.Options{BlockSize: 400, Limits: codec.Limits{Size: 1 << 16, Expansion: 1 << 16}}
		base, err1 := codec.Read(strings.NewReader(before), o)
		doc, err2 := codec.Read(strings.NewReader(after), o)
		if err1 == nil && err2 == nil && !codec.IsCompressed([]byte(after)) {
			roundTrip(t, doc.Blocks(), base.Blocks(), base.Blocks(), false)
		}
	})
}
