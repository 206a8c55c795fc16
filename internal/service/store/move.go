package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// Both directions copy frames as they are, so deltas stay deltas.

// Import makes JetStream's documents, keys and records those of an embedded
// store, with the same numbers and times, but leaves the records of one kind as
// they are. Nothing else may be using either store. After an interruption it
// carries on, even if the embedded store has been used in between.
func (j *JetStream) Import(ctx context.Context, from *Embedded, exceptKind string) error {
	if err := from.FinishDeletions(ctx); err != nil {
		return err
	}
	for _, channel := range from.names() {
		if err := j.importChannel(ctx, from, channel); errors.Is(err, errOvertaken) {
			return fmt.Errorf("channel %s: something else is writing to its stream", channel)
		} else if err != nil {
			return fmt.Errorf("channel %s: %w", channel, err)
		}
	}
	if err := from.checkpoint(); err != nil {
		return err
	}
	err := from.dir.Each(keysBucket, func(name, v []byte) error {
		channel, key, ok := strings.Cut(string(name), "\x00")
		if !ok || len(v) < entrySize {
			return fmt.Errorf("idempotency key %q is damaged", name)
		}
		return j.keepKey(ctx, channel, key, keyedEntry{parseEntry(v), v[entrySize:]})
	})
	if err != nil {
		return err
	}
	if err := j.sync(ctx); err != nil {
		return err
	}
	return copyRecords(ctx, j, j.all(), from.all(), exceptKind)
}

func copyRecords(ctx context.Context, to Records, has, wanted map[string]map[string]Record, exceptKind string) error {
	for _, kind := range []string{exceptKind, floorsKind, growthKind, DeletionsKind, replacementsKind} {
		delete(has, kind)
		delete(wanted, kind)
	}
	for kind, records := range has {
		for name := range records {
			if wanted[kind][name].Revision == 0 {
				if err := to.Delete(ctx, kind, name, AnyRevision); err != nil {
					return err
				}
			}
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(wanted)) {
		for name, r := range wanted[kind] {
			if old := has[kind][name]; old.Revision == 0 || !bytes.Equal(old.Value, r.Value) {
				if _, err := to.Put(ctx, kind, name, r.Value, AnyRevision); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (j *JetStream) importChannel(ctx context.Context, from *Embedded, channel string) error {
	deleted, err := from.deletions(channel)
	if err != nil {
		return err
	}
	head, err := j.resume(ctx, from, channel)
	if err != nil {
		return err
	}
	if from.get(DeletionsKind, channel).Revision != 0 {
		// The frames get new totals, of the sizes that they have now.
		if _, err := j.Put(ctx, DeletionsKind, channel, marshalVersioned(deletionRecord{Deletions: deleted.Deletions}), AnyRevision); err != nil {
			return err
		}
	}
	from.mu.Lock()
	start, last := from.channels[channel].floor, from.channels[channel].head
	from.mu.Unlock()
	for seq := max(head.last()+1, start.needed); seq <= last.last(); seq = head.last() + 1 {
		frames, err := from.frames(ctx, channel, seq, fetchBytes)
		for i := 0; i < len(frames) && err == nil; i++ {
			head, err = j.importFrame(ctx, channel, frames[i], head)
		}
		if err != nil {
			return fmt.Errorf("document %d: %w", seq, err)
		}
	}
	if start.dropped == 0 {
		return nil
	}
	frames, err := from.frames(ctx, channel, start.dropped+1, 1)
	if err != nil {
		return err
	}
	start.oldest, start.uncounted = frames[0].time, max(0, head.total()-deleted.extent(start, last).Bytes)
	return j.raiseFloor(ctx, channel, start)
}

// importFrame stores a frame whose file is missing as lost.
func (j *JetStream) importFrame(ctx context.Context, channel string, f frame, head label) (label, error) {
	r, err := f.reader()
	if Lost(err) {
		logger.Warnw("a lost document stays lost", "channel", channel, "seq", f.first, "cause", err)
		lost := lostFrame(f.first, f.last())
		lost.time = f.time
		return j.importFrame(ctx, channel, lost, head)
	} else if err != nil {
		return head, err
	}
	defer r.Close()
	c, l := j.channel(channel), label{frameInfo: f.frameInfo, at: head.at + 1, write: newWrite()}
	l.before = head.total()
	content, err := j.upload(ctx, c.stream, &l, r)
	if err == nil {
		err = c.commit(ctx, l.message(l.documentSubject(channel), content), l.write, head.at)
	}
	if err != nil {
		return head, err
	}
	j.learn(c, l)
	return l, nil
}

// resume returns the label after which a channel's import goes on. Unless the
// stream ends with one of the channel's frames, it is made anew. So it is if the
// channel has deletions, which may have changed frames that were copied before.
func (j *JetStream) resume(ctx context.Context, from *Embedded, channel string) (label, error) {
	name := logStream(channel)
	head, err := j.refresh(ctx, j.channelOf(name))
	if err != nil {
		return label{}, err
	}
	if frames, err := from.frames(ctx, channel, head.last(), 1); err == nil && from.get(DeletionsKind, channel).Revision == 0 {
		if f := frames[0]; f.first == head.first && f.count == head.count && f.size == head.size && f.time.Equal(head.time) {
			return head, nil
		}
	}
	if j.channelOf(name).handle.Load() != nil {
		err := j.persist(ctx, func(ctx context.Context) error { return j.js.DeleteStream(ctx, name) })
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return label{}, err
		}
		j.mu.Lock()
		delete(j.channels, name)
		j.mu.Unlock()
	}
	if err := j.Delete(ctx, floorsKind, channel, AnyRevision); err != nil {
		return label{}, err
	}
	_, err = j.channelOf(name).create(ctx, j.replicas)
	return label{}, err
}

// Export copies JetStream's documents, keys and records, but for the records of
// one kind, into an empty embedded store. Servers may go on writing: each channel
// comes without a gap, up to at least the head that it had when Export began.
func (j *JetStream) Export(ctx context.Context, to *Embedded, exceptKind string) error {
	channels, err := j.Channels(ctx)
	if err = errors.Join(err, j.FinishDeletions(ctx)); err != nil {
		return err
	}
	for _, channel := range channels {
		if err := j.exportChannel(ctx, to, channel); err != nil {
			return fmt.Errorf("channel %s: %w", channel, err)
		}
	}
	if err := errors.Join(to.checkpoint(), j.sync(ctx)); err != nil {
		return err
	}
	return copyRecords(ctx, to, nil, j.all(), exceptKind)
}

// exportChannel starts again if a deletion overtakes it, so that the frames and the
// record of deletions are of one moment.
func (j *JetStream) exportChannel(ctx context.Context, to *Embedded, channel string) error {
	k := &copier{to: to, channel: channel}
	for {
		revision := j.revisionOf(channel)
		deleted, err := j.deletions(channel)
		if err = errors.Join(err, j.exportFrames(ctx, k)); err != nil {
			return err
		}
		if again, err := j.overtaken(ctx, channel, revision, true); err != nil {
			return err
		} else if !again {
			return errors.Join(k.copyDeletions(ctx, deleted), j.exportKeys(ctx, to, channel))
		}
		if err := k.restart(); err != nil {
			return err
		}
	}
}

func (j *JetStream) exportFrames(ctx context.Context, k *copier) error {
	channel := k.channel
	first, head, err := j.ends(ctx, channel)
	if err != nil || head.at == 0 {
		return err
	}
	start := j.floorOf(channel, first)
	for seq := first.first; seq <= head.last(); {
		frames, err := j.frames(ctx, channel, seq, trimStep)
		for i := 0; i < len(frames) && err == nil; i++ {
			if err = k.add(frames[i]); err == nil {
				seq = frames[i].last() + 1
			}
		}
		if errors.Is(err, ErrGone) {
			if first, head, err = j.ends(ctx, channel); err == nil && first.first > seq {
				// Retention has overtaken the copy, which must then begin later.
				seq, start, err = first.first, j.floorOf(channel, first), k.restart()
			} else if err == nil { // JetStream has lost a message or a piece
				seq, err = seq+1, k.add(lostFrame(seq, seq))
			}
		}
		if err != nil {
			return err
		}
	}
	start.dropped = min(start.dropped, head.last()-1)
	return k.finish(start)
}

// exportKeys copies the keys that are stored apart from their documents.
func (j *JetStream) exportKeys(ctx context.Context, to *Embedded, channel string) error {
	head := to.extent(channel).Head
	for last := uint64(0); ; {
		m, err := j.keys.find(ctx, firstAfter(last, keySubject+escape(channel)+".*"))
		if m == nil {
			return err
		}
		if last = m.at; m.first <= head && j.remembers(m.time) {
			to.mu.Lock()
			to.noteKeys(channel, frame{frameInfo: m.frameInfo, keys: []frameKey{{m.first, m.key, m.sum}}})
			to.mu.Unlock()
		}
	}
}
