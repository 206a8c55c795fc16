package store

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// floorsKind is the kind of the records that say, by channel, where the documents
	// start within the stream's first run: dropped, uncounted, and the oldest's time.
	floorsKind = "floors"
	// trimStep is how many documents one purge drops at most.
	trimStep = 4096
)

// floorOf is given the stream's first message, or the zero label.
func (j *JetStream) floorOf(channel string, first label) (start floor) {
	if first.at > 0 {
		start = floorAt(first.frameInfo)
	}
	if v := j.get(floorsKind, channel).Value; len(v) == 24 && number(v) > start.dropped {
		start.dropped, start.uncounted, start.oldest = number(v), int64(number(v[8:])), time.Unix(0, int64(number(v[16:])))
	}
	return start
}

// raiseFloor leaves a floor that another server has raised further.
func (j *JetStream) raiseFloor(ctx context.Context, channel string, to floor) error {
	for {
		r := j.get(floorsKind, channel)
		if len(r.Value) >= 8 && number(r.Value) >= to.dropped {
			return nil
		}
		_, err := j.Put(ctx, floorsKind, channel, numbers(to.dropped, uint64(to.uncounted), uint64(to.oldest.UnixNano())), r.Revision)
		if !errors.Is(err, ErrConflict) {
			return err
		}
	}
}

// Trim implements Log. JetStream's own limits would drop the newest document too,
// and know nothing of pieces and deltas. Several servers may trim at once.
func (j *JetStream) Trim(ctx context.Context, channel string, keep Retention, now time.Time) error {
	j.forgotten.Store(now.Add(-KeyLifetime).UnixNano())
	j.recent.expire(now)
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
	first, head, err := j.ends(ctx, channel)
	deleted, damage := j.deletions(channel)
	t := trimming{floor: j.floorOf(channel, first), head: head.frameInfo, deleted: deleted, keep: keep, now: now}
	if err = errors.Join(err, damage); err != nil || !t.due() {
		return false, err
	}
	c := j.channel(channel)
	var passed []label
	var unkept error
	more = true
	// Most calls drop a few documents, so the first fetch is short.
	for seq, fetch := first.first, 2; more && (seq-first.first < trimStep || t.needed == first.first); fetch = min(4*fetch, trimStep) {
		messages, err := j.messagesFrom(ctx, c, seq, fetch)
		if err != nil {
			return false, err
		}
		for _, m := range messages {
			passed, seq = append(passed, m.label), m.last()+1
			if more = t.pass(m.frameInfo); !more {
				break
			}
		}
	}
	// The stream is cut before the first message that is needed, or whose key cannot
	// be kept: JetStream may be full, and dropping the earlier ones makes room.
	n := 0
	for ; passed[n].first < t.needed; n++ {
		if l := passed[n]; l.key != "" && j.remembers(l.time) {
			if unkept = j.keepKey(ctx, channel, l.key, keyedEntry{l.entry(l.first), l.sum}); unkept != nil {
				break
			}
		}
	}
	for n > 0 && passed[n].run != passed[n].first {
		n--
	}
	if n > 0 {
		if err := c.purge(ctx, jetstream.WithPurgeSequence(passed[n].at)); err != nil {
			return false, err
		}
		if err := j.dropReplacements(ctx, channel, passed[n].first); err != nil {
			return false, err
		}
		for _, l := range passed[:n] {
			j.discard(ctx, c.stream, l)
		}
		j.learnFirst(c, passed[n])
	}
	if !more && unkept == nil && t.dropped >= passed[n].first {
		return false, j.raiseFloor(ctx, channel, t.floor)
	}
	return more && unkept == nil && n > 0, unkept
}
