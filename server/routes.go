package server

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
)

func (s *Server) getHealth(w http.ResponseWriter, _ *http.Request) error {
	if s.cluster.cutOff.Load() {
		return errCutOff
	}
	w.Header().Set("Content-Type", "text/plain")
	_, _ = io.WriteString(w, "ok\n") // fails only when the client has gone
	return nil
}

func (s *Server) getStatus(w http.ResponseWriter, r *http.Request) error {
	status, err := s.Status(r.Context())
	if err == nil {
		api.WriteJSON(w, http.StatusOK, status)
	}
	return err
}

// upload returns the body of a request that may publish to its channel.
func (s *Server) upload(w http.ResponseWriter, r *http.Request) (io.Reader, error) {
	channel := r.PathValue("channel")
	if !api.HasToken(r, s.token) {
		if err := s.refreshRules(r.Context()); err != nil {
			return nil, err
		}
		switch scope := s.rules.Publisher(api.Bearer(r)); {
		case scope.Empty():
			return nil, api.Errorf(http.StatusUnauthorized, "publishing needs the admin token or a publisher's token")
		case !scope.Has(channel):
			return nil, api.Errorf(http.StatusForbidden, "this token may not publish to channel %.80q", channel)
		}
	}
	// Gzip needs no step of its own: the codec knows it by its content.
	if coding := strings.ToLower(r.Header.Get("Content-Encoding")); coding != "" && coding != "gzip" && coding != "identity" {
		return nil, api.Errorf(http.StatusUnsupportedMediaType, "content encoding %.40q is not supported; use gzip", coding)
	}
	return patientBody{r.Body, http.NewResponseController(w)}, nil
}

func (s *Server) postDocument(w http.ResponseWriter, r *http.Request) error {
	body, err := s.upload(w, r)
	if err != nil {
		return err
	}
	seq, err := s.Publish(r.Context(), r.PathValue("channel"), r.Header.Get(api.KeyHeader), body)
	if err != nil {
		return publishError(err)
	}
	api.WriteJSON(w, http.StatusOK, api.Published{Seq: seq})
	return nil
}

func publishError(err error) *api.Error {
	if e, ok := errors.AsType[*api.Error](err); ok {
		return e
	}
	e := api.Errorf(http.StatusBadRequest, "%v", err)
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		e.Line, e.Column, e.Cause = syntax.Line, syntax.Column, syntax.Cause
	}
	switch {
	case errors.Is(err, store.ErrKeyReused):
		e.Status = http.StatusConflict
	case errors.Is(err, store.ErrWrite):
		e.Status = http.StatusInsufficientStorage
	case errors.Is(err, errClosed), errors.Is(err, store.ErrUnavailable):
		e.Status = http.StatusServiceUnavailable
	}
	return e
}

// patientBody lets an upload take any time, so long as it keeps moving.
type patientBody struct {
	body    io.Reader
	control *http.ResponseController
}

func (b patientBody) Read(p []byte) (int, error) {
	if err := b.control.SetReadDeadline(time.Now().Add(httpPatience)); err != nil {
		return 0, err
	}
	n, err := b.body.Read(p)
	if err == io.EOF {
		// A deadline that passed now would cancel the request while it is stored.
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

func (s *Server) getGrants(w http.ResponseWriter, r *http.Request) error {
	if err := s.refreshRules(r.Context()); err != nil {
		return err
	}
	api.WriteJSON(w, http.StatusOK, s.rules.List())
	return nil
}

func (s *Server) postGrant(w http.ResponseWriter, r *http.Request) error {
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
	grant, secret, err := s.rules.Add(r.Context(), asked)
	if err != nil {
		return grantError(err)
	}
	log.Infow("granted", "kind", grant.Kind, "id", grant.ID, "channels", grant.Channels)
	s.rulesChanged()
	api.WriteJSON(w, http.StatusOK, api.Granted{Grant: grant, Secret: secret})
	return nil
}

func (s *Server) deleteGrant(w http.ResponseWriter, r *http.Request) error {
	if err := s.rules.Revoke(r.Context(), r.PathValue("id")); err != nil {
		return grantError(err)
	}
	log.Infow("revoked", "id", r.PathValue("id"))
	s.rulesChanged()
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Server) rulesChanged() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enforceAccess()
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
