package httpapi

import (
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/backup"
	"github.com/twigcast/twigcast/server/internal/admission"
	"github.com/twigcast/twigcast/server/internal/storage"
)

// deletePeer ends a peer's session, its subscriptions and any grant to its ID.
func (a *API) deletePeer(w http.ResponseWriter, r *http.Request) error {
	id, err := peer.Decode(r.PathValue("id"))
	if err != nil {
		return api.Errorf(http.StatusBadRequest, "%.80q is not a peer ID", r.PathValue("id"))
	}
	err = a.Gate.Rules.Revoke(r.Context(), id.String())
	if err != nil && !errors.Is(err, access.ErrUnknown) {
		return err
	}
	known := err == nil
	a.Dispatcher.WithRegistry(func(r *registry.Registry) {
		known = r.RemovePeer(id, "the operator has removed this peer", time.Now()) || known
	})
	if !known {
		return api.Errorf(http.StatusNotFound, "the server knows no peer %s", id)
	}
	log.Infow("peer removed", "peer", id, "cause", "the operator")
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *API) getBackup(w http.ResponseWriter, r *http.Request) error {
	if err := a.Dispatcher.SaveRecords(); err != nil {
		return err
	}
	err := a.Storage.Backup(r.Context(), func(folder string) {
		w.Header().Set("Content-Type", "application/gzip")
		abortOn(r, backup.Write(w, folder))
	})
	if errors.Is(err, storage.ErrBackupRunning) {
		return api.Errorf(http.StatusConflict, "%v", err)
	}
	return err
}

func (a *API) getHealth(w http.ResponseWriter, _ *http.Request) error {
	if a.Storage.CutOff() {
		return admission.ErrCutOff
	}
	w.Header().Set("Content-Type", "text/plain")
	_, _ = io.WriteString(w, "ok\n") // fails only when the client has gone
	return nil
}
