package site

import (
	"bytes"
	"context"
	"io"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/service/store"
)

// oneBatch is a log whose documents are all the same.
type oneBatch struct {
	store.Log
	xml []byte
}

func (l oneBatch) Open(context.Context, string, uint64) (io.ReadCloser, store.Entry, error) {
	return io.NopCloser(bytes.NewReader(l.xml)), store.Entry{}, nil
}

// A small batch takes many times its XML in memory, mostly for its paths.
func TestTheCacheCountsMemory(t *testing.T) {
	xml := []byte(`<batch version="2"><part doc="a"><d><a><b/><c/></a></d></part></batch>`)
	doc, err := codec.Read(bytes.NewReader(xml), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	h := &Host{Log: oneBatch{xml: xml}}
	h.cache.Limit = 10 * int64(doc.Blocks()[0].Memory())
	for seq := range uint64(100) {
		if _, err := h.open(t.Context(), batchKey{"c", seq}); err != nil {
			t.Fatal(err)
		}
	}
	if n := h.cache.Len(); n == 0 || n > 10 {
		t.Errorf("the cache has %d batches, and memory for 10", n)
	}
}
