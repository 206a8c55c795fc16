package server

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/backup"
)

// deletePeer ends a peer's session, its subscriptions and any grant to its ID.
func (s *Server) deletePeer(w http.ResponseWriter, r *http.Request) error {
	id, err := peer.Decode(r.PathValue("id"))
	if err != nil {
		return api.Errorf(http.StatusBadRequest, "%.80q is not a peer ID", r.PathValue("id"))
	}
	err = s.rules.Revoke(r.Context(), id.String())
	if err != nil && !errors.Is(err, access.ErrUnknown) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	se := s.sessions[id]
	if err != nil && se == nil && s.held[id] == 0 {
		return api.Errorf(http.StatusNotFound, "the server knows no peer %s", id)
	}
	if se != nil {
		s.refuse(se, "the operator has removed this peer")
	}
	for _, sub := range s.subscriptions {
		if sub.Peer == id {
			s.forget(sub)
		}
	}
	log.Infow("peer removed", "peer", id, "cause", "the operator")
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// snapshots makes the one snapshot of the data folder that may exist at a time.
type snapshots struct {
	sync.Mutex
	take func(ctx context.Context, folder string) error
}

// getBackup sends a snapshot, so that a slow download holds nothing up.
func (s *Server) getBackup(w http.ResponseWriter, r *http.Request) error {
	if !s.snapshots.TryLock() {
		return api.Errorf(http.StatusConflict, "another backup is under way")
	}
	defer s.snapshots.Unlock()
	folder := filepath.Join(s.dir.Path, ".snapshot")
	defer os.RemoveAll(folder)
	if err := errors.Join(os.RemoveAll(folder), s.saveRecords()); err != nil {
		return err
	}
	if err := s.snapshots.take(r.Context(), folder); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/gzip")
	abortOn(r, backup.Write(w, folder))
	return nil
}
