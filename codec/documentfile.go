package codec

import (
	"io"

	"github.com/twigcast/twigcast/internal/base/parallel"
)

// Compress writes the document as .twc, with its blocks as they are and no
// directory of fragments. For a document that was read from XML, the bytes are
// those that the function Compress gives for that XML with Options.Version1.
func (d *Document) Compress(dst io.Writer, level Level) error {
	frames := frameWriter{w: dst}
	packing := parallel.NewPipeline(blocksAtOnce, frames.write)
	for _, b := range d.blocks {
		if err := packing.Go(func() ([]byte, error) { return b.Pack(level, nil), b.Err() }); err != nil {
			return err
		}
	}
	if err := packing.Wait(); err != nil {
		return err
	}
	return frames.write(nil)
}
