package store

import (
	"context"
	"os"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// Retention frees the disk a segment at a time, so a segment is closed at a quarter
// of its channel's bytes, within these bounds.
const minSegmentBytes, maxSegmentBytes = 1 << 20, 8 << 20

func (e *Embedded) stage(_ context.Context, _ string, a *appending) error {
	if a.staged != nil || a.twc.file == nil {
		return nil
	}
	a.staged = &label{}
	return a.twc.sync()
}

// unstage has nothing to do: the file goes with its spool.
func (e *Embedded) unstage(context.Context, string, *appending) {}

// lockChannel returns a channel and its head. The caller must unlock its writing.
func (e *Embedded) lockChannel(channel string) (*channelLog, frameInfo) {
	e.mu.Lock()
	c := e.channel(channel)
	e.mu.Unlock()
	c.writing.Lock()
	return c, c.head // which only the holder of that lock changes
}

func (e *Embedded) rest(channel string) {
	c, _ := e.lockChannel(channel)
	defer c.writing.Unlock()
	c.tail.rest()
	c.encoder.rest()
}

func (e *Embedded) write(_ context.Context, channel string, documents []*appending) (err error) {
	c, _ := e.lockChannel(channel)
	defer c.writing.Unlock()
	for len(documents) > 0 {
		for _, a := range documents {
			if a.key != "" && a.repeats == nil {
				if a.repeats, err = e.findKey(channel, a.key); err != nil {
					return err
				}
			}
		}
		head := c.head
		var admitted []*appending
		if admitted, documents = admit(documents, head.last()); len(admitted) == 0 {
			continue
		}
		frames, err := c.encoder.encode(admitted, head, e.recent.get(channel, head.last()).Doc, false)
		if err == nil {
			err = e.store(c, frames)
		}
		if err != nil {
			c.encoder = encoder{}
			return err
		}
	}
	return nil
}

// store makes frames durable with one sync, and then shows them to readers.
func (e *Embedded) store(c *channelLog, frames []outgoing) error {
	files, err := e.placeFiles(c.name, frames)
	if err == nil {
		err = e.prepareTail(c, frames[0].first)
	}
	if err == nil {
		for _, out := range frames {
			c.tail.add(out.frame, out.inFile())
		}
		err = c.tail.flush(frames[len(frames)-1].last())
	}
	if err != nil {
		for _, seq := range files {
			os.Remove(e.filePath(c.name, seq))
		}
		return err
	}
	for _, out := range frames {
		e.settle(c.name, out)
	}
	e.mu.Lock()
	for _, out := range frames {
		e.noteKeys(c.name, out.frame)
	}
	c.head, c.end, c.files = frames[len(frames)-1].frameInfo, c.tail.end, append(c.files, files...)
	e.unsaved[c] = true
	e.mu.Unlock()
	e.grown.raise(c.name)
	return nil
}

func (out outgoing) inFile() bool { return out.form == formWhole && out.size > inlineLimit }

// placeFiles gives the spooled files of large documents their lasting names.
func (e *Embedded) placeFiles(channel string, frames []outgoing) (placed []uint64, err error) {
	for _, out := range frames {
		if !out.inFile() || len(out.documents) == 0 {
			continue
		}
		a := out.documents[0]
		if err := e.stage(e.ctx, channel, a); err != nil {
			return placed, err
		} else if err := os.Rename(a.twc.file.Name(), e.filePath(channel, out.first)); err != nil {
			return placed, err
		}
		placed = append(placed, out.first)
	}
	if len(placed) > 0 {
		err = datadir.Sync(e.files)
	}
	return placed, err
}

// prepareTail opens the segment that the documents from number next go into.
func (e *Embedded) prepareTail(c *channelLog, next uint64) error {
	e.mu.Lock()
	full := c.rollSoon || c.tail.end >= min(max(c.extent(c.head).Bytes/4, minSegmentBytes), maxSegmentBytes)
	e.mu.Unlock()
	if !full && c.tail.first != 0 && c.tail.resume() {
		return nil
	}
	if err := c.tail.start(next); err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if n := len(c.segments); n == 0 || c.segments[n-1] != next {
		c.segments = append(c.segments, next)
	}
	c.end, c.rollSoon = 0, false
	return nil
}
