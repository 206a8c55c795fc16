package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// loadChannels reads where each channel stands, and changes no file.
func (e *Embedded) loadChannels() error {
	err := e.dir.Each(checkpointsBucket, func(name, v []byte) error {
		if len(v) != checkpointSize {
			return fmt.Errorf("the extent of channel %q is damaged", name)
		}
		e.channel(string(name)).restore(v)
		return nil
	})
	folders, unlisted := readFolder(e.folder)
	files, unlistedFiles := readFolder(e.files)
	if err = errors.Join(err, unlisted, unlistedFiles); err != nil {
		return err
	}
	for _, folder := range folders {
		if name := unescape(folder.Name()); folder.IsDir() && escape(name) == folder.Name() {
			if err := e.loadChannel(e.channel(name)); err != nil {
				return err
			}
		}
	}
	for _, file := range files {
		if channel, seq, ok := parseFileName(file.Name()); ok && e.channels[channel] != nil {
			e.channels[channel].files = append(e.channels[channel].files, seq)
		}
	}
	return nil
}

// readFolder takes a missing folder for an empty one.
func readFolder(path string) ([]fs.DirEntry, error) {
	entries, err := os.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

func parseFileName(name string) (channel string, seq uint64, ok bool) {
	parts := strings.Split(name, ".")
	if len(parts) != 3 || parts[2] != "twc" {
		return "", 0, false
	}
	seq, err := strconv.ParseUint(parts[1], 10, 63)
	return unescape(parts[0]), seq, err == nil
}

// loadChannel reads the last segment, and any others that go past the checkpoint.
func (e *Embedded) loadChannel(c *channelLog) error {
	entries, err := os.ReadDir(c.folder) // sorted, as the names have one length
	if err != nil {
		return err
	}
	for _, entry := range entries {
		digits, isSegment := strings.CutSuffix(entry.Name(), segmentSuffix)
		if first, err := strconv.ParseUint(digits, 10, 63); isSegment && err == nil && first > 0 && len(digits) == 20 {
			c.segments = append(c.segments, first)
		}
	}
	saved := c.extent(c.head).Head
	acknowledged := max(saved, notedHead(c.folder))
	for i, first := range c.segments {
		// A segment is started only when all before it has been acknowledged.
		acknowledged = max(acknowledged, first-1)
		if limit := c.limit(i); limit > saved+1 {
			if err := e.loadSegment(c, first, limit, saved); err != nil {
				return err
			}
		}
	}
	if c.extent(c.head).Head < acknowledged {
		c.head = lostHead(acknowledged, c.head.total())
	}
	if c.head.count > 0 && c.head.last() > saved {
		e.unsaved[c] = true
	}
	// Go on in the last segment only if it ends with the newest document. Otherwise
	// it is damaged, and stays as it is.
	if c.head.form != formLost && c.end > 0 {
		c.tail.first, c.tail.end = c.segments[len(c.segments)-1], c.end
	}
	return nil
}

// limit is the number from which a segment's frames do not count.
func (c *channelLog) limit(segment int) uint64 {
	if segment+1 < len(c.segments) {
		return c.segments[segment+1]
	}
	return AnyHead
}

// lostHead stands for a newest frame of which only the last number is known.
func lostHead(seq uint64, total int64) frameInfo {
	head := lostFrame(seq, seq).frameInfo
	head.before = total
	return head
}

// loadSegment takes the head, and the keys of the documents after saved.
func (e *Embedded) loadSegment(c *channelLog, first, limit, saved uint64) error {
	data, err := os.ReadFile(segmentPath(c.folder, first))
	if err != nil {
		return err
	}
	c.end = 0
	scanRecords(data, 0, first, func(r segmentRecord) {
		if r.last() >= limit {
			return
		}
		c.end = r.end
		if c.head.count == 0 {
			// Without a checkpoint, the channel starts with its first whole run. Frames
			// before that run are what retention left of an earlier one.
			if r.run < c.segments[0] {
				return
			}
			c.floor = floorAt(r.frameInfo)
			if c.segments[0] == 1 {
				c.floor = floor{needed: 1}
			}
		}
		if r.last() >= saved {
			c.head = r.frameInfo
		}
		if r.first > saved {
			e.noteKeys(c.name, r.frame)
		}
	})
	if c.head.count == 0 || c.head.last() <= saved {
		return nil
	}
	// The process that wrote these frames may have died before it synced them.
	file, err := os.OpenFile(segmentPath(c.folder, first), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(syncData(file), file.Close())
}
