package store

import (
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

	// get returns a record from memory, and sync brings that up to date.
	get(kind, name string) Record
	sync(ctx context.Context) error
	// revisionOf changes when a channel's document is deleted or its frames are replaced.
	revisionOf(channel string) uint64
}

// reader is the reading half of Log, for both stores.
type reader struct {
	source          frameSource
	recent          *recent
	parsedDeletions parsedRecords[deletionRecord]
}

// overtaken reports whether a deletion has come since a reading began, which may then
// have mixed old frames with their replacements, and must be done again. Where the
// reading has missed a document, another server's deletion may be why.
func (r *reader) overtaken(ctx context.Context, channel string, revision uint64, missed bool) (bool, error) {
	if missed {
		if err := r.source.sync(ctx); err != nil {
			return false, err
		}
	}
	if r.source.revisionOf(channel) == revision {
		return false, nil
	}
	deleted, err := r.deletions(channel)
	r.recent.forget(channel, deleted.Deletions) // the reading may have put one back
	return err == nil, err
}

// ReadBatch implements Log.
func (r *reader) ReadBatch(ctx context.Context, channel string, after uint64, maxDocuments int) ([]Stored, error) {
	for {
		revision := r.source.revisionOf(channel)
		b, err := r.readBatch(ctx, channel, after, maxDocuments)
		if err != nil {
			return nil, err
		}
		if again, err := r.overtaken(ctx, channel, revision, b.missed); err != nil {
			return nil, err
		} else if !again {
			return b.documents, nil
		}
	}
}

func (r *reader) readBatch(ctx context.Context, channel string, after uint64, maxDocuments int) (batch, error) {
	dropped, head, err := r.source.bounds(ctx, channel, after+1)
	if err != nil || after >= head {
		return batch{}, err
	}
	deleted, err := r.deletions(channel)
	if err != nil {
		return batch{}, err
	}
	b := batch{next: after + 1, last: after + min(head-after, uint64(max(maxDocuments, 1))), dropped: dropped, deleted: deleted.Deletions}
	d := decoder{reader: r, ctx: ctx, channel: channel}
	for !b.full() {
		if b.next <= dropped || deleted.Has(b.next) {
			b.add(Stored{Err: ErrGone})
		} else if stored := r.recent.get(channel, b.next); stored.Doc != nil {
			b.add(stored)
		} else if err := b.fetch(&d); err != nil && len(b.documents) == 0 {
			return b, err
		} else if err != nil {
			break // the next call meets the error, if it lasts
		}
	}
	return b, nil
}

// A batch is the result of ReadBatch, being filled with the documents next to last.
type batch struct {
	documents  []Stored
	next, last uint64
	memory     int64

	dropped uint64
	deleted Deletions
	// missed says that a document could not be read, though neither dropped nor deleted.
	missed bool
}

func (b *batch) full() bool { return b.next > b.last || b.memory > batchMemory }

func (b *batch) add(s Stored) {
	if b.deleted.Has(b.next) {
		s.Err = ErrDeleted
	} else if s.Err != nil && b.next > b.dropped {
		b.missed = true
	}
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
	case f.form == formDeleted:
		err = ErrDeleted
	case f.form == formMessages:
		messages, err = d.messages(f)
	case f.form == formWhole && f.size > inlineLimit:
	default:
		doc, err = d.document(f)
		if f.form == formWhole && errors.Is(err, errUnparsed) {
			err = nil
		} else if err == nil && f.form == formDelta && !b.deleted.Has(f.first) {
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
