package store

import (
	"context"
	"slices"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

// framesInMemory is a frameSource with one channel.
type framesInMemory []frame

func (framesInMemory) get(string, string) Record  { return Record{} }
func (framesInMemory) sync(context.Context) error { return nil }
func (framesInMemory) revisionOf(string) uint64   { return 0 }

func (s framesInMemory) bounds(context.Context, string, uint64) (dropped, head uint64, err error) {
	return s[0].first - 1, s[len(s)-1].last(), nil
}

func (s framesInMemory) frames(_ context.Context, _ string, seq uint64, _ int) ([]frame, error) {
	if i := slices.IndexFunc(s, func(f frame) bool { return f.first <= seq && seq <= f.last() }); i >= 0 {
		return s[i : i+1], nil
	}
	return nil, ErrGone
}

// FuzzSegment decodes a record with a right checksum and any body, after the start
// of a run of either kind. Anything may be lost, but nothing else may go wrong.
func FuzzSegment(f *testing.F) {
	var starts [][]byte
	for i, texts := range [][]string{messages(3), versions(3)} {
		var c encoder
		var head frameInfo
		var base *codec.Document
		for n, text := range texts[:2] {
			a := &appending{doc: parse(text), key: "key"}
			a.plain = plainMessage(a.doc, new([]byte))
			out := must(c.encode([]*appending{a}, head, base, false))[0]
			record := appendRecord(nil, 0, out.frame, false)
			if head, base = out.frameInfo, a.doc; n == 0 {
				starts = append(starts, record)
			}
			f.Add(record[recordHeaderSize:], i == 1)
		}
	}
	f.Fuzz(func(t *testing.T, body []byte, deltas bool) {
		data := slices.Clone(starts[0])
		if deltas {
			data = slices.Clone(starts[1])
		}
		if record, ok := parseBody(body); ok {
			data = appendRecord(data, 0, record.frame, false)
		}
		var frames framesInMemory
		scanRecords(append(data, body...), 0, 1, func(r segmentRecord) { frames = append(frames, r.frame) })
		r := reader{source: frames, recent: newRecent()}
		for _, after := range []uint64{0, frames[len(frames)-1].first - 1} {
			batch, err := r.ReadBatch(t.Context(), "a", after, 2*maxRunDocuments)
			if err != nil || len(batch) == 0 {
				t.Fatalf("got %d documents and %v", len(batch), err)
			}
			for _, s := range batch {
				if s.Err != nil && !Lost(s.Err) {
					t.Fatal(s.Err)
				}
			}
		}
	})
}
