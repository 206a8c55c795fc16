package store

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/twigcast/twigcast/codec"
)

const (
	// batchMemory is about the most that the documents of one ReadBatch take.
	batchMemory = 16 << 20
	// fetchBytes is about the most that one call of frames reads.
	fetchBytes = 1 << 20
)

// A frameSource is a store, as a reader sees it.
type frameSource interface {
	// bounds returns a channel's Dropped and Head. They may be old, but the head is
	// below seq only if that document does not exist yet.
	bounds(ctx context.Context, channel string, seq uint64) (dropped, head uint64, err error)
	// frames returns the frame that holds a document, or ErrGone. Some of the frames
	// after it may follow, as far as the given number of documents reach. A dropped
	// document's frame is returned while the store has it.
	frames(ctx context.Context, channel string, seq uint64, documents int) ([]frame, error)
}

// reader is the reading half of Log, for both stores.
type reader struct {
	source frameSource
	recent *recent
}

// ReadBatch implements Log.
func (r *reader) ReadBatch(ctx context.Context, channel string, after uint64, maxDocuments int) ([]Stored, error) {
	dropped, head, err := r.source.bounds(ctx, channel, after+1)
	if err != nil || after >= head {
		return nil, err
	}
	b := batch{next: after + 1, last: after + min(head-after, uint64(max(maxDocuments, 1)))}
	for !b.full() && b.next <= dropped {
		b.add(Stored{Err: ErrGone})
	}
	d := decoder{reader: r, ctx: ctx, channel: channel}
	for !b.full() {
		if stored := r.recent.get(channel, b.next); stored.Doc != nil {
			b.add(stored)
		} else if err := b.fetch(&d); err != nil && len(b.documents) == 0 {
			return nil, err
		} else if err != nil {
			break // the next call meets the error, if it lasts
		}
	}
	return b.documents, nil
}

// A batch is the result of ReadBatch, being filled with the documents next to last.
type batch struct {
	documents  []Stored
	next, last uint64
	memory     int64
}

func (b *batch) full() bool { return b.next > b.last || b.memory > batchMemory }

func (b *batch) add(s Stored) {
	if s.Err != nil {
		s = Stored{Entry: Entry{Seq: b.next}, Err: s.Err}
	}
	b.documents, b.next, b.memory = append(b.documents, s), b.next+1, b.memory+memoryOf(s.Doc)
}

// fetch adds at least one document, unless it fails.
func (b *batch) fetch(d *decoder) error {
	frames, err := d.source.frames(d.ctx, d.channel, b.next, int(b.last-b.next+1))
	if Lost(err) {
		b.add(Stored{Err: err})
		return nil
	}
	for _, f := range frames {
		if b.full() || err != nil {
			break
		}
		err = b.addFrame(d, f)
	}
	return err
}

func (b *batch) addFrame(d *decoder, f frame) (err error) {
	var messages [][]byte
	var doc *codec.Document
	switch {
	case f.form == formLost:
		err = errLostFrame
	case f.form == formMessages:
		messages, err = d.messages(f)
	case f.form == formWhole && f.size > inlineLimit:
	default:
		doc, err = d.document(f)
		if f.form == formWhole && errors.Is(err, errUnparsed) {
			err = nil
		} else if err == nil && f.form == formDelta {
			d.recent.add(d.channel, d.previous) // the next call will need it as a base
		}
	}
	if err != nil && !Lost(err) {
		return err
	}
	for !b.full() && b.next <= f.last() {
		stored := Stored{Entry: f.entry(b.next), Doc: doc, Err: err}
		if messages != nil {
			stored.Doc, stored.Err = parseMessage(messages[b.next-f.first])
		}
		b.add(stored)
	}
	if doc == nil && messages == nil && err == nil {
		b.last = f.last() // the caller has a large document to open first
	}
	return nil
}

// Open implements Log. A document that is not stored as .twc is packed only when
// it is read, so that listing documents stays cheap.
func (r *reader) Open(ctx context.Context, channel string, seq uint64) (io.ReadCloser, Entry, error) {
	dropped, head, err := r.source.bounds(ctx, channel, seq)
	if err != nil {
		return nil, Entry{}, err
	} else if seq <= dropped || seq > head {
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
	case formWhole:
		content, err := f.reader()
		if err != nil {
			return nil, Entry{}, err
		}
		return content, f.entry(seq), nil
	}
	return &packingReader{document: func() (*codec.Document, error) {
		if doc := r.recent.get(channel, seq).Doc; doc != nil {
			return doc, nil
		}
		b := batch{next: seq, last: seq}
		if err := b.addFrame(&decoder{reader: r, ctx: ctx, channel: channel}, f); err != nil {
			return nil, err
		}
		return b.documents[0].Doc, b.documents[0].Err
	}}, f.entry(seq), nil
}

// A packingReader gives a document as .twc.
type packingReader struct {
	document func() (*codec.Document, error) // nil once it has been called
	twc      bytes.Buffer
	err      error
}

func (r *packingReader) Read(p []byte) (int, error) {
	if r.document != nil {
		var doc *codec.Document
		if doc, r.err = r.document(); r.err == nil {
			r.err = doc.Compress(&r.twc, codec.Fast)
		}
		r.document = nil
	}
	if r.err != nil {
		return 0, r.err
	}
	return r.twc.Read(p)
}

func (r *packingReader) Close() error { return nil }

// A watchedReader remembers a failure of storage, to tell it from damage.
type watchedReader struct {
	io.ReadCloser
	failure error
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		r.failure = err
	}
	return n, err
}
