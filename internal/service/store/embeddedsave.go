package store

import (
	"bytes"
	"errors"
	"maps"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// Buckets.
const (
	checkpointsBucket = "channels" // channel: dropped, needed, uncounted, head, total
	keysBucket        = "keys"     // channel, 0, key: entry, SHA-256
	keyAgesBucket     = "key-ages" // time, channel, 0, key

	checkpointSize, entrySize = 40, 24
)

const (
	checkpointEvery = 5 * time.Second
	// keysPerCommit is how many new keys bring a checkpoint forward, and how many old
	// ones a commit removes.
	keysPerCommit = 4096
)

func (c *channelLog) marshal() []byte {
	return numbers(c.dropped, c.needed, uint64(c.uncounted), c.head.last(), uint64(c.head.total()))
}

func (c *channelLog) restore(v []byte) {
	c.floor = floor{dropped: number(v), needed: number(v[8:]), uncounted: int64(number(v[16:]))}
	c.head = lostHead(number(v[24:]), int64(number(v[32:]))) // until the frame is found
}

func (e Entry) marshal() []byte { return numbers(e.Seq, uint64(e.Size), uint64(e.Time.UnixNano())) }

func parseEntry(v []byte) Entry {
	return Entry{number(v), int64(number(v[8:])), time.Unix(0, int64(number(v[16:])))}
}

func scopedKey(channel, key string) string { return channel + "\x00" + key }

// noteKeys takes the keys of a stored frame. The caller holds e.mu.
func (e *Embedded) noteKeys(channel string, f frame) {
	for _, k := range f.keys {
		e.newKeys[scopedKey(channel, k.key)] = keyedEntry{f.entry(k.seq), bytes.Clone(k.sum)}
	}
	if len(e.newKeys) >= keysPerCommit {
		e.saveSoon.Raise()
	}
}

// findKey returns nil for a key that is new or forgotten.
func (e *Embedded) findKey(channel, key string) (*keyedEntry, error) {
	name := scopedKey(channel, key)
	e.mu.Lock()
	found, ok := e.newKeys[name]
	e.mu.Unlock()
	if !ok {
		v, err := e.dir.Get(keysBucket, name)
		if len(v) < entrySize {
			return nil, err
		}
		found = keyedEntry{parseEntry(v), v[entrySize:]}
	}
	deleted, err := e.deletions(channel)
	if err != nil || found.Time.UnixNano() < e.forgotten.Load() || found.Seq <= deleted.Through {
		return nil, err
	}
	return &found, nil
}

func (e *Embedded) runCheckpoints() {
	tick := time.NewTicker(checkpointEvery)
	for failing := false; ; {
		select {
		case <-tick.C:
		case <-e.saveSoon:
		case <-e.ctx.Done():
			return
		}
		err := errors.Join(e.checkpoint(), e.removeOldKeys())
		if err != nil && !failing {
			logger.Warnw("cannot save the channels' extents and keys; trying again", "error", err)
		}
		failing = err != nil
	}
}

// checkpoint writes the extents that have changed, and the keys up to those heads.
func (e *Embedded) checkpoint() error {
	e.saving.Lock()
	defer e.saving.Unlock()
	e.mu.Lock()
	batch, channels, keys := datadir.Batch{}, e.unsaved, maps.Clone(e.newKeys)
	e.unsaved = map[*channelLog]bool{}
	for c := range channels {
		batch.Set(checkpointsBucket, c.name, c.marshal())
	}
	e.mu.Unlock()
	for name, k := range keys {
		batch.Set(keysBucket, name, append(k.marshal(), k.sum...))
		batch.Set(keyAgesBucket, string(numbers(uint64(k.Time.UnixNano())))+name, []byte{})
	}
	err := e.dir.Apply(batch)

	e.mu.Lock()
	defer e.mu.Unlock()
	if err != nil {
		maps.Copy(e.unsaved, channels)
		return err
	}
	for name, k := range keys {
		if e.newKeys[name].Seq == k.Seq {
			delete(e.newKeys, name)
		}
	}
	return nil
}

// removeOldKeys frees the room of the keys that have been forgotten.
func (e *Embedded) removeOldKeys() error {
	for e.ctx.Err() == nil {
		if removed, err := e.removeSomeOldKeys(); err != nil || removed < keysPerCommit {
			return err
		}
	}
	return nil
}

func (e *Embedded) removeSomeOldKeys() (int, error) {
	e.saving.Lock()
	defer e.saving.Unlock()
	var old []string
	enough := errors.New("enough")
	err := e.dir.Each(keyAgesBucket, func(k, _ []byte) error {
		if len(k) < 8 || int64(number(k)) >= e.forgotten.Load() || len(old) == keysPerCommit {
			return enough
		}
		old = append(old, string(k))
		return nil
	})
	if err != nil && !errors.Is(err, enough) {
		return 0, err
	}
	batch := datadir.Batch{}
	for _, k := range old {
		batch.Set(keyAgesBucket, k, nil)
		// The key may have been used again since, for a newer document.
		if v, err := e.dir.Get(keysBucket, k[8:]); err != nil {
			return 0, err
		} else if len(v) >= entrySize && string(v[16:entrySize]) == k[:8] {
			batch.Set(keysBucket, k[8:], nil)
		}
	}
	return len(old), e.dir.Apply(batch)
}
