package storage

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/backup"
)

// loadRestore fills in the empty file that a restore leaves.
func (s *Storage) loadRestore(ctx context.Context) error {
	data, err := os.ReadFile(filepath.Join(s.Dir.Path, backup.RestoredFile))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case len(data) > 0:
		return json.Unmarshal(data, &s.Restored)
	}
	s.Restored = registry.Restore{Time: time.Now().UTC(), Heads: map[string]uint64{}}
	names, err := s.Log.Channels(ctx)
	for _, name := range names {
		extent, failed := s.Log.Extent(ctx, name)
		s.Restored.Heads[name], err = extent.Head, errors.Join(err, failed)
	}
	if err != nil {
		return err
	}
	return datadir.WriteJSON(s.Dir, backup.RestoredFile, s.Restored)
}
