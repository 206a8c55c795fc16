package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// A fence is a message that holds no document. Every append names the message that it
// must follow, so each writer meets the fence, and starts a new run.
type fenceKind byte

const (
	noFence fenceKind = iota
	// runFence comes before a document is deleted.
	runFence
	// closingFence comes before the channel is. Writers wait until it has been purged
	// along with the rest, since NATS removes a file only once all in it has gone.
	closingFence
)

// closingPatience is how long writers wait for a server that may have died.
const closingPatience = 10 * time.Second

func (j *JetStream) held(ctx context.Context, channel string) (first, head uint64, err error) {
	start, end, err := j.ends(ctx, channel)
	return start.first, end.last(), err
}

func (j *JetStream) fence(ctx context.Context, channel string, closing bool) (label, error) {
	c, kind := j.channel(channel), runFence
	if closing {
		kind = closingFence
	}
	for start := time.Now(); ; wake.Sleep(ctx, rand.N(5*time.Millisecond)) {
		head, err := j.refresh(ctx, c)
		if err != nil {
			return label{}, err
		}
		next := head.last() + 1
		l := label{frameInfo: frameInfo{first: next, run: next, time: time.Now(), before: head.total()}, at: head.at + 1, write: newWrite(), fence: kind}
		err = c.commit(ctx, l.message(logSubjects+escape(channel)+".-.fence", nil), l.write, head.at)
		switch {
		case err == nil:
			j.learn(c, l)
			return l, nil
		case !errors.Is(err, errOvertaken):
			return label{}, err
		case time.Since(start) > patience:
			return label{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		// Busy writers are asked to pause, this server's own too.
		_ = j.conn.Publish(turnSubject+c.name, nil)
		j.noteRival(c)
	}
}

// passFence is for a writer whose head may be a fence.
func (j *JetStream) passFence(ctx context.Context, c *jsChannel, head label) error {
	if head.fence != noFence || head.form == formDeleted {
		c.encoder = encoder{}
	}
	for start := time.Now(); head.fence == closingFence && time.Since(start) < closingPatience; wake.Sleep(ctx, 20*time.Millisecond) {
		if m, err := c.find(ctx, at(head.at)); m == nil {
			return err
		}
	}
	return nil
}

// eraseDocument stores all the replacements with one write of their record, and only
// then erases the originals.
func (j *JetStream) eraseDocument(ctx context.Context, channel string, seq uint64) (freed map[uint64]int64, err error) {
	c := j.channel(channel)
	if _, err := j.refresh(ctx, c); err != nil {
		return nil, err
	}
	var uploaded []location
	err = updateVersioned(ctx, j, replacementsKind, channel, func(r *replacements) error {
		r.Unerased = append(r.Unerased, uploaded...) // by a try that another server overtook
		uploaded, freed = nil, map[uint64]int64{}
		originals, err := j.dependants(ctx, c, seq)
		if err != nil {
			return err
		}
		coder := recoder{decoder: decoder{reader: &j.reader, ctx: ctx, channel: channel}, deleted: seq, spools: j.spools}
		defer coder.close()
		for _, m := range originals {
			l, err := j.uploadRecoded(ctx, c, &coder, m)
			if err != nil {
				return err
			}
			r.put(l)
			r.Unerased, uploaded = append(r.Unerased, m.location()), append(uploaded, location{Write: l.write, Pieces: l.pieces})
			freed[m.first] = m.size - l.size
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return freed, j.eraseReplaced(ctx, c)
}

// dependants returns the frames that hold a document or come after it in its run.
func (j *JetStream) dependants(ctx context.Context, c *jsChannel, seq uint64) (found []*message, err error) {
	_, head := j.known(c)
	for next, last := seq, min(head.last(), seq+maxRunDocuments-1); next <= last; {
		messages, err := j.messagesFrom(ctx, c, next, int(last-next+1))
		if errors.Is(err, ErrGone) {
			next++
			continue
		} else if err != nil {
			return nil, err
		}
		for _, m := range messages {
			if !m.dependsOn(seq) {
				return found, nil
			}
			found, next = append(found, m), m.last()+1
		}
	}
	return found, nil
}

// uploadRecoded returns the label of a message's replacement.
func (j *JetStream) uploadRecoded(ctx context.Context, c *jsChannel, coder *recoder, m *message) (label, error) {
	// A key must outlive its message, or a publisher's retry would bring the document back.
	if m.key != "" && j.remembers(m.time) {
		if err := j.keepKey(ctx, c.channel, m.key, keyedEntry{m.entry(m.first), m.sum}); err != nil {
			return label{}, err
		}
	}
	out, err := coder.recode(j.frameOf(ctx, c, m))
	if err != nil {
		return label{}, err
	}
	content, err := out.reader()
	if err != nil {
		return label{}, err
	}
	defer content.Close()
	l := label{frameInfo: out.frameInfo, at: m.at, write: newWrite()}
	err = j.uploadPieces(ctx, c.stream, &l, content)
	return l, err
}

// eraseReplaced erases what a channel's record lists as unerased.
func (j *JetStream) eraseReplaced(ctx context.Context, c *jsChannel) error {
	r, err := j.replacementsOf(c.channel)
	if err != nil || len(r.Unerased) == 0 {
		return err
	}
	for _, old := range r.Unerased {
		// The message goes first: a reader that then misses a piece knows why.
		if old.Message > 0 {
			err = c.erase(ctx, at(old.Message))
		}
		if err == nil && old.Pieces > 0 {
			err = j.pieces.erase(ctx, lastOf(piecesOf(c.name, old.Write)+"*"))
		}
		if err != nil {
			return err
		}
	}
	return updateVersioned(ctx, j, replacementsKind, c.channel, func(now *replacements) error {
		now.Unerased = slices.DeleteFunc(now.Unerased, func(l location) bool { return slices.Contains(r.Unerased, l) })
		return nil
	})
}

// eraseChannel purges the stream up to a number, which is safe however late the request
// arrives. The pieces share their stream with other channels, and are erased one by one.
func (j *JetStream) eraseChannel(ctx context.Context, channel string, d deletionRecord) error {
	c := j.channel(channel)
	inPieces, err := j.piecesUpTo(ctx, c, d.Message)
	if err != nil {
		return err
	}
	err = updateVersioned(ctx, j, replacementsKind, channel, func(r *replacements) error {
		later, _ := r.index(d.Through + 1)
		for _, f := range r.Frames[:later] {
			r.Unerased = append(r.Unerased, location{Write: f.Write, Pieces: f.Pieces})
		}
		r.Frames, r.Unerased = r.Frames[later:], append(r.Unerased, inPieces...)
		r.put(label{frameInfo: d.tombstone(), at: d.Message})
		return nil
	})
	if err == nil {
		err = c.purge(ctx, jetstream.WithPurgeSequence(d.Message+1))
	}
	if err != nil {
		return err
	}
	return j.eraseReplaced(ctx, c)
}

// piecesUpTo names the pieces of a stream's messages up to a number.
func (j *JetStream) piecesUpTo(ctx context.Context, c *jsChannel, last uint64) (found []location, err error) {
	for after := uint64(0); ; {
		m, err := c.find(ctx, firstAfter(after, logSubjects+"*.*.pieces.*"))
		if m == nil || m.at > last {
			return found, err
		}
		found, after = append(found, location{Write: m.write, Pieces: m.pieces}), m.at
	}
}

// erase has NATS overwrite what a lookup finds, until it finds nothing.
func (s *stream) erase(ctx context.Context, look lookup) error {
	var failed uint64
	var failure error
	for {
		m, err := s.find(ctx, look)
		if m == nil {
			return err
		} else if m.at == failed {
			return failure
		}
		failure = s.persist(ctx, func(ctx context.Context) error {
			return s.once(ctx, func(handle jetstream.Stream) error { return handle.SecureDeleteMsg(ctx, m.at) })
		})
		if failure != nil {
			failed = m.at // no failure after all if another server has erased it first
		}
	}
}
