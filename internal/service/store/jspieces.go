package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"
)

const (
	// orphanAge is how long after their last piece the pieces that no message
	// names are removed. A writer gives up within patience; the rest is for
	// clocks that differ.
	orphanAge = time.Hour
	// piecesInFlight hides the round trips of an upload, as far as the window allows.
	piecesInFlight = 8
)

func piecesOf(owner, write string) string { return pieceSubject + owner + "." + write + "." }

// upload returns the l.size bytes of content if they fit in a message. Otherwise
// it stores them as pieces, which it counts in l. They mean nothing until a
// message with l is in the owner's stream.
func (j *JetStream) upload(ctx context.Context, owner *stream, l *label, content io.Reader) ([]byte, error) {
	if l.size <= int64(j.pieceSize) {
		whole := make([]byte, l.size)
		_, err := io.ReadFull(content, whole)
		return whole, err
	}
	return nil, j.uploadPieces(ctx, owner, l, content)
}

func (j *JetStream) uploadPieces(ctx context.Context, owner *stream, l *label, content io.Reader) error {
	sending, failed := errgroup.WithContext(ctx)
	sending.SetLimit(piecesInFlight)
	var unread error
	for left := l.size; left > 0 && failed.Err() == nil; l.pieces++ {
		piece := make([]byte, min(left, int64(j.pieceSize)))
		if _, unread = io.ReadFull(content, piece); unread != nil {
			break
		}
		left -= int64(len(piece))
		m := label{frameInfo: frameInfo{time: time.Now()}, write: l.write}.message(piecesOf(owner.name, l.write)+strconv.FormatUint(l.pieces, 10), piece)
		sending.Go(func() error { return j.pieces.putOnce(failed, m) })
	}
	err := errors.Join(sending.Wait(), unread, ctx.Err())
	if err != nil {
		j.discard(ctx, owner, *l)
	}
	return err
}

// discard removes a message's pieces. What it fails to remove, removeOrphanPieces will.
func (j *JetStream) discard(ctx context.Context, owner *stream, l label) {
	if l.pieces > 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), longestAttempt)
		defer cancel()
		_ = j.pieces.purge(ctx, jetstream.WithPurgeSubject(piecesOf(owner.name, l.write)+"*"))
	}
}

// content reads what a message of owner holds or names.
func (j *JetStream) content(ctx context.Context, owner *stream, m *message) io.Reader {
	if m.pieces == 0 {
		return bytes.NewReader(m.content)
	}
	return &pieceReader{JetStream: j, ctx: ctx, owner: owner, of: m}
}

// isStored reports whether a message that was read is still there, or a replacement is.
func (j *JetStream) isStored(ctx context.Context, owner *stream, m *message) (bool, error) {
	if m.subject == "" {
		writes, err := j.replacementWrites(j.channelOf(owner.name).channel)
		return slices.Contains(writes, m.write), err
	}
	still, err := owner.findOnce(ctx, at(m.at))
	return still != nil, err
}

type pieceReader struct {
	*JetStream
	ctx    context.Context
	owner  *stream
	of     *message
	next   uint64
	unread []byte
}

func (r *pieceReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.next == r.of.pieces {
			return 0, io.EOF
		}
		if err := r.pieces.window.run(r.ctx, r.of.size/int64(r.of.pieces), r.fetch); err != nil {
			return 0, err
		}
		r.next++
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// fetch fails with ErrGone if the message has been dropped meanwhile, or if the
// piece stays missing for longer than a deposed leader could go on answering.
func (r *pieceReader) fetch() error {
	var missingSince time.Time
	return r.pieces.persist(r.ctx, func(ctx context.Context) error {
		piece, err := r.pieces.findOnce(ctx, lastOf(piecesOf(r.owner.name, r.of.write)+strconv.FormatUint(r.next, 10)))
		if piece != nil {
			r.unread = piece.content
		}
		if piece != nil || err != nil {
			return err
		}
		switch still, err := r.isStored(ctx, r.owner, r.of); {
		case err != nil:
			return err
		case !still:
			return ErrGone
		case missingSince.IsZero():
			missingSince = time.Now()
		case time.Since(missingSince) > patience*3/4:
			logger.Errorw("JetStream has lost a piece", "stream", r.owner.name, "message", r.of.at, "piece", r.next)
			return fmt.Errorf("%w: piece %d is missing", ErrGone, r.next)
		}
		return errNotYet
	})
}

// removeOrphanPieces removes the pieces that a server left when it died between storing them
// and storing their message, or between dropping that and dropping them.
func (j *JetStream) removeOrphanPieces(ctx context.Context, now time.Time) error {
	state, err := j.pieces.subjects(ctx, pieceSubject+">")
	if err != nil {
		return err
	}
	writes := map[string]map[string]bool{} // by owner
	for subject := range state.Subjects {
		if tokens := strings.Split(strings.TrimPrefix(subject, pieceSubject), "."); len(tokens) == 3 {
			if writes[tokens[0]] == nil {
				writes[tokens[0]] = map[string]bool{}
			}
			writes[tokens[0]][tokens[1]] = true
		}
	}
	for owner, orphans := range writes {
		named, err := j.namedWrites(ctx, owner)
		if err != nil {
			return err
		}
		for _, write := range named {
			delete(orphans, write)
		}
		for write := range orphans {
			all := piecesOf(owner, write) + "*"
			last, err := j.pieces.find(ctx, lastOf(all))
			if last != nil && now.Sub(last.time) > orphanAge {
				err = j.pieces.purge(ctx, jetstream.WithPurgeSubject(all))
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// namedWrites lists the writes whose pieces a stream's messages need.
func (j *JetStream) namedWrites(ctx context.Context, owner string) (writes []string, err error) {
	if owner == recordStream {
		return j.recordWrites(ctx)
	}
	state, err := j.channelOf(owner).subjects(ctx, logSubjects+"*.*.pieces.*")
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	}
	if err = errors.Join(err, j.sync(ctx)); err != nil {
		return nil, err
	}
	writes, err = j.replacementWrites(j.channelOf(owner).channel)
	for subject := range state.Subjects {
		writes = append(writes, subject[strings.LastIndexByte(subject, '.')+1:])
	}
	return writes, err
}
