package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Deleting has three steps, in both stores:
//
//  1. A fence ends the channel's last run, so that no later frame is coded against
//     what is about to go.
//  2. The deletion is written to the channel's record. Readers pass over the document
//     from then on, on every server.
//  3. The content is erased, and the record says so. This step can be repeated, so
//     whoever finds it unfinished after a crash does it again.

// A frameEraser is a store, as a deleter sees it.
type frameEraser interface {
	Records
	// held returns the first document whose frame is still stored, even if retention
	// has dropped it, and the head.
	held(ctx context.Context, channel string) (first, head uint64, err error)
	// fence returns the head after which a new run starts. With closing, all up to
	// there is about to be erased.
	fence(ctx context.Context, channel string, closing bool) (label, error)
	// eraseDocument returns what to add to deletionRecord.Freed.
	eraseDocument(ctx context.Context, channel string, seq uint64) (freed map[uint64]int64, err error)
	// eraseChannel removes all up to d.Through, and leaves one empty frame with that number.
	eraseChannel(ctx context.Context, channel string, d deletionRecord) error
}

// deleter is the deleting part of Log, for both stores.
type deleter struct {
	eraser frameEraser
	reads  *reader
}

// Deletions implements Log.
func (r *reader) Deletions(ctx context.Context, channel string) (Deletions, error) {
	if err := r.source.sync(ctx); err != nil {
		return Deletions{}, err
	}
	d, err := r.deletions(channel)
	return d.Deletions, err
}

// DeleteDocument implements Log.
func (x *deleter) DeleteDocument(ctx context.Context, channel string, seq uint64) error {
	first, head, err := x.eraser.held(ctx, channel)
	if err != nil {
		return err
	} else if seq == 0 || seq > head {
		return ErrGone
	}
	if head-seq < maxRunDocuments {
		if _, err := x.eraser.fence(ctx, channel, false); err != nil {
			return err
		}
	}
	err = x.update(ctx, channel, func(d *deletionRecord) error {
		switch {
		case slices.Contains(d.Unerased, seq):
			return nil
		case d.Has(seq):
			return ErrDeleted
		case seq < first:
			return ErrGone
		}
		d.Seqs, d.Unerased = append(d.Seqs, seq), append(d.Unerased, seq)
		slices.Sort(d.Seqs)
		d.forgetBefore(first)
		return nil
	})
	if err != nil {
		return err
	}
	return x.finish(ctx, channel)
}

// DeleteChannel implements Log.
func (x *deleter) DeleteChannel(ctx context.Context, channel string) error {
	_, head, err := x.eraser.held(ctx, channel)
	if err = errors.Join(err, x.reads.source.sync(ctx)); err != nil {
		return err
	}
	before, err := x.reads.deletions(channel)
	switch {
	case err != nil:
		return err
	case head <= before.Through && len(before.Unerased) == 0:
		return ErrGone
	case head <= before.Through:
		return x.finish(ctx, channel)
	}
	fence, err := x.eraser.fence(ctx, channel, true)
	if err != nil {
		return err
	}
	err = x.update(ctx, channel, func(d *deletionRecord) error {
		if fence.last() >= d.Through {
			d.Through, d.Total, d.Message = fence.last(), fence.total(), max(d.Message, fence.at)
			d.Unerased = append(d.Unerased, d.Through)
			d.forgetBefore(d.Through + 1)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return x.finish(ctx, channel)
}

func (d *deletionRecord) forgetBefore(first uint64) {
	d.Seqs = slices.DeleteFunc(d.Seqs, func(seq uint64) bool { return seq < first })
	maps.DeleteFunc(d.Freed, func(seq uint64, _ int64) bool { return seq < first })
}

// FinishDeletions implements Log.
func (x *deleter) FinishDeletions(ctx context.Context) error {
	records, err := x.eraser.List(ctx, DeletionsKind)
	for channel := range records {
		err = errors.Join(err, x.finish(ctx, channel))
	}
	return err
}

// finish erases what has been deleted from a channel.
func (x *deleter) finish(ctx context.Context, channel string) error {
	for {
		d, err := x.reads.deletions(channel)
		if err != nil || len(d.Unerased) == 0 {
			return err
		}
		seq := d.Unerased[0]
		var freed map[uint64]int64
		if seq <= d.Through {
			err = x.eraser.eraseChannel(ctx, channel, d)
		} else {
			freed, err = x.eraser.eraseDocument(ctx, channel, seq)
		}
		if err == nil {
			err = x.update(ctx, channel, func(d *deletionRecord) error {
				d.noteErased(seq, freed)
				return nil
			})
		}
		if err != nil {
			return fmt.Errorf("%w: channel %q, document %d: %w", ErrUnerased, channel, seq, err)
		}
	}
}

func (d *deletionRecord) noteErased(seq uint64, freed map[uint64]int64) {
	d.Unerased = slices.DeleteFunc(d.Unerased, func(other uint64) bool { return other == seq })
	if d.Freed == nil {
		d.Freed = map[uint64]int64{}
	}
	for first, bytes := range freed {
		if bytes != 0 && first > d.Through {
			d.Freed[first] += bytes
		}
	}
}

// update changes a channel's record, and starts again if another has changed it meanwhile.
func (x *deleter) update(ctx context.Context, channel string, change func(*deletionRecord) error) error {
	return updateVersioned(ctx, x.eraser, DeletionsKind, channel, change)
}

func updateVersioned[T any](ctx context.Context, records Records, kind, channel string, change func(*T) error) error {
	return Update(ctx, records, kind, channel, func(r Record) ([]byte, error) {
		value, err := parseVersioned[T](channel, r)
		if err == nil {
			err = change(&value)
		}
		return marshalVersioned(value), err
	})
}
