package httpapi

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
)

func (a *API) getGrants(w http.ResponseWriter, r *http.Request) error {
	if err := a.Gate.Refresh(r.Context()); err != nil {
		return err
	}
	api.WriteJSON(w, http.StatusOK, a.Gate.Rules.List())
	return nil
}

func (a *API) postGrant(w http.ResponseWriter, r *http.Request) error {
	var asked access.Grant
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 64<<10))
	decoder.DisallowUnknownFields() // a misspelt "channels" would grant them all
	err := decoder.Decode(&asked)
	for _, channel := range asked.Channels {
		err = errors.Join(err, wire.CheckChannel(channel))
	}
	if err != nil {
		return api.Errorf(http.StatusBadRequest, "invalid grant: %v", err)
	}
	grant, secret, err := a.Gate.Rules.Add(r.Context(), asked)
	if err != nil {
		return grantError(err)
	}
	log.Infow("granted", "kind", grant.Kind, "id", grant.ID, "channels", grant.Channels)
	a.Dispatcher.EnforceAccess()
	api.WriteJSON(w, http.StatusOK, api.Granted{Grant: grant, Secret: secret})
	return nil
}

func (a *API) deleteGrant(w http.ResponseWriter, r *http.Request) error {
	if err := a.Gate.Rules.Revoke(r.Context(), r.PathValue("id")); err != nil {
		return grantError(err)
	}
	log.Infow("revoked", "id", r.PathValue("id"))
	a.Dispatcher.EnforceAccess()
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func grantError(err error) error {
	switch {
	case errors.Is(err, access.ErrInvalid):
		return api.Errorf(http.StatusBadRequest, "%v", err)
	case errors.Is(err, access.ErrUnknown):
		return api.Errorf(http.StatusNotFound, "%v", err)
	}
	return err
}
