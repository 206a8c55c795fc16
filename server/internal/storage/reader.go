package storage

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/singleflight"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
)

// A Reader is the matcher's view of the log.
type Reader struct {
	ctx     context.Context // the server's, since one reading may serve several callers
	log     store.Log
	opening singleflight.Group
}

// NewReader returns a reader that works until ctx ends.
func (s *Storage) NewReader(ctx context.Context) *Reader { return &Reader{ctx: ctx, log: s.Log} }

// Read implements matcher.Log.
func (r *Reader) Read(ctx context.Context, channel string, from uint64, most int, sift matcher.Sift) ([]registry.Document, error) {
	stored, err := r.log.ReadBatch(ctx, channel, from-1, most)
	if err != nil {
		return nil, err
	} else if len(stored) == 0 {
		return nil, fmt.Errorf("channel %s has no document %d yet", channel, from)
	}
	docs := make([]registry.Document, 0, len(stored))
	for _, s := range stored {
		if s.Doc == nil {
			break
		}
		docs = append(docs, registry.Document{Seq: s.Seq, Time: s.Time, Doc: s.Doc, Stored: s.Size})
	}
	if len(docs) > 0 {
		return docs, nil
	}
	var doc registry.Document
	if err = stored[0].Err; err == nil {
		doc, err = r.openShared(channel, from, sift)
	}
	if store.Lost(err) {
		return nil, r.lost(ctx, channel, from, err)
	} else if err != nil {
		return nil, err
	}
	return []registry.Document{doc}, nil
}

// openShared reads a whole document once, however many ask for it at a time.
func (r *Reader) openShared(channel string, seq uint64, sift matcher.Sift) (registry.Document, error) {
	if sift != nil {
		return r.open(channel, seq, sift)
	}
	doc, err, _ := r.opening.Do(fmt.Sprint(channel, "/", seq), func() (any, error) { return r.open(channel, seq, nil) })
	return doc.(registry.Document), err
}

func (r *Reader) open(channel string, seq uint64, sift matcher.Sift) (registry.Document, error) {
	content, entry, err := r.log.Open(r.ctx, channel, seq)
	if err != nil {
		return registry.Document{}, err
	}
	defer content.Close()
	d := registry.Document{Seq: seq, Time: entry.Time, Stored: entry.Size}
	options := codec.Options{Limits: wire.AcceptedLimits()}
	if sift != nil {
		options.Sift = func(f *codec.Fragment) (bool, error) {
			needed, err := sift(f)
			if !needed {
				d.Stored, d.Partial = d.Stored-int64(f.Packed), true
			}
			return needed, err
		}
	}
	d.Doc, err = codec.Read(content, options)
	return d, err
}

func (r *Reader) lost(ctx context.Context, channel string, seq uint64, cause error) error {
	extent, err := r.log.Extent(ctx, channel)
	if err != nil {
		return err
	}
	if !errors.Is(cause, store.ErrGone) {
		log.Errorw("a stored document is damaged, and its subscribers are told that they missed it", "channel", channel, "seq", seq, "error", cause)
	}
	return &matcher.LostError{Dropped: extent.Dropped, Cause: cause}
}
