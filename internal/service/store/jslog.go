package store

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// maxChannelName keeps a stream's name within what JetStream allows.
const maxChannelName = 64

// A jsChannel is what this process knows of a channel's stream.
type jsChannel struct {
	*stream
	appending turn

	// JetStream.mu guards the rest. Labels never change, so these are at worst old.
	first, head label
	checked     time.Time // when a waiter last asked for the head
	// rival is when another server lost a race to append; zero once a document
	// other than own has come.
	rival time.Time
	own   string        // the write of this server's last append
	took  time.Duration // and how long that took
}

func logStream(channel string) string { return logStreams + escape(channel) }

func (j *JetStream) channel(name string) *jsChannel { return j.channelOf(logStream(name)) }

func (j *JetStream) channelOf(stream string) *jsChannel {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.channels[stream] == nil {
		j.channels[stream] = &jsChannel{stream: j.stream(stream), appending: make(turn, 1)}
	}
	return j.channels[stream]
}

// forgetUnused bounds the memory of names that subscribers have only asked for.
func (j *JetStream) forgetUnused() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for name, c := range j.channels {
		if c.head.Seq == 0 && c.handle.Load() == nil && len(c.appending) == 0 && time.Since(c.checked) > time.Minute {
			delete(j.channels, name)
			j.grown.raise(name)
		}
	}
}

// learn takes note that a document is stored.
func (j *JetStream) learn(c *jsChannel, l label) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if l.Seq > c.head.Seq {
		if c.head = l; l.write != c.own {
			c.rival = time.Time{}
		}
		j.grown.raise(c.name)
	}
}

func (j *JetStream) known(c *jsChannel) (first, head label) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return c.first, c.head
}

// refresh asks for the newest document, which retention never drops.
func (j *JetStream) refresh(ctx context.Context, c *jsChannel) (label, error) {
	m, err := c.find(ctx, lastOf(">"))
	if m != nil {
		j.learn(c, m.label)
	}
	_, head := j.known(c)
	return head, err
}

// Open implements Log.
func (j *JetStream) Open(ctx context.Context, channel string, seq uint64) (io.ReadCloser, Entry, error) {
	if seq == 0 || len(channel) > maxChannelName {
		return nil, Entry{}, ErrGone
	}
	m, err := j.document(ctx, j.channel(channel), seq)
	if err != nil {
		return nil, Entry{}, err
	}
	return io.NopCloser(j.content(ctx, j.channel(channel).stream, m)), m.Entry, nil
}

// document fails with ErrGone only on evidence, since subscribers are then told
// that they have missed it: a deposed leader may lack a document that exists.
func (j *JetStream) document(ctx context.Context, c *jsChannel, seq uint64) (m *message, err error) {
	_, head := j.known(c)
	err = persist(ctx, func(ctx context.Context) (err error) {
		if m, err = c.findOnce(ctx, at(seq)); err != nil || m != nil {
			return err
		}
		switch later, err := c.findOnce(ctx, firstAfter(seq-1, ">")); {
		case err != nil:
			return err
		case later == nil && seq <= head.Seq || later != nil && later.at == seq:
			return errNotYet
		}
		return ErrGone
	})
	return m, err
}

// Wait implements Log. It outlasts any failure of NATS.
func (j *JetStream) Wait(ctx context.Context, channel string, after uint64) error {
	for {
		c := j.channel(channel)
		grown := j.grown.next(c.name)
		j.mu.Lock()
		head, due := c.head.Seq, time.Until(c.checked.Add(recheck))
		if head <= after && due <= 0 {
			c.checked = time.Now()
		}
		j.mu.Unlock()
		if head > after {
			return nil
		} else if due <= 0 {
			j.check(ctx, c, head)
			continue
		}
		select {
		case <-grown:
		case <-time.After(due):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// check looks for documents of which no news came. When it fails, the next
// check makes up for it.
func (j *JetStream) check(ctx context.Context, c *jsChannel, head uint64) {
	ctx, cancel := context.WithTimeout(ctx, longestAttempt)
	defer cancel()
	if next, _ := c.find(ctx, firstAfter(head, ">")); next != nil {
		j.learn(c, next.label)
		_, _ = j.refresh(ctx, c)
	}
}

// Extent implements Log.
func (j *JetStream) Extent(ctx context.Context, channel string) (Extent, error) {
	if len(channel) > maxChannelName {
		return Extent{}, nil
	}
	c := j.channel(channel)
	info, err := c.info(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) || err == nil && info.State.Msgs == 0 {
		return Extent{}, nil
	} else if err != nil {
		return Extent{}, err
	}
	first, head := j.known(c)
	if first.Seq < info.State.FirstSeq {
		m, err := c.find(ctx, firstAfter(info.State.FirstSeq-1, ">"))
		if m == nil {
			return Extent{}, errors.Join(err, ErrUnavailable)
		}
		j.mu.Lock()
		first, c.first = m.label, m.label
		j.mu.Unlock()
	}
	if head.Seq < max(first.Seq, info.State.LastSeq) {
		if head, err = j.refresh(ctx, c); err != nil {
			return Extent{}, err
		}
	}
	return Extent{first.Seq - 1, head.Seq, head.total - first.total + first.Size}, nil
}

// Channels implements Log.
func (j *JetStream) Channels(ctx context.Context) (names []string, err error) {
	err = persist(ctx, func(ctx context.Context) error {
		names = nil
		streams := j.js.StreamNames(ctx, jetstream.WithStreamListSubject(logSubjects+">"))
		for name := range streams.Name() {
			if token, ok := strings.CutPrefix(name, logStreams); ok {
				names = append(names, unescape(token))
			}
		}
		return streams.Err()
	})
	slices.Sort(names)
	return names, err
}

// Trim implements Log. JetStream's own limits would drop the newest document
// too, and know nothing of pieces. Several servers may trim at once.
func (j *JetStream) Trim(ctx context.Context, channel string, keep Retention, now time.Time) error {
	j.forgotten.Store(now.Add(-KeyLifetime).UnixNano())
	for more := keep != (Retention{}); more; {
		var err error
		if more, err = j.trimSome(ctx, channel, keep, now); errors.Is(err, ErrGone) {
			return nil // another server is at it
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (j *JetStream) trimSome(ctx context.Context, channel string, keep Retention, now time.Time) (more bool, err error) {
	x, err := j.Extent(ctx, channel)
	if err != nil {
		return false, err
	}
	c := j.channel(channel)
	var drop []label
	var unkept error
	for oldest, _ := j.known(c); x.Dropped+1 < x.Head && len(drop) < trimStep; {
		if oldest.Seq != x.Dropped+1 {
			m, err := j.document(ctx, c, x.Dropped+1)
			if err != nil {
				return false, err
			}
			oldest = m.label
		}
		if !keep.exceeded(x, now.Sub(oldest.Time)) {
			break
		}
		if oldest.key != "" && j.remembers(oldest) {
			if unkept = j.keepKey(ctx, channel, oldest); unkept != nil {
				break // JetStream may be full, and dropping the earlier ones makes room
			}
		}
		drop = append(drop, oldest)
		x.Dropped++
		x.Bytes -= oldest.Size
	}
	if len(drop) == 0 {
		return false, unkept
	}
	if err := c.purge(ctx, jetstream.WithPurgeSequence(x.Dropped+1)); err != nil {
		return false, err
	}
	for _, l := range drop {
		j.discard(ctx, c.stream, l)
	}
	return len(drop) == trimStep, unkept
}
