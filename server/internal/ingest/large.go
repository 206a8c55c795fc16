package ingest

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
)

// maxParsedWhole is the most XML that is handed to the log as a document, which lets
// the log store it as a delta. More goes through the compressor a block at a time.
const maxParsedWhole = 32 << 20

func (p publishing) publishLarge(key string, after uint64, document io.ReadSeeker) (uint64, error) {
	if after == store.AnyHead && p.config.MaxFragment == 0 {
		start, err := document.Seek(0, io.SeekCurrent)
		if err != nil {
			return 0, err
		}
		if outcome, ok := p.tryWhole(key, document, start); ok {
			return outcome.Seq, outcome.Err
		}
		if _, err := document.Seek(start, io.SeekStart); err != nil {
			return 0, err
		}
	}
	return p.store(key, after, func(w io.Writer) error {
		if p.config.MaxFragment == 0 {
			return p.compress(w, document, codec.Cutting{})
		}
		// The cut follows the subscriptions, so a repeat may store other bytes.
		sum := sha256.New()
		err := p.compress(w, io.TeeReader(document, sum), codec.Cutting{})
		store.Identify(w, [sha256.Size]byte(sum.Sum(nil)))
		return err
	})
}

// tryWhole reports false for a document that is too large or is refused, and for a .twc
// file, whose blocks and fragments are kept. The compressor then deals with it.
func (p publishing) tryWhole(key string, document io.ReadSeeker, start int64) (Outcome, bool) {
	end, err := document.Seek(0, io.SeekEnd)
	if err == nil {
		_, err = document.Seek(start, io.SeekStart)
	}
	sum := sha256.New()
	r := bufio.NewReader(document)
	if magic, _ := r.Peek(8); err != nil || end-start > maxParsedWhole || codec.IsCompressed(magic) {
		return Outcome{}, false
	}
	if err := p.wholeDocuments.Acquire(p.ctx, 1); err != nil {
		return Outcome{Err: err}, true
	}
	defer p.wholeDocuments.Release(1)
	limits, source := p.config.Limits, io.Reader(r)
	limits.Size = min(limits.Size, maxParsedWhole)
	if key != "" {
		source = io.TeeReader(r, sum)
	}
	doc, err := codec.Read(source, codec.Options{Limits: limits})
	if err != nil || p.schema != nil && validate.Document(p.schema.Model(), doc) != nil {
		return Outcome{}, false
	}
	appended, err := p.config.Log.AppendBatch(p.ctx, p.channel, []store.Pending{{Doc: doc, Key: key, Sum: [sha256.Size]byte(sum.Sum(nil))}})
	if err != nil || appended[0].Err != nil {
		return Outcome{Err: cmp.Or(err, store.ErrKeyReused)}, true
	}
	return Outcome{Seq: appended[0].Seq}, true
}

// store appends what write produces. It holds a slot only while write runs, so that
// many publishers can share a sync.
func (p publishing) store(key string, after uint64, write func(io.Writer) error) (uint64, error) {
	entry, err := p.config.Log.AppendAfter(p.ctx, p.channel, key, after, func(w io.Writer) error {
		if err := p.compressing.Acquire(p.ctx, 1); err != nil {
			return err
		}
		defer p.compressing.Release(1)
		return write(w)
	})
	if err != nil {
		return 0, err
	}
	log.Debugw("stored", "channel", p.channel, "seq", entry.Seq, "bytes", entry.Size)
	return entry.Seq, nil
}

// compress fails for a document that breaks the channel's schema. Only one that is
// published whole comes without a cutting, and has lines that its sender knows.
func (p publishing) compress(w io.Writer, document io.Reader, cutting codec.Cutting) error {
	if p.schema == nil {
		return p.pack(w, document, cutting)
	}
	given, packed := spool.Spool{Frugal: true}, spool.Spool{Frugal: true}
	defer given.Close()
	defer packed.Close()
	var original func() (io.Reader, error)
	if cutting.MaxSize == 0 {
		document, original = given.Rewindable(document)
	}
	if err := p.pack(io.MultiWriter(w, &packed), document, cutting); err != nil {
		return err
	}
	if p.wholeDocuments.Acquire(p.config.Tasks.Context(), 1) != nil {
		return ErrClosed
	}
	defer p.wholeDocuments.Release(1)
	return schemaError(validate.Input(p.schema.Model(), packed.Section(spool.Span{To: packed.Size()}), codec.Options{Limits: wire.AcceptedLimits()}, original))
}

// pack cuts a document if the server is set to, or else as cutting says.
func (p publishing) pack(w io.Writer, document io.Reader, cutting codec.Cutting) error {
	o := codec.Options{Limits: p.config.Limits, Cutting: cutting}
	o.Cutting.MaxSize = cmp.Or(p.config.MaxFragment, cutting.MaxSize)
	if o.Cutting.MaxSize == 0 {
		return codec.Compress(w, document, o)
	}
	return sqit.Cut(w, document, o, p.config.Subscribers.Demands(p.channel))
}
