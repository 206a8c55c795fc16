package store

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/twigcast/twigcast/codec"
)

// Open implements Log. A document that is not stored as .twc is packed only when
// it is read, so that listing documents stays cheap.
func (r *reader) Open(ctx context.Context, channel string, seq uint64) (io.ReadCloser, Entry, error) {
	for {
		revision := r.source.revisionOf(channel)
		content, entry, err := r.openAt(ctx, channel, seq, revision)
		if !Lost(err) {
			return content, entry, err
		}
		if again, failed := r.overtaken(ctx, channel, revision, !errors.Is(err, ErrDeleted)); failed != nil {
			return nil, Entry{}, failed
		} else if !again {
			return nil, Entry{}, err
		}
	}
}

func (r *reader) openAt(ctx context.Context, channel string, seq, revision uint64) (io.ReadCloser, Entry, error) {
	dropped, head, err := r.source.bounds(ctx, channel, seq)
	deleted, damage := r.deletions(channel)
	switch err = errors.Join(err, damage); {
	case err != nil:
		return nil, Entry{}, err
	case deleted.Has(seq):
		return nil, Entry{}, ErrDeleted
	case seq <= dropped || seq > head:
		return nil, Entry{}, ErrGone
	}
	frames, err := r.source.frames(ctx, channel, seq, 1)
	if err != nil {
		return nil, Entry{}, err
	}
	f := frames[0]
	switch f.form {
	case formLost:
		return nil, Entry{}, errLostFrame
	case formDeleted:
		return nil, Entry{}, ErrDeleted
	case formWhole:
		content, err := f.reader()
		if err != nil {
			return nil, Entry{}, err
		}
		return content, f.entry(seq), nil
	}
	return &lazyReader{open: func() (io.ReadCloser, error) {
		doc, err := r.decodeOne(ctx, channel, f, seq)
		if again, failed := r.overtaken(ctx, channel, revision, Lost(err)); failed != nil {
			return nil, failed
		} else if again {
			content, _, err := r.Open(ctx, channel, seq)
			return content, err
		} else if err != nil {
			return nil, err
		}
		var twc bytes.Buffer
		err = doc.Compress(&twc, codec.Fast)
		return io.NopCloser(&twc), err
	}}, f.entry(seq), nil
}

// decodeOne returns a document of a frame of formMessages or formDelta.
func (r *reader) decodeOne(ctx context.Context, channel string, f frame, seq uint64) (*codec.Document, error) {
	if doc := r.recent.get(channel, seq).Doc; doc != nil {
		return doc, nil
	}
	b := batch{next: seq, last: seq}
	if err := b.addFrame(&decoder{reader: r, ctx: ctx, channel: channel}, f); err != nil {
		return nil, err
	}
	return b.documents[0].Doc, b.documents[0].Err
}

// A lazyReader opens its content when it is first read.
type lazyReader struct {
	open    func() (io.ReadCloser, error) // nil once it has been called
	content io.ReadCloser
	err     error
}

func (r *lazyReader) Read(p []byte) (int, error) {
	if r.open != nil {
		r.content, r.err = r.open()
		r.open = nil
	}
	if r.err != nil {
		return 0, r.err
	}
	return r.content.Read(p)
}

func (r *lazyReader) Close() error {
	if r.content == nil {
		return nil
	}
	return r.content.Close()
}
