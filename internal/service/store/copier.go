package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"strings"
)

// A copier fills a channel with the frames of another store, in order. Nothing else
// may be writing the channel.
type copier struct {
	to      *Embedded
	channel string
	frames  []outgoing
	bytes   int64
}

// add fails with ErrGone if the other store no longer has all of the content.
func (k *copier) add(f frame) (err error) {
	out := outgoing{frame: f}
	if f.form != formWhole {
		out.payload, err = f.bytes()
	} else {
		out.documents = []*appending{{twc: spool{dir: k.to.files}}}
		twc := &out.documents[0].twc
		if err = spoolPayload(twc, f); err != nil {
			twc.discard()
		}
		out.payload = twc.small
	}
	if err != nil {
		return err
	}
	return k.addReady(out)
}

func spoolPayload(to *spool, f frame) error {
	r, err := f.reader()
	if err != nil {
		return err
	}
	defer r.Close()
	n, err := io.Copy(to, r)
	if err == nil && n != f.size {
		err = fmt.Errorf("%w: document %d has %d bytes in place of %d", ErrGone, f.first, n, f.size)
	}
	return errors.Join(err, to.close())
}

// addReady takes a frame whose file, if it has one, is spooled or in its place.
func (k *copier) addReady(out outgoing) error {
	const perFrame = 200
	k.frames, k.bytes = append(k.frames, out), k.bytes+perFrame+int64(len(out.payload))
	if k.bytes < minSegmentBytes {
		return nil
	}
	return k.flush()
}

func (k *copier) flush() error {
	frames := k.frames
	if k.frames, k.bytes = nil, 0; len(frames) == 0 {
		return nil
	}
	c, _ := k.to.lockChannel(k.channel)
	defer c.writing.Unlock()
	return k.to.store(c, frames)
}

// finish stores the last frames, and sets where the documents start.
func (k *copier) finish(start floor) error {
	err := k.flush()
	k.to.rest(k.channel)
	k.to.mu.Lock()
	defer k.to.mu.Unlock()
	if c := k.to.channel(k.channel); c.head.count > 0 {
		c.floor, k.to.unsaved[c] = start, true
	}
	return err
}

// copyDeletions comes after finish, and erases what the other store had not yet.
func (k *copier) copyDeletions(ctx context.Context, d deletionRecord) error {
	if d.Through == 0 && len(d.Seqs) == 0 {
		return nil
	}
	c, head := k.to.lockChannel(k.channel)
	c.writing.Unlock()
	d.Freed = maps.Clone(d.Freed)
	delete(d.Freed, head.first) // the channel's total comes from that frame itself
	if _, err := k.to.Put(ctx, DeletionsKind, k.channel, marshalVersioned(d), AnyRevision); err != nil {
		return err
	}
	return k.to.finish(ctx, k.channel)
}

// restart empties the channel, so that the copy can begin again at a later frame.
func (k *copier) restart() error {
	k.to.rest(k.channel)
	k.frames, k.bytes = nil, 0
	k.to.mu.Lock()
	defer k.to.mu.Unlock()
	c := k.to.channel(k.channel)
	delete(k.to.channels, k.channel)
	delete(k.to.unsaved, c)
	maps.DeleteFunc(k.to.newKeys, func(name string, _ keyedEntry) bool { return strings.HasPrefix(name, scopedKey(k.channel, "")) })
	for _, seq := range c.files {
		os.Remove(k.to.filePath(k.channel, seq))
	}
	return os.RemoveAll(c.folder)
}
