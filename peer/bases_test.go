package peer

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/follow"
)

var addGolden = flag.Bool("add-golden", false, "write the golden file if it is missing")

func TestGoldenBaseFile(t *testing.T) {
	const file = "testdata/v1.base"
	doc, err := codec.Read(strings.NewReader(`<a><b k="1">text</b></a>`), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	want := follow.Base{Base: delivery.Base{Seq: 300}, Channel: "news", Query: delivery.QueryID{1, 2, 3}}
	if _, err := os.Stat(file); err != nil && *addGolden {
		if err := os.WriteFile(file, encodeBase(want, doc.Blocks()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	got, blocks, err := decodeBase(data, codec.Limits{})
	if err != nil || got != want || len(blocks) != 1 || blocks[0].Digest() != doc.Blocks()[0].Digest() {
		t.Errorf("got %+v with %d blocks, %v", got, len(blocks), err)
	}
	for end := range data {
		if _, _, err := decodeBase(data[:end], codec.Limits{}); err == nil {
			t.Errorf("the first %d bytes pass for a base", end)
		}
	}
}
