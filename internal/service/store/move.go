package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
	bolt "go.etcd.io/bbolt"
)

// all returns every record, by kind and name.
func (s *shelf) all() map[string]map[string]Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := map[string]map[string]Record{}
	for kind, records := range s.kinds {
		all[kind] = maps.Clone(records)
	}
	return all
}

// Empty reports whether the store has no document and no record.
func (e *Embedded) Empty() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.extents) == 0 && len(e.all()) == 0
}

// Import makes JetStream's documents, keys and records those of an embedded
// store, with the same numbers and times, but leaves the records of one kind as
// they are. Nothing else may be using either store. After an interruption it
// carries on, even if the embedded store has been used in between.
func (j *JetStream) Import(ctx context.Context, from *Embedded, exceptKind string) error {
	channels, _ := from.Channels(ctx)
	for _, channel := range channels {
		if err := j.importChannel(ctx, from, channel); err != nil {
			return fmt.Errorf("channel %s: %w", channel, err)
		}
	}
	err := from.db.View(func(tx *bolt.Tx) error {
		keys := tx.Bucket([]byte(keysBucket))
		if keys == nil {
			return nil
		}
		return keys.ForEach(func(name, v []byte) error {
			channel, key, ok := strings.Cut(string(name), "\x00")
			if !ok || len(v) < entrySize {
				return fmt.Errorf("idempotency key %q is damaged", name)
			}
			return j.keepKey(ctx, channel, label{Entry: parseEntry(v), write: newWrite(), key: key, sum: v[entrySize:]})
		})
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
	delete(has, exceptKind)
	delete(wanted, exceptKind)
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
	head, err := j.resume(ctx, from, channel)
	for c := j.channel(channel); err == nil && head.Seq < from.extent(channel).Head; {
		var l label
		if l, err = j.importDocument(ctx, from, channel, head); err == nil {
			j.learn(c, l)
			head = l
		}
	}
	if errors.Is(err, errOvertaken) {
		return errors.New("something else is writing to its stream")
	}
	return err
}

func (j *JetStream) importDocument(ctx context.Context, from *Embedded, channel string, head label) (label, error) {
	r, entry, err := from.Open(ctx, channel, head.Seq+1)
	if err != nil {
		return label{}, fmt.Errorf("document %d: %w", head.Seq+1, err)
	}
	defer r.Close()
	c, l := j.channel(channel), label{Entry: entry, write: newWrite(), total: head.total + entry.Size}
	content, err := j.upload(ctx, c.stream, &l, r)
	if err != nil {
		return label{}, fmt.Errorf("document %d: %w", entry.Seq, err)
	}
	return l, c.commit(ctx, l.message(l.documentSubject(channel), content), l.write, head.Seq)
}

// resume returns the label after which a channel's import goes on. Unless the
// stream ends with one of the channel's documents, it is made anew.
func (j *JetStream) resume(ctx context.Context, from *Embedded, channel string) (label, error) {
	name := logStream(channel)
	head, err := j.refresh(ctx, j.channelOf(name))
	if err != nil {
		return label{}, err
	}
	if r, entry, err := from.Open(ctx, channel, head.Seq); err == nil {
		if r.Close(); entry.Time.Equal(head.Time) && entry.Size == head.Size {
			return head, nil
		}
	}
	if j.channelOf(name).handle.Load() != nil {
		err := persist(ctx, func(ctx context.Context) error { return j.js.DeleteStream(ctx, name) })
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return label{}, err
		}
		j.mu.Lock()
		delete(j.channels, name)
		j.mu.Unlock()
	}
	c, config, dropped := j.channelOf(name), streamConfig(name, j.replicas), from.extent(channel).Dropped
	if dropped > 0 {
		config.FirstSeq = dropped + 1
	}
	info, err := c.create(ctx, config)
	if err == nil && info.State.LastSeq != dropped {
		err = j.skipTo(ctx, c, channel, dropped)
	}
	return label{Entry: Entry{Seq: dropped}}, err
}

// skipTo is for NATS before 2.10, which ignores FirstSeq: it uses the numbers up.
func (j *JetStream) skipTo(ctx context.Context, c *jsChannel, channel string, last uint64) error {
	const window = 256
	filler := label{write: newWrite()}
	for seq := uint64(1); seq <= last; seq++ {
		m := filler.message(filler.documentSubject(channel), nil)
		if seq%window != 0 && seq != last {
			if err := j.conn.PublishMsg(m); err != nil {
				return err
			}
		} else if ack, err := j.js.PublishMsg(ctx, m); err != nil {
			return err
		} else if ack.Sequence != seq {
			return fmt.Errorf("NATS stored message %d as %d", seq, ack.Sequence)
		}
	}
	return c.purge(ctx, jetstream.WithPurgeSequence(last+1))
}

// Export copies JetStream's documents, keys and records, but for the records of
// one kind, into an empty embedded store. Servers may go on writing: each channel
// comes without a gap, up to at least the head that it had when Export began.
func (j *JetStream) Export(ctx context.Context, to *Embedded, exceptKind string) error {
	channels, err := j.Channels(ctx)
	if err != nil {
		return err
	}
	for _, channel := range channels {
		if err := j.exportChannel(ctx, to, channel); err != nil {
			return fmt.Errorf("channel %s: %w", channel, err)
		}
	}
	if err := j.sync(ctx); err != nil {
		return err
	}
	return copyRecords(ctx, to, nil, j.all(), exceptKind)
}

func (j *JetStream) exportChannel(ctx context.Context, to *Embedded, channel string) error {
	x, err := j.Extent(ctx, channel)
	for seq := x.Dropped + 1; err == nil && seq <= x.Head; seq++ {
		if err = j.exportDocument(ctx, to, channel, seq); errors.Is(err, ErrGone) {
			// Retention has overtaken the copy, which must then begin later.
			if x, err = j.Extent(ctx, channel); err == nil && x.Dropped < seq {
				err = fmt.Errorf("document %d: %w", seq, ErrGone)
			} else if err == nil {
				seq, err = x.Dropped, to.forgetDocuments(channel)
			}
		}
	}
	for last := uint64(0); err == nil; {
		var m *message
		if m, err = j.keys.find(ctx, firstAfter(last, keySubject+escape(channel)+".*")); m == nil {
			break
		}
		if last = m.at; m.Seq <= x.Head && j.remembers(m.label) {
			a := appending{record: record{Entry: m.Entry}, channel: channel, key: m.key, sum: m.sum}
			err = to.write(func(b buckets, _ map[string]Extent) error { return a.putKey(b) })
		}
	}
	return err
}

func (j *JetStream) exportDocument(ctx context.Context, to *Embedded, channel string, seq uint64) error {
	c := j.channel(channel)
	m, err := j.document(ctx, c, seq)
	if err != nil {
		return err
	}
	s := spool{dir: to.files}
	_, err = io.Copy(&s, j.content(ctx, c.stream, m))
	if err = errors.Join(err, s.finish(false)); err != nil {
		s.discard()
		return err
	}
	a := appending{record: record{Entry: m.Entry, content: s.small}, channel: channel, sum: m.sum}
	if j.remembers(m.label) {
		a.key = m.key
	}
	if s.file != nil {
		a.file = filepath.Base(s.file.Name())
	}
	return to.write(func(b buckets, changed map[string]Extent) error {
		x := to.extent(channel)
		if x.Head == 0 {
			x.Dropped = seq - 1
		}
		changed[channel] = Extent{x.Dropped, seq, x.Bytes + m.Size}
		return a.put(b)
	})
}

func (e *Embedded) write(change func(buckets, map[string]Extent) error) error {
	e.writing.Lock()
	defer e.writing.Unlock()
	return e.update(change)
}

// forgetDocuments empties a channel. Its files go when the store is next opened.
func (e *Embedded) forgetDocuments(channel string) error {
	return e.write(func(b buckets, changed map[string]Extent) error {
		x := e.extent(channel)
		changed[channel] = Extent{}
		for seq := x.Dropped + 1; seq <= x.Head; seq++ {
			r, err := parseRecord(b.documents.Get(documentKey(channel, seq)))
			if err == nil && r.file != "" {
				err = b.files.Delete([]byte(r.file))
			}
			if err = errors.Join(err, b.documents.Delete(documentKey(channel, seq))); err != nil {
				return err
			}
		}
		return nil
	})
}
