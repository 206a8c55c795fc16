package ingest

import (
	"context"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
)

// Mend returns a document as XML with its common faults mended, and reports each
// mend. Unless it fails, the caller must call release.
func (in *Ingester) Mend(ctx context.Context, document io.Reader, report func(codec.Mend)) (mended io.Reader, release func(), err error) {
	upload := &spool.Spool{Frugal: true, Dir: in.config.TempDir}
	defer upload.Close()
	// Beyond the limit, it is left to the compressor to refuse the document.
	if _, err := io.Copy(diskWriter{upload}, io.LimitReader(document, in.config.Limits.Size+smallBytes)); err != nil {
		return nil, nil, err
	}
	if err := in.compressing.Acquire(ctx, 1); err != nil {
		return nil, nil, err
	}
	defer in.compressing.Release(1)
	packed, text := &spool.Spool{Frugal: true, Dir: in.config.TempDir}, &spool.Spool{Frugal: true, Dir: in.config.TempDir}
	defer packed.Close()
	o := codec.Options{Level: codec.Fast, Limits: in.config.Limits, Recover: report}
	err = codec.Compress(diskWriter{packed}, upload.Section(spool.Span{To: upload.Size()}), o)
	if err == nil {
		err = codec.Decompress(diskWriter{text}, packed.Section(spool.Span{To: packed.Size()}), o)
	}
	if err != nil {
		text.Close()
		return nil, nil, err
	}
	return text.Section(spool.Span{To: text.Size()}), text.Close, nil
}
