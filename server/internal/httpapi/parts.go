package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"mime/multipart"
	"net/http"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
	"github.com/twigcast/twigcast/server/internal/ingest"
)

// postParts publishes each part of a multipart body as a document.
func (a *API) postParts(w http.ResponseWriter, r *http.Request, body io.Reader, boundary string) error {
	// The limit leaves room for the parts' headers.
	parts := multipart.NewReader(http.MaxBytesReader(w, io.NopCloser(body), 2*api.MaxPartsBytes), boundary)
	var documents []ingest.Small
	var data bytes.Buffer
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF && len(documents) > 0 { //nolint:errorlint // a body that is cut short gives a wrapped one
			break
		}
		if data.Reset(); err == nil {
			_, err = data.ReadFrom(xmlscan.WithCharset(part, part.Header.Get("Content-Type")))
		}
		if err != nil || len(documents) == api.MaxParts {
			return api.Errorf(http.StatusBadRequest, "a multipart body has 1 to %d parts, and at most %d bytes in them: %v", api.MaxParts, api.MaxPartsBytes, cmp.Or(err, errTooManyParts))
		}
		documents = append(documents, ingest.Small{XML: bytes.Clone(data.Bytes()), Key: part.Header.Get(api.KeyHeader)})
	}
	outcomes, err := a.Ingester.PublishAll(r.Context(), r.PathValue("channel"), documents, r.URL.Query().Get("stop") == "1")
	if err != nil && len(outcomes) == 0 {
		return publishError(err)
	}
	answer := api.PublishedParts{Results: make([]api.PartResult, len(outcomes))}
	for i, o := range outcomes {
		if answer.Results[i].Seq = o.Seq; o.Err != nil {
			answer.Results[i].Error = publishError(o.Err)
		}
	}
	if err != nil {
		answer.Results = append(answer.Results, api.PartResult{Error: publishError(err), Fatal: true})
	}
	api.WriteJSON(w, http.StatusOK, answer)
	return nil
}

var errTooManyParts = errors.New("it has more")
