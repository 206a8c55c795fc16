package codec_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

func BenchmarkXMark(b *testing.B) {
	zipped := must(os.ReadFile(testenv.Shared(b, "data/xmark/xmark-11mb.xml.gz")))
	xml := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(zipped)))))
	packed := compress(b, xml, codec.Options{})
	run := func(name string, do func() error) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(xml)))
			b.ReportAllocs()
			for b.Loop() {
				must(0, do())
			}
		})
	}
	run("scan", func() error { _, err := codec.Read(bytes.NewReader(xml), codec.Options{}); return err })
	run("open", func() error { _, err := codec.Read(bytes.NewReader(packed), codec.Options{}); return err })
	run("compress", func() error { return codec.Compress(io.Discard, bytes.NewReader(xml), codec.Options{}) })
	run("decompress", func() error { return codec.Decompress(io.Discard, bytes.NewReader(packed), codec.Options{}) })
}
