package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/twigcast/twigcast/codec"
)

// appending is a document on its way into the log.
type appending struct {
	doc   *codec.Document // nil for one that came as .twc
	plain []byte          // set if it is a message
	twc   spool           // filled once it is to be stored whole
	// staged is set once twc is durable: synced, or uploaded as the label says.
	staged *label

	key   string
	sum   []byte
	after uint64

	Entry
	err error
	// stored is set when Entry is its own, and repeats when that is another's.
	stored  bool
	repeats *keyedEntry
}

// A keyedEntry is what is remembered of a document that had an idempotency key.
type keyedEntry struct {
	Entry
	sum []byte
}

// A frameSink is a store, as a writer sees it.
type frameSink interface {
	// stage does the slow part of storing a .twc, which needs no number yet, and
	// unstage undoes that for one that was not stored.
	stage(ctx context.Context, channel string, a *appending) error
	unstage(ctx context.Context, channel string, a *appending)
	// write admits, encodes and stores documents. After an error, those that are
	// neither stored nor repeats have failed. rest says that a channel has gone
	// quiet. Only one goroutine at a time calls these two for a channel.
	write(ctx context.Context, channel string, documents []*appending) error
	rest(channel string)
}

// writer is the appending half of Log, for both stores.
type writer struct {
	queues
	log    *reader
	spools string // the folder for large documents on their way in
}

// Append implements Log.
func (w *writer) Append(ctx context.Context, channel, key string, write func(io.Writer) error) (Entry, error) {
	return w.AppendAfter(ctx, channel, key, AnyHead, write)
}

// AppendAfter implements Log. Nothing is stored until the document is whole, so a
// slow or failing publisher holds up nobody and leaves nothing behind.
func (w *writer) AppendAfter(ctx context.Context, channel, key string, head uint64, write func(io.Writer) error) (Entry, error) {
	a := &appending{twc: spool{dir: w.spools}, key: key, after: head}
	defer a.twc.discard()
	d := &draft{spool: &a.twc}
	if key != "" {
		d.hash = sha256.New()
	}
	err := write(d)
	if failed := a.twc.close(); failed != nil {
		return Entry{}, writeError(failed)
	} else if err != nil {
		return Entry{}, err
	}
	if a.sum = d.identity; key != "" && a.sum == nil {
		a.sum = d.hash.Sum(nil)
	}
	if err := w.sink.stage(ctx, channel, a); err != nil {
		return Entry{}, writeError(err)
	}
	if err := w.append(ctx, channel, []*appending{a}); err != nil {
		return Entry{}, err
	}
	return a.Entry, a.err
}

// AppendBatch implements Log.
func (w *writer) AppendBatch(ctx context.Context, channel string, documents []Pending) ([]Appended, error) {
	all, pointers := make([]appending, len(documents)), make([]*appending, len(documents))
	buffer := plainBuffers.Get().(*[]byte)
	defer plainBuffers.Put(buffer)
	*buffer = (*buffer)[:0]
	for i := range documents {
		p := &documents[i]
		all[i] = appending{doc: p.Doc, plain: plainMessage(p.Doc, buffer), twc: spool{dir: w.spools}, key: p.Key, after: AnyHead}
		if p.Key != "" {
			all[i].sum = bytes.Clone(p.Sum[:])
		}
		pointers[i] = &all[i]
	}
	err := w.append(ctx, channel, pointers)
	results := make([]Appended, len(documents))
	for i, a := range pointers {
		a.twc.discard()
		if results[i] = (Appended{a.Entry, a.err}); a.stored {
			err = nil
		}
	}
	if err != nil {
		return nil, err
	}
	return results, nil
}

// append sets each document's outcome, and also returns a failure of storage.
func (w *writer) append(ctx context.Context, channel string, documents []*appending) error {
	failure := w.submit(ctx, channel, documents)
	for _, a := range documents {
		switch {
		case a.stored:
			continue
		case a.repeats != nil:
			a.Entry, a.err = a.repeats.Entry, w.compareRepeat(ctx, channel, a)
		case failure != nil:
			a.err = failure
		}
		if a.err != nil {
			a.Entry = Entry{}
		}
		if !errors.Is(a.err, ErrUnavailable) {
			w.sink.unstage(ctx, channel, a)
		}
	}
	for _, a := range documents {
		if failure != nil && !a.stored && a.repeats == nil {
			return failure
		}
	}
	return nil
}

func writeError(err error) error {
	if errors.Is(err, ErrUnavailable) {
		return fmt.Errorf("the document may or may not be stored: %w", err)
	}
	return fmt.Errorf("%w: %w", ErrWrite, err)
}

// admit returns the documents that are to follow head, in order. It leaves out
// those that are stored or repeat a stored key, and refuses those that wanted
// another head. It stops before one that repeats the key of an admitted document,
// which can be settled only once that is stored, and then returns the rest.
func admit(documents []*appending, head uint64) (admitted, rest []*appending) {
	keys := map[string]bool{}
	admitted = make([]*appending, 0, len(documents))
	for i, a := range documents {
		switch a.err = nil; {
		case a.stored || a.repeats != nil:
		case keys[a.key]:
			return admitted, documents[i:]
		case a.after != AnyHead && a.after != head+uint64(len(admitted)):
			a.err = ErrHeadMoved
		default:
			admitted = append(admitted, a)
			if a.key != "" {
				keys[a.key] = true
			}
		}
	}
	return admitted, nil
}

// settle records that a frame has been stored.
func (w *writer) settle(channel string, out outgoing) {
	for i, a := range out.documents {
		a.Entry, a.stored = out.entry(out.first+uint64(i)), true
	}
	w.log.recent.appended(channel, out)
}

// compareRepeat fails with ErrKeyReused unless a is the document that first had its
// key. Release 1 remembered the SHA-256 of the .twc, so the file that it would have
// made is tried too. So is the XML, while the first document is still in the log.
func (w *writer) compareRepeat(ctx context.Context, channel string, a *appending) error {
	if bytes.Equal(a.sum, a.repeats.sum) {
		return nil
	}
	if a.twc.size == 0 && a.doc != nil {
		if err := errors.Join(a.doc.Compress(&a.twc, codec.Default), a.twc.close()); err != nil {
			return writeError(err)
		}
	}
	asItIs := func(w io.Writer, r io.Reader) error {
		_, err := io.Copy(w, r)
		return err
	}
	asVersion1 := func(w io.Writer, r io.Reader) error {
		return codec.Compress(w, r, codec.Options{Limits: storedLimits, Version1: true})
	}
	for _, convert := range []func(io.Writer, io.Reader) error{asItIs, asVersion1} {
		if sum, err := sumOf(a.twc.reader, convert); err == nil && bytes.Equal(sum, a.repeats.sum) {
			return nil
		}
	}
	asXML := func(w io.Writer, r io.Reader) error {
		return codec.Decompress(w, r, codec.Options{Limits: storedLimits})
	}
	first, err := sumOf(func() (io.ReadCloser, error) {
		r, _, err := w.log.Open(ctx, channel, a.repeats.Seq)
		return r, err
	}, asXML)
	if errors.Is(err, ErrUnavailable) {
		return err
	}
	if again, failed := sumOf(a.twc.reader, asXML); err != nil || failed != nil || !bytes.Equal(first, again) {
		return ErrKeyReused
	}
	return nil
}

func sumOf(open func() (io.ReadCloser, error), convert func(io.Writer, io.Reader) error) ([]byte, error) {
	r, err := open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	sum := sha256.New()
	err = convert(sum, r)
	return sum.Sum(nil), err
}
