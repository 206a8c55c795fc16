package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/datadir"
)

// acceptedBucket has the losses that an operator knows of: channel, 0, last: first.
const acceptedBucket = "accepted-losses"

// Findings is the state of the log in a data folder.
type Findings struct {
	Channels int
	Intact   uint64 // documents
	Losses   []Loss
	// Strays are files among the documents that no channel refers to.
	Strays []string
}

// A Loss is consecutive documents that cannot be read.
type Loss struct {
	Channel     string
	First, Last uint64
	Cause       string
	// Accepted is set once Accept has been given the loss.
	Accepted bool
}

func (l Loss) String() string {
	if l.First == l.Last {
		return fmt.Sprintf("channel %s: document %d is lost: %s", l.Channel, l.First, l.Cause)
	}
	return fmt.Sprintf("channel %s: documents %d to %d are lost: %s", l.Channel, l.First, l.Last, l.Cause)
}

func (l Loss) key() string { return scopedKey(l.Channel, string(numbers(l.Last))) }

// Check reads every document of a folder that no log has open, in today's format
// or release 1's, and changes nothing.
func Check(ctx context.Context, dir *datadir.Dir) (Findings, error) {
	c := checker{used: map[string]bool{}}
	old, err := readOldLog(dir)
	if err != nil {
		return Findings{}, err
	}
	if c.Channels = len(old.extents); c.Channels > 0 {
		err = old.eachFrame(func(channel string, f frame, file string) error {
			c.used[filepath.Base(file)] = true
			return errors.Join(ctx.Err(), c.add(channel, f, 0))
		})
	} else {
		err = c.checkSegments(ctx, dir)
	}
	files, unlisted := readFolder(filepath.Join(dir.Path, filesFolder))
	for _, file := range files {
		if upload, _ := filepath.Match(spoolPattern, file.Name()); !upload && !c.used[file.Name()] {
			c.Strays = append(c.Strays, filepath.Join(dir.Path, filesFolder, file.Name()))
		}
	}
	for i, l := range c.Losses {
		first, failed := dir.Get(acceptedBucket, l.key())
		c.Losses[i].Accepted, err = len(first) == 8 && number(first) <= l.First, errors.Join(err, failed)
	}
	return c.Findings, errors.Join(err, unlisted)
}

// Accept records that losses are known. Their files stay until retention drops them.
func Accept(dir *datadir.Dir, losses []Loss) error {
	batch := datadir.Batch{}
	for _, l := range losses {
		batch.Set(acceptedBucket, l.key(), numbers(l.First))
	}
	return dir.Apply(batch)
}

type checker struct {
	Findings
	used map[string]bool // the names of files that belong to a channel
	// intact is the last document of the channel that can be read, as can all those
	// before it in its run. run is the last run whose first frame can be read.
	intact, run uint64
	deleted     Deletions // of the channel
}

func (c *checker) checkSegments(ctx context.Context, dir *datadir.Dir) error {
	e := newEmbedded(dir, logFolder)
	if converted := filepath.Join(dir.Path, newLogFolder); hasEntries(converted) {
		e.folder = converted // a crash came before it was renamed
	}
	defer e.close()
	if err := errors.Join(e.loadChannels(), e.loadRecords()); err != nil {
		return err
	}
	for _, channel := range e.names() {
		log := e.channels[channel]
		deleted, err := e.deletions(channel)
		if err != nil {
			return err
		}
		c.intact, c.run, c.deleted = 0, 0, deleted.Deletions
		if log.head.last() > deleted.Through {
			c.Channels++
		}
		for _, seq := range log.files {
			c.used[filepath.Base(e.filePath(channel, seq))] = seq <= log.head.last()
		}
		for seq := log.needed; seq <= log.head.last(); {
			frames, err := e.frames(ctx, channel, seq, fetchBytes)
			for _, f := range frames {
				seq, err = f.last()+1, errors.Join(err, c.add(channel, f, log.dropped))
			}
			if err = errors.Join(err, ctx.Err()); err != nil {
				return err
			}
		}
	}
	return nil
}

func hasEntries(folder string) bool {
	entries, _ := readFolder(folder)
	return len(entries) > 0
}

// add takes a channel's frames in order. A record's checksum vouches for its
// payload, but a .twc may lie in a file or have come from release 1, and is read.
func (c *checker) add(channel string, f frame, dropped uint64) (err error) {
	switch {
	case f.form == formLost:
		err = errLostFrame
	case f.form == formWhole:
		err = readWhole(f, nil, func(*codec.Block) error { return nil })
	case f.run < f.first && c.run != f.run:
		err = errNeeds(f.run)
	case f.form == formDelta && c.intact+1 != f.first:
		err = errNeeds(c.intact + 1)
	}
	if err != nil && !Lost(err) {
		return fmt.Errorf("channel %s, document %d: %w", channel, f.first, err)
	}
	if err == nil {
		c.intact, c.run = f.last(), f.run
	}
	first := max(f.first, dropped+1)
	switch n := len(c.Losses); {
	case first > f.last():
	case err == nil:
		c.Intact += c.deleted.Remaining(Extent{Dropped: first - 1, Head: f.last()})
	case n > 0 && c.Losses[n-1].Channel == channel && c.Losses[n-1].Last+1 == first && f.form != formWhole:
		c.Losses[n-1].Last = f.last()
	default:
		cause := strings.TrimPrefix(err.Error(), codec.ErrCorrupt.Error()+": ")
		c.Losses = append(c.Losses, Loss{Channel: channel, First: first, Last: f.last(), Cause: cause})
	}
	return nil
}
