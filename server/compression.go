package server

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
)

const (
	// maxPublishes bounds the memory of compression; further publishes wait.
	maxPublishes = 64
	maxKeyBytes  = 256
)

var errClosed = errors.New("the server has stopped")

// Publish adds a document to a channel, and returns its number once it is
// synced to disk or, in a cluster, acknowledged by JetStream. It reads XML,
// gzipped XML or .twc. A refused document leaves the channel as it was; for
// malformed XML the error is a *codec.SyntaxError.
//
// A key that is not empty makes it safe to try again: for a day, the same
// document with the same key gets the same number and is stored once.
func (s *Server) Publish(ctx context.Context, channel, key string, document io.Reader) (seq uint64, err error) {
	return s.publishAfter(ctx, channel, key, store.AnyHead, document)
}

func (s *Server) publishAfter(ctx context.Context, channel, key string, after uint64, document io.Reader) (uint64, error) {
	return s.store(ctx, channel, key, after, func(w io.Writer) error {
		if s.config.MaxFragment == 0 {
			return s.compress(w, channel, document, codec.Cutting{})
		}
		// The cut follows the subscriptions, so a repeat may store other bytes.
		sum := sha256.New()
		err := s.compress(w, channel, io.TeeReader(document, sum), codec.Cutting{})
		store.Identify(w, [sha256.Size]byte(sum.Sum(nil)))
		return err
	})
}

// compress fails for a document that breaks the channel's schema. Only one that is
// published whole comes without a cutting, and has lines that its sender knows.
func (s *Server) compress(w io.Writer, channel string, document io.Reader, cutting codec.Cutting) error {
	return s.conforming(w, channel, document, cutting.MaxSize == 0, func(w io.Writer, document io.Reader) error {
		return s.pack(w, channel, document, cutting)
	})
}

// pack cuts a document if the server is set to, or else as cutting says.
func (s *Server) pack(w io.Writer, channel string, document io.Reader, cutting codec.Cutting) error {
	o := codec.Options{Limits: s.config.Limits, Cutting: cutting}
	if o.Cutting.MaxSize = cmp.Or(s.config.MaxFragment, cutting.MaxSize); o.Cutting.MaxSize == 0 {
		return codec.Compress(w, document, o)
	}
	return sqit.Cut(w, document, o, s.demands(channel))
}

// store appends what write produces, on the condition of store.Log's AppendAfter.
func (s *Server) store(ctx context.Context, channel, key string, after uint64, write func(io.Writer) error) (seq uint64, err error) {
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
	entry, err := s.log.AppendAfter(ctx, channel, key, after, write)
	if err != nil {
		return 0, err
	}
	log.Debugw("stored", "channel", channel, "seq", entry.Seq, "bytes", entry.Size)
	return entry.Seq, nil
}

// read opens a stored document, and returns its compressed size.
func (s *Server) read(key editionKey, o codec.Options) (*codec.Document, int64, error) {
	r, entry, err := s.log.Open(s.ctx, key.channel, key.seq)
	if err != nil {
		return nil, 0, err
	}
	defer r.Close()
	doc, err := codec.Read(r, o)
	return doc, entry.Size, err
}
