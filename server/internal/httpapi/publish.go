package httpapi

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
	"github.com/twigcast/twigcast/server/internal/ingest"
)

// upload returns the body of a request that may publish to its channel.
func (a *API) upload(w http.ResponseWriter, r *http.Request) (io.Reader, error) {
	channel := r.PathValue("channel")
	if !api.HasToken(r, a.Token) {
		if err := a.Gate.Refresh(r.Context()); err != nil {
			return nil, err
		}
		switch scope := a.Gate.Rules.Publisher(api.Bearer(r)); {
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

func (a *API) postDocument(w http.ResponseWriter, r *http.Request) error {
	body, err := a.upload(w, r)
	if err != nil {
		return err
	}
	if given := r.URL.Query().Get("recover"); given != "" && given != "0" && given != "1" {
		return api.Errorf(http.StatusBadRequest, "recover is 1 or 0")
	}
	if contentType := r.Header.Get("Content-Type"); strings.HasPrefix(contentType, "multipart/mixed") {
		if recovers(r) {
			return api.Errorf(http.StatusBadRequest, "recover does not go with a multipart body")
		}
		_, parameters, _ := mime.ParseMediaType(contentType) // without a boundary, reading says so
		return a.postParts(w, r, body, parameters["boundary"])
	}
	switch r.URL.Query().Get("split") {
	case "", "0":
	case "1":
		return a.postSplit(w, r, body)
	default:
		return api.Errorf(http.StatusBadRequest, "split is 1 or 0")
	}
	body = xmlscan.WithCharset(body, r.Header.Get("Content-Type"))
	var mends api.Mends
	if recovers(r) {
		var release func()
		if body, release, err = a.Ingester.Mend(r.Context(), body, func(m codec.Mend) { mends.Add(m.Line, m.Column, m.Cause) }); err != nil {
			return publishError(err)
		}
		defer release()
	}
	seq, err := a.Ingester.Publish(r.Context(), r.PathValue("channel"), r.Header.Get(api.KeyHeader), body)
	if err != nil {
		return publishError(err)
	}
	api.WriteJSON(w, http.StatusOK, api.Published{Seq: seq, Mends: mends})
	return nil
}

func recovers(r *http.Request) bool { return r.URL.Query().Get("recover") == "1" }

func publishError(err error) *api.Error {
	if e, ok := errors.AsType[*api.Error](err); ok {
		return e
	}
	e := api.Errorf(http.StatusBadRequest, "%v", err)
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		e.Line, e.Column, e.Cause, e.Mendable = syntax.Line, syntax.Column, syntax.Cause, syntax.Mendable
	}
	switch {
	case errors.Is(err, store.ErrKeyReused):
		e.Status = http.StatusConflict
	case errors.Is(err, store.ErrWrite):
		e.Status = http.StatusInsufficientStorage
	case errors.Is(err, ingest.ErrClosed), errors.Is(err, store.ErrUnavailable):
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
