package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/base/wake"
)

func (j *JetStream) stage(ctx context.Context, channel string, a *appending) error {
	if a.staged != nil {
		return nil
	}
	r, err := a.twc.reader()
	if err != nil {
		return err
	}
	defer r.Close()
	l := label{frameInfo: frameInfo{size: a.twc.size}, write: newWrite()}
	if _, err := j.upload(ctx, j.channel(channel).stream, &l, r); err != nil {
		return err
	}
	a.staged = &l
	return nil
}

func (j *JetStream) unstage(ctx context.Context, channel string, a *appending) {
	if a.staged != nil {
		j.discard(ctx, j.channel(channel).stream, *a.staged)
	}
}

func (j *JetStream) rest(channel string) { j.channel(channel).encoder.rest() }

// write stores each frame as one message. Each is conditional on the head that was
// known before the keys were looked up, so two servers cannot both find a key unused
// and store it.
func (j *JetStream) write(ctx context.Context, channel string, documents []*appending) error {
	c := j.channel(channel)
	for fresh, progress := false, time.Now(); len(documents) > 0; {
		j.giveWay(ctx, c)
		start := time.Now()
		_, before := j.known(c)
		rest, err := j.writeSome(ctx, c, channel, documents, fresh)
		if err == nil {
			documents, fresh, progress = rest, false, time.Now()
			continue
		}
		c.encoder = encoder{}
		if _, head := j.known(c); head.write != before.write && j.wrote(c, head) {
			progress = time.Now()
		}
		if !errors.Is(err, errOvertaken) {
			return err
		} else if time.Since(progress) > patience {
			return fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		_ = j.conn.Publish(turnSubject+c.name, nil) // without it, only fairness suffers
		wake.Sleep(ctx, rand.N(min(time.Since(start), 10*time.Millisecond)+1))
		fresh = true
	}
	return nil
}

func (j *JetStream) wrote(c *jsChannel, l label) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return l.write == c.own
}

// writeSome returns the documents that admit left for later.
func (j *JetStream) writeSome(ctx context.Context, c *jsChannel, channel string, documents []*appending, fresh bool) (rest []*appending, err error) {
	_, head := j.known(c)
	for _, a := range documents {
		fresh = fresh || a.after != AnyHead && a.after != head.last()
	}
	if fresh || head.at == 0 {
		if head, err = j.refresh(ctx, c); err != nil {
			return nil, err
		}
	}
	if err := j.passFence(ctx, c, head); err != nil {
		return nil, err
	}
	if err := j.findKeys(ctx, channel, documents); err != nil {
		return nil, err
	}
	admitted, rest := admit(documents, head.last())
	if len(admitted) == 0 {
		return rest, nil
	}
	if c.handle.Load() == nil {
		if _, err := c.create(ctx, j.replicas); err != nil {
			return nil, err
		}
	}
	frames, err := c.encoder.encode(admitted, head.frameInfo, j.recent.get(channel, head.last()).Doc, true)
	for i := 0; i < len(frames) && err == nil; i++ {
		if i > 0 {
			j.giveWay(ctx, c)
		}
		head, err = j.store(ctx, c, channel, frames[i], head)
	}
	return rest, err
}

// store commits a frame as the message after head, and returns its label.
func (j *JetStream) store(ctx context.Context, c *jsChannel, channel string, out outgoing, head label) (l label, err error) {
	content := out.payload
	if out.form == formWhole {
		if err = j.stage(ctx, channel, out.documents[0]); err != nil {
			return l, err
		} else if l = *out.documents[0].staged; l.pieces > 0 {
			content = nil
		}
	} else {
		l = label{frameInfo: out.frameInfo, write: newWrite()}
		if content, err = j.upload(ctx, c.stream, &l, bytes.NewReader(content)); err != nil {
			return l, err
		}
	}
	l.frameInfo, l.at = out.frameInfo, head.at+1
	if len(out.keys) > 0 {
		l.key, l.sum = out.keys[0].key, out.keys[0].sum
	}
	j.mu.Lock()
	c.own = l.write
	j.mu.Unlock()
	start := time.Now()
	if err := c.commit(ctx, l.message(l.documentSubject(channel), content), l.write, head.at); err != nil {
		if out.form != formWhole && !errors.Is(err, ErrUnavailable) {
			j.discard(ctx, c.stream, l)
		}
		return l, err
	}
	j.settle(channel, out)
	j.learn(c, l)
	j.mu.Lock()
	defer j.mu.Unlock()
	c.took = time.Since(start)
	return l, nil
}

// giveWay pauses for a server that has just lost a race. One with a queue of
// documents knows the head first, and would otherwise win every time.
func (j *JetStream) giveWay(ctx context.Context, c *jsChannel) {
	for waiting := true; waiting; {
		grown, release := j.grown.next(c.name)
		j.mu.Lock()
		pause := time.Until(c.rival.Add(min(8*c.took+5*time.Millisecond, time.Second)))
		j.mu.Unlock()
		if waiting = pause > 0; waiting {
			select {
			case <-grown:
			case <-time.After(pause):
				waiting = false // a rival that keeps asking and never wins must not stop the channel
			case <-ctx.Done():
				waiting = false
			}
		}
		release()
	}
}

// findKeys marks the documents that repeat a stored key.
func (j *JetStream) findKeys(ctx context.Context, channel string, documents []*appending) error {
	var finding errgroup.Group
	finding.SetLimit(requestsAtOnce)
	for _, a := range documents {
		if a.key != "" && !a.stored && a.repeats == nil {
			finding.Go(func() (err error) {
				a.repeats, err = j.findKey(ctx, channel, a.key)
				return err
			})
		}
	}
	return finding.Wait()
}

// findKey returns nil for a key that is new or forgotten. It looks in the channel
// first, since a key is copied out before its document is dropped.
func (j *JetStream) findKey(ctx context.Context, channel, key string) (*keyedEntry, error) {
	name := escape(channel) + "." + keyToken(key)
	m, err := j.channel(channel).find(ctx, lastOf(logSubjects+name+".>"))
	if m == nil && err == nil {
		m, err = j.keys.find(ctx, lastOf(keySubject+name))
	}
	if m == nil || !j.remembers(m.time) {
		return nil, err
	}
	if deleted, err := j.Deletions(ctx, channel); err != nil || m.first <= deleted.Through {
		return nil, err
	}
	return &keyedEntry{m.entry(m.first), m.sum}, nil
}

func (j *JetStream) remembers(stored time.Time) bool { return stored.UnixNano() >= j.forgotten.Load() }

// keepKey stores a document's key apart from the document.
func (j *JetStream) keepKey(ctx context.Context, channel, key string, k keyedEntry) error {
	l := label{frameInfo: frameInfo{first: k.Seq, count: 1, run: k.Seq, time: k.Time, size: k.Size}, write: newWrite(), key: key, sum: k.sum}
	return j.keys.put(ctx, l.message(keySubject+escape(channel)+"."+keyToken(key), nil))
}
