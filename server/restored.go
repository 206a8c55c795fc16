package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/backup"
)

// restoration says where the channels stood when the data folder was last
// restored from a backup. The numbers after that have been used twice.
type restoration struct {
	Time  time.Time         `json:"time"`
	Heads map[string]uint64 `json:"heads"`
}

// loadRestoration fills in the empty file that a restore leaves.
func (s *Server) loadRestoration() error {
	data, err := os.ReadFile(filepath.Join(s.dir.Path, backup.RestoredFile))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case len(data) > 0:
		return json.Unmarshal(data, &s.restored)
	}
	s.restored = restoration{time.Now().UTC(), map[string]uint64{}}
	names, err := s.log.Channels(s.ctx)
	for _, name := range names {
		extent, failed := s.log.Extent(s.ctx, name)
		s.restored.Heads[name], err = extent.Head, errors.Join(err, failed)
	}
	if err != nil {
		return err
	}
	return datadir.WriteJSON(s.dir, backup.RestoredFile, s.restored)
}

// doubt returns a warning for a position that may be from before the restore.
// known is the server's record of the subscription, or nil.
func (r restoration) doubt(channel string, position uint64, known *subscription) string {
	head := r.Heads[channel]
	if r.Time.IsZero() || position <= head || known != nil && known.Restored.Equal(r.Time) {
		return ""
	}
	return fmt.Sprintf("the server was restored to document %d on %s; if this position is older than that, documents %d to %d may be new ones, which a new subscription gets with --from %[3]d",
		head, r.Time.Format(time.DateOnly), head+1, position)
}
