package source

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"

	"github.com/twigcast/twigcast/internal/base/datadir"
)

// importRelease1 starts a source's history from the folder in which release 1 kept
// what --poll and --watch had published. That has a bucket for each source, and in
// it a record for each file, or one for the URL.
func (s *Set) importRelease1(ctx context.Context, id string, source Source) error {
	if _, err := os.Stat(s.Release1Dir); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	h, err := loadHistory(ctx, s.Records, id)
	if err != nil {
		return err
	}
	dir, err := datadir.Open(s.Release1Dir, "sources 1")
	if err != nil {
		return err
	}
	defer dir.Close()
	place := source.URL
	if u, err := url.Parse(place); err == nil && !source.isLocal() {
		place = u.String()
	}
	err = dir.Each(hash(source.Channel, place), func(key, value []byte) error {
		var old struct{ Stamp, Content string }
		if err := json.Unmarshal(value, &old); err != nil {
			return fmt.Errorf("%s: record %q: %w", s.Release1Dir, key, err)
		}
		name := pageItem + "0"
		if source.isLocal() {
			name = fileItem(string(key))
		}
		// The validators are left out, so that the first poll learns the root's name.
		h.set(name, item{Release1: old.Content, freshness: freshness{Stamp: old.Stamp}})
		return nil
	})
	if err != nil {
		return err
	}
	return h.save(ctx)
}
