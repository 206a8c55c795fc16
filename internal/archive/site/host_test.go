package site

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/service/store"
)

// smallBatches is a log of small documents, no two with the same paths.
type smallBatches struct{ store.Log }

func (smallBatches) Open(_ context.Context, _ string, seq uint64) (io.ReadCloser, store.Entry, error) {
	return io.NopCloser(strings.NewReader(fmt.Sprintf(`<batch><part doc="a"><d><a%d/></d></part></batch>`, seq))), store.Entry{}, nil
}

// A small batch takes many times its XML in memory, mostly for its paths.
func TestTheCacheCountsMemory(t *testing.T) {
	h := &Host{Log: smallBatches{}}
	h.cache.Limit = 8 << 10
	for seq := range uint64(100) {
		if _, err := h.open(t.Context(), batchKey{"c", seq}); err != nil {
			t.Fatal(err)
		}
	}
	memory := int64(0)
	for _, doc := range h.cache.All() {
		memory += int64(doc.Blocks()[0].Memory())
	}
	if memory == 0 || memory > h.cache.Limit {
		t.Errorf("%d batches take %d bytes, and the limit is %d", h.cache.Len(), memory, h.cache.Limit)
	}
}
