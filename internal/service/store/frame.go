package store

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// Both stores keep a channel as a sequence of frames. A frame holds one document,
// or several small ones that arrived together. Frames form runs: the first frame
// of a run can be read alone, and the others are coded against earlier frames of
// the run. The length of a run thus bounds both the work of reading one document
// and the documents that one damaged frame loses.
const (
	// maxRunDocuments is the most documents in a run.
	maxRunDocuments = 32
	// inlineLimit is the largest .twc that lies in its frame. A larger one is a file
	// of its own, or pieces in JetStream.
	inlineLimit = 256 << 10
)

// A form says what a frame's payload is.
type form byte

const (
	// formWhole is one document as .twc. It starts a run.
	formWhole form = iota
	// formMessages is small documents: each a length and a block in plain form, all
	// compressed together with S2. Unless the frame starts its run, the start of
	// the run's first frame is the dictionary. A deleted document has the length 0.
	formMessages
	// formDelta is one document coded against the one before it. For each block it
	// has a byte, 1 for a delta or 0 for a packed block, then a length and the data.
	formDelta
	// formLost stands for documents that were damaged or are missing. It is empty.
	formLost
	// formDeleted stands for a document that was deleted. It is empty too.
	formDeleted
)

// frameInfo describes a frame.
type frameInfo struct {
	form form
	// It holds count documents from number first. Its run starts with number run.
	first, count, run uint64
	time              time.Time
	// size is the payload's, and before is the sum of that of all earlier frames.
	size, before int64
}

// last is 0 for the zero frameInfo, which is the head of an empty channel.
func (f frameInfo) last() uint64 { return max(f.first+f.count, 1) - 1 }

// total is the sum of the sizes up to and including this frame.
func (f frameInfo) total() int64 { return f.before + f.size }

// valid checks what was read from storage.
func (f frameInfo) valid() bool {
	if f.run == 0 || f.run > f.first || f.count == 0 || f.first|f.count > math.MaxInt64 || f.size < 0 || f.before < 0 {
		return false
	}
	switch length := f.first - f.run + f.count; f.form {
	case formWhole, formDeleted:
		return length == 1
	case formMessages:
		return length <= maxRunDocuments
	case formDelta:
		return length <= maxRunDocuments && f.count == 1 && f.run < f.first
	}
	return f.form == formLost && f.run == f.first
}

// sizeBefore is the share of the frame's size that its documents before seq have.
func (f frameInfo) sizeBefore(seq uint64) int64 { return f.size * int64(seq-f.first) / int64(f.count) }

func (f frameInfo) entry(seq uint64) Entry {
	return Entry{Seq: seq, Size: f.sizeBefore(seq+1) - f.sizeBefore(seq), Time: f.time}
}

// A frame is one that was read, or is about to be written.
type frame struct {
	frameInfo
	keys    []frameKey
	payload []byte
	// open is set in place of payload when that lies elsewhere.
	open func() (io.ReadCloser, error)
}

// A frameKey is the idempotency key of one of a frame's documents.
type frameKey struct {
	seq uint64
	key string
	sum []byte
}

// lostFrame stands for the documents from first to last.
func lostFrame(first, last uint64) frame {
	return frame{frameInfo: frameInfo{form: formLost, first: first, count: last - first + 1, run: first}}
}

var errLostFrame = damaged("a record in the log is damaged or missing")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", codec.ErrCorrupt, fmt.Sprintf(format, args...))
}

func (f frame) reader() (io.ReadCloser, error) {
	if f.open != nil {
		return f.open()
	}
	return io.NopCloser(bytes.NewReader(f.payload)), nil
}

// bytes returns the payload of a frame that is not formWhole.
func (f frame) bytes() ([]byte, error) {
	if f.open == nil {
		return f.payload, nil
	}
	r, err := f.open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(io.LimitReader(r, maxDeltaBytes))
}
