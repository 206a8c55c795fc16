package server

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/wire"
)

const (
	// maxPublishes bounds the memory of compression; further publishes wait.
	maxPublishes = 64
	maxKeyBytes  = 256
)

var errClosed = errors.New("the server has stopped")

// Publish adds a document to a channel, and returns its number once it is
// synced to disk. It reads XML, gzipped XML or .twc. A refused document leaves
// the channel as it was; for malformed XML the error is a *codec.SyntaxError.
//
// A key that is not empty makes it safe to try again: for a day, the same
// document with the same key gets the same number and is stored once.
func (s *Server) Publish(ctx context.Context, channel, key string, document io.Reader) (seq uint64, err error) {
	if err := wire.CheckChannel(channel); err != nil {
		return 0, err
	}
	if len(key) > maxKeyBytes {
		return 0, fmt.Errorf("the idempotency key is longer than %d bytes", maxKeyBytes)
	}
	if !s.enter() {
		return 0, errClosed
	}
	defer s.running.Done()
	select {
	case s.compressing <- struct{}{}:
		defer func() { <-s.compressing }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	entry, err := s.log.Append(ctx, channel, key, func(w io.Writer) error {
		return codec.Compress(w, document, codec.Options{Limits: s.config.Limits})
	})
	if err != nil {
		return 0, err
	}
	log.Debugw("stored", "channel", channel, "seq", entry.Seq, "bytes", entry.Size)
	return entry.Seq, nil
}

// read opens a stored document, and returns its compressed size.
func (s *Server) read(channel string, seq uint64) (*codec.Document, int64, error) {
	r, entry, err := s.log.Open(s.ctx, channel, seq)
	if err != nil {
		return nil, 0, err
	}
	defer r.Close()
	doc, err := codec.Read(r, codec.Options{Limits: wire.AcceptedLimits()})
	return doc, entry.Size, err
}
