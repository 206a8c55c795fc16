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
func (r *Reader) Read(ctx context.Context, channel string, from uint64, o matcher.ReadOptions) ([]registry.Document, error) {
	stored, err := r.log.ReadBatch(ctx, channel, from-1, o.Most)
	if err != nil {
		return nil, err
	} else if len(stored) == 0 {
		return nil, fmt.Errorf("channel %s has no document %d yet", channel, from)
	}
	docs := make([]registry.Document, 0, len(stored))
	for _, s := range stored {
		if s.Doc == nil || o.MaxSize > 0 && s.Doc.Size() > o.MaxSize {
			break
		}
		docs = append(docs, registry.Document{Seq: s.Seq, Time: s.Time, Doc: s.Doc, Stored: s.Size})
	}
	if len(docs) > 0 {
		return docs, nil
	}
	var doc registry.Document
	if err = stored[0].Err; err == nil {
		doc, err = r.openShared(channel, from, o)
	}
	if store.Lost(err) {
		return nil, r.lost(ctx, channel, from, err)
	} else if err != nil {
		return nil, err
	}
	return []registry.Document{doc}, nil
}

// openShared reads a document once, however many ask for it at a time in the same way.
func (r *Reader) openShared(channel string, seq uint64, o matcher.ReadOptions) (registry.Document, error) {
	if o.Sift != nil {
		return r.open(channel, seq, o)
	}
	doc, err, _ := r.opening.Do(fmt.Sprint(channel, "/", seq, "/", o.MaxSize), func() (any, error) { return r.open(channel, seq, o) })
	return doc.(registry.Document), err
}

var errHuge = errors.New("the document is larger than was asked for")

func (r *Reader) open(channel string, seq uint64, o matcher.ReadOptions) (registry.Document, error) {
	content, entry, err := r.log.Open(r.ctx, channel, seq)
	if err != nil {
		return registry.Document{}, err
	}
	defer content.Close()
	d, isCut := registry.Document{Seq: seq, Time: entry.Time, Stored: entry.Size}, false
	options := codec.Options{Limits: wire.AcceptedLimits(), Sift: func(f *codec.Fragment) (needed bool, err error) {
		if isCut, needed = true, true; o.Sift != nil {
			needed, err = o.Sift(f)
		}
		if !needed {
			d.Stored, d.Partial = d.Stored-int64(f.Packed), true
		}
		return needed, err
	}}
	var blocks []*codec.Block
	size := 0
	err = codec.ReadBlocks(content, options, func(b *codec.Block) error {
		if blocks, size = append(blocks, b), size+b.Size(); o.MaxSize > 0 && size > o.MaxSize && !isCut && b.Unfinished() > 0 {
			return errHuge
		}
		return nil
	})
	if errors.Is(err, errHuge) {
		blocks, d.Huge, d.Partial, err = []*codec.Block{blocks[0]}, true, true, nil
	}
	if err == nil {
		d.Doc, err = codec.Assemble(blocks, options.Limits)
	}
	return d, err
}

// EachBlock implements matcher.Log.
func (r *Reader) EachBlock(ctx context.Context, channel string, seq uint64, take func(*codec.Block) error) error {
	content, _, err := r.log.Open(ctx, channel, seq)
	if err == nil {
		defer content.Close()
		err = codec.ReadBlocks(content, codec.Options{Limits: wire.AcceptedLimits()}, take)
	}
	if store.Lost(err) {
		return r.lost(ctx, channel, seq, err)
	}
	return err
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
