package store

import (
	"context"
	"errors"
	"slices"
	"time"
)

// Trim implements Log. Documents are dropped at once. A segment's file goes when
// none of its frames is needed any more.
func (e *Embedded) Trim(ctx context.Context, channel string, keep Retention, now time.Time) error {
	e.forgotten.Store(now.Add(-KeyLifetime).UnixNano())
	e.recent.expire(now)
	deleted, err := e.deletions(channel)
	if err != nil {
		return err
	}
	// A backup holds this lock only while it links files.
	e.deleting.Lock()
	defer e.deleting.Unlock()
	e.mu.Lock()
	c := e.channels[channel]
	if c == nil || c.head.count == 0 {
		e.mu.Unlock()
		return nil
	}
	t := trimming{floor: c.floor, head: c.head, deleted: deleted, keep: keep, now: now}
	e.mu.Unlock()
	if !t.due() {
		return nil
	}
	for more := true; more; {
		_, places, err := e.locate(channel, t.dropped+1)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		more = !slices.ContainsFunc(places, func(p place) bool { return !t.pass(p.frameInfo) })
	}

	e.mu.Lock()
	if t.dropped > c.dropped {
		e.unsaved[c] = true
	}
	// A delta whose base is damaged must not bring back what has been removed.
	t.needed = max(t.needed, c.needed)
	c.floor = t.floor
	c.rollSoon = len(c.segments) > 0 && c.segments[len(c.segments)-1] < c.needed
	e.mu.Unlock()
	e.removeUnneeded(c)
	return nil
}

// removeUnneeded removes the files before a channel's floor. One that cannot be
// removed is met again at the next start.
func (e *Embedded) removeUnneeded(c *channelLog) {
	var paths []string
	e.mu.Lock()
	for len(c.segments) > 1 && c.segments[1] <= c.needed {
		e.indexes.forget(c.name, c.segments[0])
		paths, c.segments = append(paths, segmentPath(c.folder, c.segments[0])), c.segments[1:]
	}
	c.files = slices.DeleteFunc(c.files, func(seq uint64) bool {
		if seq < c.needed {
			paths = append(paths, e.filePath(c.name, seq))
		}
		return seq < c.needed
	})
	e.mu.Unlock()
	if len(paths) == 0 {
		return
	}
	// The floor and the frames' keys should be saved first. On a full disk that may
	// work only afterwards.
	unsaved := e.checkpoint()
	for _, path := range paths {
		if err := remove(path); err != nil {
			logger.Warnw("cannot remove a file that retention has dropped", "error", err)
		}
	}
	if unsaved != nil {
		e.saveSoon.Raise()
	}
}
