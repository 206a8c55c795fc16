package sqit

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
)

// BenchmarkFragmentCosts reports the terms of the cost model, from the times to
// read one document in large fragments and in small ones.
func BenchmarkFragmentCosts(b *testing.B) {
	var xml strings.Builder
	if err := generate.Auction().Write(&xml, generate.Shape{Seed: 1, Size: 4 << 20}); err != nil {
		b.Fatal(err)
	}
	var files [2]bytes.Buffer
	var fragments [2]float64
	for i, size := range []int{80_000, 4000} {
		files[i] = cutForTest(b, xml.String(), codec.Cutting{MaxSize: size})
		fragments[i] = float64(len(fragmentsOf(b, files[i])))
	}
	var checking, reading [2]float64
	timed := func(file bytes.Buffer, wanted bool) float64 {
		start := time.Now()
		New().Evaluate(readForTest(b, file.String(), codec.Options{Sift: func(*codec.Fragment) (bool, error) { return wanted, nil }}))
		return time.Since(start).Seconds()
	}
	for b.Loop() {
		for i, file := range files {
			checking[i], reading[i] = checking[i]+timed(file, false), reading[i]+timed(file, true)
		}
	}
	more := fragments[1] - fragments[0]
	check := (checking[1] - checking[0]) / more
	open := (reading[1]-reading[0])/more - check
	perByte := (reading[0] - checking[0] - open*fragments[0]) / float64(xml.Len())
	b.ReportMetric(check/perByte, "check")
	b.ReportMetric(open/perByte, "open")
}
