package source

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// The golden records are those of a source that has published <a>1</a>.
func TestGoldenRecords(t *testing.T) {
	data, err := os.ReadFile("testdata/records-1.json")
	check(t, err)
	var golden map[string]map[string]json.RawMessage
	check(t, json.Unmarshal(data, &golden))
	r := newRig(t)
	for kind, records := range golden {
		for name, value := range records {
			_, err := r.Records.Put(t.Context(), kind, name, value, store.AnyRevision)
			check(t, err)
		}
	}
	stored, err := readRecords(t.Context(), r.Records)
	check(t, err)
	id := ID(Source{Channel: "c", URL: feedURL}, "")
	s := stored.definitions[id].Source
	if s.Every != 5*time.Minute || !slices.Equal(s.Headers, []string{"X-Key: ${env:KEY}"}) || s.Secrets["${env:KEY}"] != "k" || stored.states[id].Status.LastChange == nil {
		t.Fatalf("read as %+v", stored)
	}
	w := r.worker(s)
	r.pages["/feed"] = "<a>1</a>"
	r.expect(w, "")
	r.pages["/feed"] = "<b/>"
	r.expect(w, "no longer <a>")
}
