package store

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
)

// landmarks is how many labels of recently read messages a channel remembers. A
// reader that goes on from one needs no search.
const landmarks = 16

func (j *JetStream) bounds(ctx context.Context, channel string, seq uint64) (dropped, last uint64, err error) {
	if len(channel) > maxChannelName {
		return 0, 0, nil
	}
	c := j.channel(channel)
	first, head := j.known(c)
	if head.last() < seq {
		head, err = j.refresh(ctx, c)
	}
	return j.floorOf(channel, j.startOf(c, first)).dropped, head.last(), err
}

func (j *JetStream) frames(ctx context.Context, channel string, seq uint64, documents int) ([]frame, error) {
	c := j.channel(channel)
	messages, err := j.messagesFrom(ctx, c, seq, documents)
	frames := make([]frame, len(messages))
	for i, m := range messages {
		frames[i] = j.frameOf(ctx, c, m)
	}
	return frames, err
}

func (j *JetStream) frameOf(ctx context.Context, c *jsChannel, m *message) frame {
	f := frame{frameInfo: m.frameInfo, payload: m.content}
	if m.key != "" {
		f.keys = []frameKey{{m.first, m.key, m.sum}}
	}
	if m.pieces > 0 {
		f.open = func() (io.ReadCloser, error) { return io.NopCloser(j.content(ctx, c.stream, m)), nil }
	}
	return f
}

// messagesFrom returns the message with a document, and fetches side by side those
// after it that the given number of documents will probably need.
func (j *JetStream) messagesFrom(ctx context.Context, c *jsChannel, seq uint64, documents int) ([]*message, error) {
	replaced, err := j.replacementsOf(c.channel)
	if messages := replaced.from(seq); len(messages) > 0 || err != nil {
		return messages, err
	}
	m, err := j.search(ctx, c, seq)
	if err != nil {
		return nil, err
	}
	messages := []*message{m}
	if _, head := j.known(c); head.at > m.at && m.last()-seq+1 < uint64(documents) {
		later := head.at - m.at
		documentsEach, bytesEach := max(1, (head.last()-m.last())/later), max(0, head.total()-m.total())/int64(later)+1
		wanted := (uint64(documents) - (m.last() - seq + 1) + documentsEach - 1) / documentsEach
		n := min(later, wanted, requestsAtOnce, uint64(fetchBytes/bytesEach))
		messages = append(messages, make([]*message, n)...)
		var fetching sync.WaitGroup
		for i := range n {
			fetching.Go(func() {
				// After a failure the caller asks again, and search reports it.
				_ = j.window.run(ctx, min(bytesEach, inlineLimit), func() (err error) {
					messages[i+1], err = c.find(ctx, at(m.at+i+1))
					return err
				})
			})
		}
		fetching.Wait()
	}
	n := 1
	for n < len(messages) && messages[n] != nil && messages[n].first == messages[n-1].last()+1 &&
		messages[n].fence == noFence && !replaced.has(messages[n].first) {
		n++
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	c.landmarks = append(c.landmarks[max(0, len(c.landmarks)-landmarks+1):], messages[n-1].label)
	return messages[:n], nil
}

// A searchRange is where in a stream the message with document seq may be. Each
// label that is seen narrows it.
type searchRange struct {
	seq          uint64
	low, high    uint64
	below, above label // the nearest labels on either side
}

func (r *searchRange) narrow(l label) {
	switch {
	case l.at == 0:
	case l.last() < r.seq:
		r.low = max(r.low, l.at+1)
		if l.at > r.below.at {
			r.below = l
		}
	case l.first > r.seq:
		r.high = min(r.high, l.at-1)
		if r.above.at == 0 || l.at < r.above.at {
			r.above = l
		}
	default:
		r.low, r.high = l.at, l.at
	}
}

// guess takes turns between interpolating, which is quick when messages are alike,
// and halving, which bounds the steps when they are not.
func (r *searchRange) guess(step int) uint64 {
	// Every message but a fence holds a document, so it is most likely no more messages
	// away from a label than it is documents.
	low, high := r.low, r.high
	if r.below.at > 0 {
		high = max(low, min(high, r.below.at+r.seq-r.below.last()))
	}
	if r.above.at > 0 {
		low = min(high, max(low, r.above.at-min(r.above.at, r.above.first-r.seq)))
	}
	if step%2 == 1 || r.above.first <= r.below.last() {
		return low + (high-low)/2
	}
	share := float64(r.seq-r.below.last()) / float64(r.above.first-r.below.last())
	return min(max(r.below.at+uint64(share*float64(r.above.at-r.below.at)+0.5), low), high)
}

// search fails with ErrGone only on evidence, since subscribers are then told that
// they have missed the document: a deposed leader may lack one that exists.
func (j *JetStream) search(ctx context.Context, c *jsChannel, seq uint64) (*message, error) {
	j.mu.Lock()
	r := searchRange{seq: seq, low: max(1, c.first.at), high: c.head.at}
	known := slices.Concat([]label{c.first, c.head}, c.landmarks)
	j.mu.Unlock()
	for _, l := range known {
		r.narrow(l)
	}
	for step := 0; r.low <= r.high; step++ {
		guess := r.guess(step)
		var m *message
		err := j.persist(ctx, func(ctx context.Context) (err error) {
			if m, err = c.findOnce(ctx, firstAfter(guess-1, ">")); m == nil && err == nil {
				if deleted, _ := j.Deletions(ctx, c.channel); deleted.Has(seq) {
					return ErrDeleted
				}
				return errNotYet // the head, at least, exists unless the channel was deleted
			}
			return err
		})
		switch {
		case err != nil:
			return nil, err
		case !m.valid() && m.fence == noFence:
			return nil, fmt.Errorf("message %d of stream %s holds no document", m.at, c.name)
		case m.first <= seq && seq <= m.last():
			return m, nil
		case m.first > seq:
			r.high = guess - 1 // there is no message from guess up to m
		default:
			r.low = guess + 1
		}
		r.narrow(m.label)
	}
	return nil, ErrGone
}
