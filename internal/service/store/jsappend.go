package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// Append implements Log.
func (j *JetStream) Append(ctx context.Context, channel, key string, write func(io.Writer) error) (Entry, error) {
	return j.AppendAfter(ctx, channel, key, AnyHead, write)
}

// AppendAfter implements Log. Nothing is sent until the document is whole, so a
// slow or failing publisher leaves nothing in JetStream.
func (j *JetStream) AppendAfter(ctx context.Context, channel, key string, head uint64, write func(io.Writer) error) (Entry, error) {
	s := newDraft(j.spool)
	defer s.discard()
	err := write(s)
	if failed := s.finish(false); failed != nil {
		return Entry{}, fmt.Errorf("%w: %w", ErrWrite, failed)
	} else if err != nil {
		return Entry{}, err
	}
	l := label{Entry: Entry{Size: s.size}, write: newWrite(), key: key}
	if key != "" {
		l.sum = s.sum()
	}
	entry, err := j.appendSpooled(ctx, channel, l, &s.spool, head)
	switch {
	case errors.Is(err, ErrUnavailable):
		err = fmt.Errorf("the document may or may not be stored: %w", err)
	case err != nil && !errors.Is(err, ErrKeyReused) && !errors.Is(err, ErrHeadMoved):
		err = fmt.Errorf("%w: %w", ErrWrite, err)
	}
	return entry, err
}

func (j *JetStream) appendSpooled(ctx context.Context, channel string, l label, s *spool, after uint64) (Entry, error) {
	c := j.channel(channel)
	var from io.Reader = bytes.NewReader(s.small)
	if s.file != nil {
		f, err := os.Open(s.file.Name())
		if err != nil {
			return Entry{}, err
		}
		defer f.Close()
		from = f
	}
	content, err := j.upload(ctx, c.stream, &l, from)
	if err != nil {
		return Entry{}, err
	}
	stored, err := j.appendUploaded(ctx, channel, l, content, after)
	if stored.write != l.write && !errors.Is(err, ErrUnavailable) {
		j.discard(ctx, c.stream, l)
	}
	return stored.Entry, err
}

// appendUploaded returns the label of the document, or of the earlier one with
// its key. Each attempt is conditional on the head that was known before the key
// was looked up, so two servers cannot both find a key unused and store it.
func (j *JetStream) appendUploaded(ctx context.Context, channel string, l label, content []byte, after uint64) (label, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	c := j.channel(channel)
	if err := c.appending.take(ctx); err != nil {
		return label{}, err
	}
	defer c.appending.give()
	j.giveWay(ctx, c, l.write)
	_, head := j.known(c)
	for fresh := false; ; fresh = true {
		start := time.Now()
		var err error
		if fresh || head.Seq == 0 || after != AnyHead && after != head.Seq {
			if head, err = j.refresh(ctx, c); err != nil {
				return label{}, err
			}
		}
		switch earlier, err := j.findKey(ctx, channel, l.key); {
		case err != nil:
			return label{}, err
		case earlier != nil && !bytes.Equal(earlier.sum, l.sum):
			return label{}, ErrKeyReused
		case earlier != nil:
			return earlier.label, nil
		case after != AnyHead && after != head.Seq:
			return label{}, ErrHeadMoved
		}
		if c.handle.Load() == nil {
			if _, err := c.create(ctx, streamConfig(c.name, j.replicas)); err != nil {
				return label{}, err
			}
		}
		l.Seq, l.total, l.Time = head.Seq+1, head.total+l.Size, time.Now().Round(0)
		if err = c.commit(ctx, l.message(l.documentSubject(channel), content), l.write, head.Seq); err == nil {
			j.learn(c, l)
			j.mu.Lock()
			defer j.mu.Unlock()
			c.took = time.Since(start)
			return l, nil
		} else if !errors.Is(err, errOvertaken) {
			return label{}, err
		}
		_ = j.conn.Publish(turnSubject+c.name, nil) // without it, only fairness suffers
		wake.Sleep(ctx, rand.N(min(time.Since(start), 10*time.Millisecond)+1))
	}
}

// giveWay pauses for a server that has just lost a race. One with a queue of
// documents knows the head first, and would otherwise win every time.
func (j *JetStream) giveWay(ctx context.Context, c *jsChannel, write string) {
	for ctx.Err() == nil {
		grown := j.grown.next(c.name)
		j.mu.Lock()
		pause := time.Until(c.rival.Add(min(8*c.took+5*time.Millisecond, time.Second)))
		if pause <= 0 {
			c.own = write
		}
		j.mu.Unlock()
		if pause <= 0 {
			return
		}
		select {
		case <-grown:
		case <-time.After(pause):
			return // a rival that keeps asking and never wins must not stop the channel
		case <-ctx.Done():
		}
	}
}

// findKey returns the document that was stored with a key, or nil. It looks in
// the channel first, since a key is copied out before its document is dropped.
func (j *JetStream) findKey(ctx context.Context, channel, key string) (*message, error) {
	if key == "" {
		return nil, nil
	}
	name := escape(channel) + "." + keyToken(key)
	m, err := j.channel(channel).find(ctx, lastOf(logSubjects+name+".>"))
	if m == nil && err == nil {
		m, err = j.keys.find(ctx, lastOf(keySubject+name))
	}
	if m == nil || !j.remembers(m.label) {
		return nil, err
	}
	return m, nil
}

func (j *JetStream) remembers(l label) bool { return l.Time.UnixNano() >= j.forgotten.Load() }

// keepKey stores a document's key apart from the document.
func (j *JetStream) keepKey(ctx context.Context, channel string, l label) error {
	kept := label{Entry: l.Entry, write: l.write, key: l.key, sum: l.sum}
	return j.keys.put(ctx, kept.message(keySubject+escape(channel)+"."+keyToken(l.key), nil))
}
