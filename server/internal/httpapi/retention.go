package httpapi

import (
	"cmp"
	"encoding/json"
	"net/http"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
)

func (a *API) patchRetention(w http.ResponseWriter, r *http.Request) error {
	var given api.Retention
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4<<10))
	decoder.DisallowUnknownFields()
	if err := cmp.Or(wire.CheckChannel(r.PathValue("channel")), decoder.Decode(&given)); err != nil {
		return badRequest(err)
	} else if !given.Valid() {
		return api.Errorf(http.StatusBadRequest, "a bound cannot be negative, nor an age above 200 years")
	}
	own, err := a.Storage.SetRetention(r.Context(), r.PathValue("channel"), given)
	if err == nil {
		api.WriteJSON(w, http.StatusOK, own)
	}
	return err
}

func (a *API) deleteRetention(w http.ResponseWriter, r *http.Request) error {
	if err := wire.CheckChannel(r.PathValue("channel")); err != nil {
		return badRequest(err)
	} else if err := a.Storage.ResetRetention(r.Context(), r.PathValue("channel")); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
