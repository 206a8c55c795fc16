package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
)

const (
	// A document is a message, for formMessages, up to this Size and this length of
	// its plain form. The second is larger, since Size leaves out names.
	maxMessageSize, maxMessageBytes = 12 << 10, 32 << 10
	// maxMessagesBytes bounds a frame of messages before it is compressed.
	maxMessagesBytes = 128 << 10
	dictionaryBytes  = 8 << 10
	// messagesAlone is how many messages compress well enough among themselves that
	// S2's much faster coder without a dictionary is the better choice.
	messagesAlone = 8

	// maxParsedSize is the Size of the largest document that is kept parsed, and so
	// of the largest that has or serves a delta.
	maxParsedSize = 32 << 20
	maxDeltaBytes = 8 << 20
	// A run of deltas ends early once its documents have this Size together, which
	// bounds the work of reading, or once its deltas take maxRunGrowth times the bytes
	// of its first document, which bounds what retention cannot free.
	maxRunSize   = 128 << 20
	maxRunGrowth = 4
)

// An encoder makes the frames of one channel. It remembers the run that its last
// frame belongs to. Its zero value starts a new run.
type encoder struct {
	// The run has the documents from first to last. Its form is its first frame's.
	form        form
	first, last uint64

	history    []byte   // of a run of messages: the dictionary's text
	dictionary *s2.Dict // made from history when needed

	size                   int   // of a run of deltas: the sum of its documents' Size
	wholeBytes, deltaBytes int64 // and of their frames
}

// An outgoing is a new frame, and the documents that it holds.
type outgoing struct {
	frame
	documents []*appending
}

// encode returns frames that follow head. base is head's document, if it is at
// hand. With keysApart, a document that has a key gets a frame of its own. Unless
// all the frames are then stored, the encoder must be set to its zero value.
func (c *encoder) encode(documents []*appending, head frameInfo, base *codec.Document, keysApart bool) ([]outgoing, error) {
	next, total, now := head.last()+1, head.total(), time.Now().Round(0)
	if c.last != head.last() {
		*c = encoder{}
	}
	deltas, err := c.pack(documents, base)
	if err != nil {
		return nil, err
	}
	var frames []outgoing
	for len(documents) > 0 {
		a, out := documents[0], outgoing{frame: frame{frameInfo: frameInfo{first: next, count: 1, time: now, before: total}}}
		switch {
		case a.plain != nil:
			c.encodeMessages(&out.frame, documents[:countMessages(documents, keysApart)])
		case deltas[0] != nil:
			out.form, out.payload, out.size = formDelta, deltas[0], int64(len(deltas[0]))
			c.size, c.deltaBytes = c.size+a.doc.Size(), c.deltaBytes+out.size
		default:
			out.form, out.payload, out.size = formWhole, a.twc.small, a.twc.size
			*c = encoder{form: formWhole, first: next, wholeBytes: out.size}
			if a.doc != nil {
				c.size = a.doc.Size()
			}
		}
		out.run, c.last = c.first, out.last()
		out.documents, documents, deltas = documents[:out.count], documents[out.count:], deltas[out.count:]
		for i, a := range out.documents {
			if a.key != "" {
				out.keys = append(out.keys, frameKey{next + uint64(i), a.key, a.sum})
			}
		}
		frames, next, total = append(frames, out), next+out.count, out.total()
	}
	return frames, nil
}

// pack gives each document that is no message a delta or a .twc, several at a
// time. It plans as if every delta will be made: one that is not only shortens a run.
func (c *encoder) pack(documents []*appending, base *codec.Document) (deltas [][]byte, err error) {
	type job struct {
		index int
		base  *codec.Document
	}
	var jobs []job
	length, size := c.last-c.first+1, c.size
	if c.first == 0 || c.form != formWhole || c.deltaBytes > maxRunGrowth*c.wholeBytes {
		base = nil
	}
	for i, a := range documents {
		if a.plain != nil || a.doc == nil {
			base = nil
			continue
		}
		length, size = length+1, size+a.doc.Size()
		if base == nil || length > maxRunDocuments || size > maxRunSize || max(base.Size(), a.doc.Size()) > maxParsedSize {
			base, length, size = nil, 1, a.doc.Size()
		}
		jobs, base = append(jobs, job{i, base}), a.doc
	}
	deltas, failures := make([][]byte, len(documents)), make([]error, len(jobs))
	parallel.For(len(jobs), func(i int) {
		index, a := jobs[i].index, documents[jobs[i].index]
		if a.twc.size == 0 && jobs[i].base != nil {
			deltas[index] = diff(a.doc, jobs[i].base)
		}
		if a.twc.size == 0 && deltas[index] == nil {
			failures[i] = errors.Join(a.doc.Compress(&a.twc, codec.Default), a.twc.close())
		}
	})
	return deltas, errors.Join(failures...)
}

// diff returns the payload of formDelta, or nil if the document is better kept whole.
func diff(doc, base *codec.Document) (payload []byte) {
	blocks, similar := doc.Blocks(), 0
	parts := make([][]byte, len(blocks))
	parallel.For(len(blocks), func(i int) { parts[i] = blocks[i].Diff(base.Blocks()) })
	for i, part := range parts {
		if part != nil {
			similar += blocks[i].Size()
		}
	}
	if similar < doc.Size()/2 {
		return nil
	}
	for i, part := range parts {
		isDelta := byte(1)
		if part == nil {
			isDelta, part = 0, blocks[i].Pack(codec.Default, nil)
		}
		payload = append(binary.AppendUvarint(append(payload, isDelta), uint64(len(part))), part...)
	}
	if len(payload) > maxDeltaBytes {
		return nil
	}
	return payload
}

// plainBuffers hold the plain forms of a batch until it is stored.
var plainBuffers = sync.Pool{New: func() any { return new([]byte) }}

// plainMessage appends a document's plain form to buffer and returns it, or nil if the
// document is no message.
func plainMessage(doc *codec.Document, buffer *[]byte) []byte {
	if len(doc.Blocks()) > 1 || doc.Size() > maxMessageSize {
		return nil
	}
	start := len(*buffer)
	extended := doc.Blocks()[0].AppendPlain(*buffer)
	if len(extended)-start > maxMessageBytes {
		return nil
	}
	*buffer = extended
	return extended[start:]
}

// countMessages returns how many of the first documents, at least one, go into a frame.
func countMessages(documents []*appending, keysApart bool) int {
	size := 0
	for n, a := range documents {
		size += binary.MaxVarintLen32 + len(a.plain)
		if a.plain == nil || n == maxRunDocuments || size > maxMessagesBytes || n > 0 && keysApart && (a.key != "" || documents[0].key != "") {
			return n
		}
	}
	return len(documents)
}

func (c *encoder) encodeMessages(f *frame, messages []*appending) {
	buffer := plainBuffers.Get().(*[]byte)
	defer plainBuffers.Put(buffer)
	text := (*buffer)[:0]
	for _, a := range messages {
		text = append(binary.AppendUvarint(text, uint64(len(a.plain))), a.plain...)
	}
	f.form, f.count = formMessages, uint64(len(messages))
	continues := c.form == formMessages && len(messages) < messagesAlone && f.last()-c.first < maxRunDocuments
	if continues && c.dictionary == nil {
		c.dictionary = dictionaryOf(c.history)
	}
	room := s2.MaxEncodedLen(len(text))
	text = slices.Grow(text, room)
	*buffer = text
	coded := text[len(text):][:room]
	if continues && c.dictionary != nil {
		coded = c.dictionary.Encode(coded, text)
	} else {
		coded = s2.Encode(coded, text)
		*c = encoder{form: formMessages, first: f.first, history: append(c.history[:0], text[:min(len(text), dictionaryBytes)]...)}
	}
	f.payload, f.size = bytes.Clone(coded), int64(len(coded))
}

// dictionaryOf is given the text of a run's first frame. It returns nil if that is
// too short.
func dictionaryOf(text []byte) *s2.Dict {
	return s2.MakeDict(text[:min(len(text), dictionaryBytes)], nil)
}

// rest frees the memory that only a busy channel needs.
func (c *encoder) rest() { c.dictionary = nil }
