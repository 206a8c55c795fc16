package matcher

import (
	"strings"
	"sync"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

func TestDeletionDropsTheBasesOfItsChannel(t *testing.T) {
	doc, err := codec.Read(strings.NewReader("<a/>"), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	bases, query := delivery.NewBases(1<<20), delivery.QueryID{1}
	digest := bases.Add("wrong", query, doc.Blocks())
	bases.Add("other", query, doc.Blocks())
	m := New(Config{Registry: registry.New(registry.Config{}), Lock: new(sync.Mutex), Bases: bases})
	m.SetDeleted(&wire.Deleted{Channel: "wrong", Seqs: []uint64{1}})
	if bases.Get("wrong", query, digest) != nil || bases.Get("other", query, digest) == nil {
		t.Error("only the other channel's base should stay")
	}
}
