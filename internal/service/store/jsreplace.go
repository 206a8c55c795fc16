package store

import (
	"context"
	"slices"
	"sort"
	"time"
)

// JetStream cannot change a message, nor put one between two others. A frame that has
// been coded again therefore lies in pieces, and a record says which message it replaces.
// Readers look there first.

// replacementsKind is the kind of the records that have, by channel, replacements as JSON.
const replacementsKind = "replacements"

type replacements struct {
	Frames []replacement `json:"frames,omitempty"` // ascending
	// Unerased has what these took the place of, until it has been erased.
	Unerased []location `json:"unerased,omitempty"`
}

// A location names a frame's message in its channel's stream, and its pieces.
type location struct {
	Message uint64 `json:"message"`
	Write   string `json:"write,omitempty"`
	Pieces  uint64 `json:"pieces,omitempty"`
}

// A replacement has the fields of a label.
type replacement struct {
	location
	Form   form      `json:"form"`
	First  uint64    `json:"first"`
	Count  uint64    `json:"count"`
	Run    uint64    `json:"run"`
	Time   time.Time `json:"time"`
	Size   int64     `json:"size,omitempty"`
	Before int64     `json:"before,omitempty"`
}

func (l label) location() location { return location{l.at, l.write, l.pieces} }

func (l label) replacement() replacement {
	return replacement{l.location(), l.form, l.first, l.count, l.run, l.time.UTC(), l.size, l.before}
}

func (r replacement) label() label {
	return label{frameInfo: frameInfo{r.Form, r.First, r.Count, r.Run, r.Time, r.Size, r.Before}, at: r.Message, write: r.Write, pieces: r.Pieces}
}

// replacementsOf returns a channel's record as this server last heard of it.
func (j *JetStream) replacementsOf(channel string) (replacements, error) {
	r, _, err := j.parsedReplacements.parse(channel, j.get(replacementsKind, channel))
	return r, err
}

func (j *JetStream) revisionOf(channel string) uint64 {
	return j.get(DeletionsKind, channel).Revision + j.get(replacementsKind, channel).Revision
}

// index returns that of the frame with a document, or else of the first after it.
func (r replacements) index(seq uint64) (i int, found bool) {
	i = sort.Search(len(r.Frames), func(i int) bool { return r.Frames[i].label().last() >= seq })
	return i, i < len(r.Frames) && r.Frames[i].First <= seq
}

func (r replacements) has(seq uint64) bool {
	_, found := r.index(seq)
	return found
}

// from returns the consecutive frames from the one with a document, if it was replaced.
func (r replacements) from(seq uint64) (messages []*message) {
	i, found := r.index(seq)
	for found && len(messages) < maxRunDocuments {
		m := &message{label: r.Frames[i].label()}
		if !m.valid() {
			break
		}
		messages, i = append(messages, m), i+1
		found = i < len(r.Frames) && r.Frames[i].First == m.last()+1
	}
	return messages
}

// start returns a channel's first frame, given its stream's first message. Frames that
// do not lead up to that message without a gap have been dropped by retention.
func (r replacements) start(first label) label {
	for i, _ := r.index(first.first); i > 0 && r.Frames[i-1].label().last()+1 == first.first; i-- {
		first = r.Frames[i-1].label()
	}
	return first
}

// put adds a frame, in place of any with the same documents.
func (r *replacements) put(l label) {
	if i, found := r.index(l.first); found {
		r.Frames[i] = l.replacement()
	} else {
		r.Frames = slices.Insert(r.Frames, i, l.replacement())
	}
}

// dropReplacements forgets those before a document, which retention has passed.
func (j *JetStream) dropReplacements(ctx context.Context, channel string, before uint64) error {
	if r, err := j.replacementsOf(channel); err != nil || len(r.Frames) == 0 || r.Frames[0].First >= before {
		return err
	}
	return updateVersioned(ctx, j, replacementsKind, channel, func(r *replacements) error {
		i, _ := r.index(before)
		r.Frames = r.Frames[i:]
		return nil
	})
}

// replacementWrites lists the writes whose pieces a channel's record names.
func (j *JetStream) replacementWrites(channel string) (writes []string, err error) {
	r, err := j.replacementsOf(channel)
	for _, f := range r.Frames {
		writes = append(writes, f.Write)
	}
	return writes, err
}
