package source

import (
	"context"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
)

// Small documents are published together, with one sync, up to these bounds.
const batchCount, batchBytes = 512, 2 << 20

// Keyed is a document with its idempotency key.
type Keyed struct {
	XML []byte
	Key string
}

// An Outcome is a document's number, or why it has none.
type Outcome struct {
	Seq uint64
	Err error
}

// send publishes the first of some documents, or the first few, and returns an
// outcome for each of those.
func (w *worker) send(ctx context.Context, it item, v *version, due []document) ([]Outcome, error) {
	count := 0
	for size := int64(0); count < min(len(due), batchCount); count++ {
		size += due[count].span.To - due[count].span.From
		if size > batchBytes {
			break
		}
	}
	if count <= 1 {
		mended := spool.Spool{Dir: w.TempDir}
		defer mended.Close()
		var o Outcome
		content, err := w.mend(v, due[0], &mended)
		if o.Err = err; err == nil {
			o.Seq, o.Err = w.Publish(ctx, w.source.Channel, it.key(due[0].digest), content)
		}
		return []Outcome{o}, nil
	}
	batch := make([]Keyed, count)
	for i, d := range due[:count] {
		mended := spool.Spool{Dir: w.TempDir}
		content, err := w.mend(v, d, &mended)
		if err == nil {
			batch[i].XML, err = io.ReadAll(content)
		}
		mended.Close()
		if err != nil && i == 0 {
			return []Outcome{{Err: err}}, nil
		} else if err != nil {
			batch = batch[:i] // the next call reports it
			break
		}
		batch[i].Key = it.key(d.digest)
	}
	return w.PublishAll(ctx, w.source.Channel, batch)
}

// mend returns a document as it is or, if recovery has changed it, as .twc.
func (w *worker) mend(v *version, d document, into *spool.Spool) (io.Reader, error) {
	if !w.source.Recover {
		return v.open(d), nil
	}
	o, isMended := w.readOptions(v, d), false
	report := o.Recover
	o.Recover = func(m codec.Mend) {
		isMended = true
		report(m)
	}
	if err := codec.Compress(into, v.open(d), o); err != nil || !isMended {
		return v.open(d), err
	}
	return into.Section(spool.Span{To: into.Size()}), nil
}
