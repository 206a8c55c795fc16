package store

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/test/natstest"
)

// benchmarkMessages have about 2 kB of XML each.
func benchmarkMessages() (docs []*codec.Document) {
	random := rand.New(rand.NewPCG(7, 8))
	for range 1000 {
		var xml strings.Builder
		for field := range 28 {
			fmt.Fprintf(&xml, "<measuredValue%d unit='kilometresPerHour'>%d</measuredValue%[1]d>\n    ", field, random.IntN(1<<field))
		}
		docs = append(docs, parse("<record>"+xml.String()+"</record>"))
	}
	return docs
}

func benchmarkBothStores(b *testing.B, run func(*testing.B, Log, *recent)) {
	b.Run("embedded", func(b *testing.B) {
		dir := must(datadir.Open(b.TempDir(), "test"))
		defer dir.Close()
		log := must(OpenEmbedded(dir))
		defer log.Close()
		run(b, log, log.recent)
	})
	b.Run("jetstream", func(b *testing.B) {
		log := must(OpenJetStream(b.Context(), NATS{URLs: []string{natstest.Start(b, "").URL}}, b.TempDir()))
		defer log.Close()
		run(b, log, log.recent)
	})
}

// BenchmarkAppend is the rate of one channel, with 16 publishers that each wait.
func BenchmarkAppend(b *testing.B) {
	docs := benchmarkMessages()
	benchmarkBothStores(b, func(b *testing.B, log Log, _ *recent) {
		var next atomic.Int64
		b.SetParallelism(max(1, 16/runtime.GOMAXPROCS(0)))
		b.ReportAllocs()
		b.ResetTimer()
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				must(log.AppendBatch(b.Context(), "a", []Pending{{Doc: docs[next.Add(1)%int64(len(docs))]}}))
			}
		})
		b.ReportMetric(float64(must(log.Extent(b.Context(), "a")).Bytes)/float64(b.N), "stored-B/op")
	})
}

// BenchmarkCatchUp reads messages that came eight at a time and have left the memory.
func BenchmarkCatchUp(b *testing.B) {
	var batch []Pending
	for _, doc := range benchmarkMessages()[:8] {
		batch = append(batch, Pending{Doc: doc})
	}
	benchmarkBothStores(b, func(b *testing.B, log Log, recent *recent) {
		const stored = 4000
		recent.documents.Limit = 0
		for range stored / len(batch) {
			must(log.AppendBatch(b.Context(), "a", batch))
		}
		b.ReportAllocs()
		b.ResetTimer()
		for read := 0; read < b.N; {
			read += len(must(log.ReadBatch(b.Context(), "a", uint64(read%stored), min(256, b.N-read))))
		}
	})
}
