package storage

import (
	"os"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

func TestGoldenRetention(t *testing.T) {
	value, err := os.ReadFile("testdata/retention-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	own, err := parseRetention("c", store.Record{Value: value, Revision: 1})
	if got := override(store.Retention{Age: time.Hour, Count: 5, Bytes: 9}, own); err != nil || got != (store.Retention{Age: time.Minute, Bytes: 9}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := parseRetention("c", store.Record{Value: []byte(`{"version":2}`), Revision: 1}); err == nil {
		t.Error("a later version was read")
	}
}
