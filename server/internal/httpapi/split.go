package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
	"github.com/twigcast/twigcast/internal/syntax/xmlsplit"
	"github.com/twigcast/twigcast/server/internal/ingest"
)

const (
	// maxSplitDocument bounds a document among others, which is held in memory whole.
	maxSplitDocument = 64 << 20
	// The documents that are ready are stored together, up to these bounds.
	maxSplitCount, maxSplitBytes = 512, 2 << 20
	// maxListedRefusals bounds an answer.
	maxListedRefusals = 1000
)

// postSplit publishes the documents of a body in order, as they arrive.
func (a *API) postSplit(w http.ResponseWriter, r *http.Request, body io.Reader) error {
	if err := wire.CheckChannel(r.PathValue("channel")); err != nil {
		return publishError(err)
	}
	splitter := xmlsplit.NewReader(body, min(a.Limits.Size, maxSplitDocument))
	var answer api.PublishedAll
	var failed error
	for failed == nil {
		var pieces []xmlsplit.Document
		pieces, failed = splitter.NextReady(maxSplitCount, maxSplitBytes)
		if err := a.publishPieces(r, pieces, &answer); err != nil {
			failed = err
		}
	}
	status := http.StatusOK
	switch {
	case !errors.Is(failed, io.EOF):
		e := publishError(failed)
		status, answer.Error = e.Status, e.Message
	case answer.RefusedCount > 0:
		status, answer.Error = answer.Refused[0].Status, answer.Refused[0].Describe()
	}
	api.WriteJSON(w, status, answer)
	return nil
}

// publishPieces adds to the answer. Its error is one that ends the request.
func (a *API) publishPieces(r *http.Request, pieces []xmlsplit.Document, answer *api.PublishedAll) (err error) {
	documents, key := make([]ingest.Small, 0, len(pieces)), r.Header.Get(api.KeyHeader)
	if recovers(r) {
		pieces = slices.DeleteFunc(pieces, func(piece xmlsplit.Document) bool {
			isStray := errors.Is(piece.Err, xmlsplit.ErrStrayText)
			if isStray {
				answer.Add(piece.Line, piece.Column, piece.Err.Error()+"; dropped")
			}
			return isStray
		})
	}
	for _, piece := range pieces {
		if piece.Err != nil {
			continue
		}
		d := ingest.Small{XML: piece.Data}
		if contentType := r.Header.Get("Content-Type"); strings.Contains(strings.ToLower(contentType), "charset") {
			if d.XML, err = io.ReadAll(xmlscan.WithCharset(bytes.NewReader(d.XML), contentType)); err != nil {
				return err
			}
		}
		if recovers(r) {
			d.XML = a.mendPiece(r, piece, d.XML, &answer.Mends)
		}
		d.Key = api.NthKey(key, piece.Ordinal)
		documents = append(documents, d)
	}
	var outcomes []ingest.Outcome
	if len(documents) > 0 {
		outcomes, err = a.Ingester.PublishAll(r.Context(), r.PathValue("channel"), documents, false)
	}
	for _, piece := range pieces {
		outcome := ingest.Outcome{Err: piece.Err}
		if piece.Err == nil {
			if len(outcomes) == 0 {
				break // the log has failed
			}
			outcome, outcomes = outcomes[0], outcomes[1:]
		}
		if outcome.Err == nil {
			answer.Seq, answer.Count = outcome.Seq, answer.Count+1
		} else if answer.RefusedCount++; answer.RefusedCount <= maxListedRefusals {
			answer.Refused = append(answer.Refused, refusal(piece, outcome.Err))
		}
	}
	return err
}

// mendPiece leaves a document that cannot be mended as it is, for publishing to refuse.
func (a *API) mendPiece(r *http.Request, piece xmlsplit.Document, document []byte, mends *api.Mends) []byte {
	mended, release, err := a.Ingester.Mend(r.Context(), bytes.NewReader(document), func(m codec.Mend) {
		line, column := piece.Locate(m.Line, m.Column)
		mends.Add(line, column, m.Cause)
	})
	if err != nil {
		return document
	}
	defer release()
	text, err := io.ReadAll(mended)
	if err != nil {
		return document
	}
	return text
}

func refusal(piece xmlsplit.Document, err error) api.Refusal {
	e := publishError(err)
	refused := api.Refusal{Status: e.Status, Document: piece.Ordinal, Line: piece.Line, Column: piece.Column, Cause: cmp.Or(e.Cause, e.Message)}
	if e.Line > 0 {
		refused.Line, refused.Column = piece.Locate(e.Line, e.Column)
	}
	return refused
}
