package store

import (
	"context"
	"errors"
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
	channel string
	encoder encoder // belongs to whoever writes the channel

	// JetStream.mu guards the rest. Labels never change, so these are at worst old.
	first, head label
	landmarks   []label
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
		j.channels[stream] = &jsChannel{stream: j.stream(stream), channel: unescape(strings.TrimPrefix(stream, logStreams))}
	}
	return j.channels[stream]
}

// forgetUnused bounds the memory of names that subscribers have only asked for.
func (j *JetStream) forgetUnused() {
	j.queuing.Lock()
	defer j.queuing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	for name, c := range j.channels {
		written := j.byChannel[c.channel] != nil
		if c.head.at == 0 && c.handle.Load() == nil && !written && time.Since(c.checked) > time.Minute {
			delete(j.channels, name)
			j.grown.raise(name)
		}
	}
}

// learn takes note that a document is stored.
func (j *JetStream) learn(c *jsChannel, l label) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if l.at > c.head.at {
		if c.head = l; l.write != c.own {
			c.rival = time.Time{}
		}
		j.grown.raise(c.name)
	}
}

func (j *JetStream) learnFirst(c *jsChannel, l label) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if l.at > c.first.at {
		c.first = l
	}
}

func (j *JetStream) known(c *jsChannel) (first, head label) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return c.first, c.head
}

// refresh asks for the newest message, which retention never drops. A channel that was
// deleted has none, and its head is then the replacement that was left.
func (j *JetStream) refresh(ctx context.Context, c *jsChannel) (label, error) {
	m, err := c.find(ctx, lastOf(">"))
	if m != nil {
		j.learn(c, m.label)
	} else if err == nil && c.handle.Load() != nil {
		err = j.learnTombstone(ctx, c)
	}
	_, head := j.known(c)
	return head, err
}

func (j *JetStream) learnTombstone(ctx context.Context, c *jsChannel) error {
	if err := j.sync(ctx); err != nil {
		return err
	}
	r, err := j.replacementsOf(c.channel)
	if n := len(r.Frames); n > 0 {
		j.learn(c, r.Frames[n-1].label())
	}
	return err
}

// Wait implements Log. It outlasts any failure of NATS.
func (j *JetStream) Wait(ctx context.Context, channel string, after uint64) error {
	for {
		if done := j.waitOnce(ctx, j.channel(channel), after); done {
			return nil
		} else if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// waitOnce returns after news, or after it has looked whether news was lost.
func (j *JetStream) waitOnce(ctx context.Context, c *jsChannel, after uint64) (done bool) {
	grown, release := j.grown.next(c.name)
	defer release()
	j.mu.Lock()
	head, due := c.head, time.Until(c.checked.Add(recheck))
	if head.last() <= after && due <= 0 {
		c.checked = time.Now()
	}
	j.mu.Unlock()
	if head.last() > after {
		return true
	} else if due <= 0 {
		j.check(ctx, c, head.at)
		return false
	}
	select {
	case <-grown:
	case <-time.After(due):
	case <-ctx.Done():
	}
	return false
}

// check looks for messages of which no news came. When it fails, the next check
// makes up for it.
func (j *JetStream) check(ctx context.Context, c *jsChannel, last uint64) {
	ctx, cancel := context.WithTimeout(ctx, longestAttempt)
	defer cancel()
	if next, _ := c.find(ctx, firstAfter(last, ">")); next != nil {
		j.learn(c, next.label)
		_, _ = j.refresh(ctx, c)
	}
}

// Extent implements Log.
func (j *JetStream) Extent(ctx context.Context, channel string) (Extent, error) {
	first, head, err := j.ends(ctx, channel)
	if err != nil {
		return Extent{}, err
	}
	start := j.floorOf(channel, first)
	start.dropped = min(start.dropped, max(head.last(), 1)-1) // the floor may be newer than the head
	deleted, _ := j.deletions(channel)                        // readers report a damaged record
	return deleted.extent(start, head.frameInfo), nil
}

// ends returns the labels of a channel's first frame and last message, or zero labels.
func (j *JetStream) ends(ctx context.Context, channel string) (first, head label, err error) {
	if len(channel) > maxChannelName {
		return label{}, label{}, nil
	}
	c := j.channel(channel)
	info, err := c.info(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) || err == nil && info.State.LastSeq == 0 {
		return label{}, label{}, nil
	} else if err != nil {
		return label{}, label{}, err
	}
	if first, head = j.known(c); first.at < info.State.FirstSeq {
		m, err := c.find(ctx, firstAfter(info.State.FirstSeq-1, ">"))
		if err == nil {
			err = j.sync(ctx) // the messages before it may have been replaced, and not dropped
		}
		if err != nil {
			return label{}, label{}, err
		} else if m == nil { // the channel was deleted
			head, err = j.refresh(ctx, c)
			if err == nil && info.State.Msgs > 0 && head.at < info.State.LastSeq {
				err = ErrUnavailable
			}
			return j.startOf(c, head), head, err
		}
		j.learnFirst(c, m.label)
		j.learn(c, m.label)
		first, head = j.known(c)
	}
	if head.at < info.State.LastSeq {
		head, err = j.refresh(ctx, c)
	}
	return j.startOf(c, first), head, err
}

// startOf returns a channel's first frame, given its stream's first message.
func (j *JetStream) startOf(c *jsChannel, first label) label {
	r, _ := j.replacementsOf(c.channel) // readers report a damaged record
	return r.start(first)
}

// Channels implements Log.
func (j *JetStream) Channels(ctx context.Context) (names []string, err error) {
	err = j.persist(ctx, func(ctx context.Context) error {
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
