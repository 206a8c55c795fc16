package httpapi

import (
	"io"
	"net/http"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/syntax/schema"
)

func (a *API) putSchema(w http.ResponseWriter, r *http.Request) error {
	body, err := a.upload(w, r)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(io.LimitReader(body, schema.MaxEncoded+1))
	if err != nil {
		return publishError(err)
	} else if len(data) > schema.MaxEncoded {
		return api.Errorf(http.StatusRequestEntityTooLarge, "a schema may have at most %d bytes", schema.MaxBytes)
	}
	bundle, err := schema.Decode(data)
	if err != nil {
		return publishError(err)
	}
	if root := r.URL.Query().Get("root"); root != "" {
		bundle.Root = root
	}
	parsed, err := a.Schemas.Set(r.Context(), r.PathValue("channel"), bundle)
	if err != nil {
		return publishError(err)
	}
	log.Infow("schema registered", "channel", r.PathValue("channel"))
	answer := api.Registered{Missing: parsed.Model().Missing}
	for _, root := range parsed.Model().Roots() {
		answer.Roots = append(answer.Roots, root.String())
	}
	api.WriteJSON(w, http.StatusOK, answer)
	return nil
}

func (a *API) deleteSchema(w http.ResponseWriter, r *http.Request) error {
	if _, err := a.upload(w, r); err != nil {
		return err
	} else if _, err := a.Schemas.Bundle(r.Context(), r.PathValue("channel")); err != nil {
		return publishError(err)
	} else if err := a.Schemas.Remove(r.Context(), r.PathValue("channel")); err != nil {
		return publishError(err)
	}
	log.Infow("schema removed", "channel", r.PathValue("channel"))
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// getSchema answers those who may subscribe to the channel or publish to it.
func (a *API) getSchema(w http.ResponseWriter, r *http.Request) error {
	channel := r.PathValue("channel")
	if err := a.mayListen(r); err != nil && !a.Gate.Rules.Publisher(api.Bearer(r)).Has(channel) {
		return err
	}
	bundle, err := a.Schemas.Bundle(r.Context(), channel)
	if err != nil {
		return publishError(err)
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(bundle) // fails only when the client has gone
	return nil
}
