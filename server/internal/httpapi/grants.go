package httpapi

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/registry"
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

func (a *API) getNeededGrants(w http.ResponseWriter, r *http.Request) error {
	if err := a.Gate.Refresh(r.Context()); err != nil {
		return err
	}
	api.WriteJSON(w, http.StatusOK, api.NeededGrants{Grants: a.neededGrants(), Partial: a.Storage.Clustered() && a.openUntilGrant()})
	return nil
}

func (a *API) openUntilGrant() bool { return a.Gate.AdmitsAll() && !a.Gate.Open() }

// neededGrants returns a grant for each peer that is admitted only because there is
// no rule yet, limited to the channels that it subscribes to.
func (a *API) neededGrants() []access.Grant {
	grants := []access.Grant{}
	if !a.openUntilGrant() {
		return grants
	}
	var channels map[peer.ID][]string
	a.Dispatcher.WithRegistry(func(r *registry.Registry) { channels = r.ChannelsByPeer() })
	for id, names := range channels {
		if len(names) == 0 {
			names = []string{wire.DefaultChannel} // a grant without channels would be for all
		}
		grants = append(grants, access.Grant{Kind: access.Peer, ID: id.String(), Channels: names, Note: "subscribed before the first grant"})
	}
	slices.SortFunc(grants, func(a, b access.Grant) int { return cmp.Compare(a.ID, b.ID) })
	return grants
}

func (a *API) postGrant(w http.ResponseWriter, r *http.Request) error {
	var asked access.Grant
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 64<<10))
	decoder.DisallowUnknownFields() // a misspelt "channels" would grant them all
	if err := decoder.Decode(&asked); err != nil {
		return api.Errorf(http.StatusBadRequest, "invalid grant: %v", err)
	}
	if err := asked.Check(wire.CheckChannel); err != nil {
		return grantError(err)
	}
	var kept []access.Grant
	if r.URL.Query().Get("keep_peers") == "1" {
		kept = a.neededGrants()
	}
	grant, secret, err := a.Gate.Rules.Add(r.Context(), asked, kept...)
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
