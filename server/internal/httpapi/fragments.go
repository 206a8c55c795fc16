package httpapi

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/query/outline"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/ingest"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// getFragments lists a document's fragments, or those that hold a query's result.
func (a *API) getFragments(w http.ResponseWriter, r *http.Request) error {
	if err := a.mayListen(r); err != nil {
		return err
	}
	key, err := a.named(r)
	if err != nil {
		return err
	}
	var queries []*sxp.Query
	if r.FormValue("xpath") != "" {
		if queries, err = a.askedQueries(r); err != nil {
			return err
		}
	}
	listed := []api.Fragment{}
	var failed error
	err = a.Dispatcher.Matcher.WithDocument(r.Context(), key.channel, key.seq, func(d registry.Document) {
		doc, result := d.Doc, sqit.Result{}
		if len(queries) > 0 {
			result = evaluateOne(r.Context(), queries[0], d)
		}
		all, err := outline.Fragments(doc)
		if failed = err; result.Err != nil {
			failed = api.Errorf(http.StatusUnprocessableEntity, "%v", result.Err)
		}
		for i, share := range doc.Split(result.Nodes)[:len(all)] {
			if len(share) > 0 || r.FormValue("xpath") == "" {
				listed = append(listed, api.Fragment{Seq: key.seq, Fragment: all[i]})
			}
		}
	})
	if err = errors.Join(err, failed); err == nil {
		api.WriteJSON(w, http.StatusOK, listed)
	}
	return err
}

func (a *API) locate(ctx context.Context, key documentKey, label string) (f ingest.Fragment, err error) {
	var failed error
	err = a.withDocument(ctx, key, func(doc *codec.Document) {
		f.Doc = doc
		f.Survey, failed = doc.Survey()
	})
	if err = errors.Join(err, failed); err != nil {
		return f, err
	}
	if f.Block = slices.Index(f.Survey.Labels(), label); f.Block < 0 {
		return f, api.Errorf(http.StatusNotFound, "document %d has no fragment %.80q", key.seq, label)
	}
	return f, nil
}

func (a *API) getFragment(w http.ResponseWriter, r *http.Request) error {
	if err := a.mayListen(r); err != nil {
		return err
	}
	key, err := a.named(r)
	if err != nil {
		return err
	}
	f, err := a.locate(r.Context(), key, r.PathValue("label"))
	if err == nil {
		startXML(w)
		abortOn(r, f.Doc.Blocks()[f.Block].WriteXML(w))
	}
	return err
}

// putFragment publishes the newest document again, with one fragment replaced.
func (a *API) putFragment(w http.ResponseWriter, r *http.Request) error {
	body, err := a.upload(w, r)
	if err != nil {
		return err
	}
	if r.PathValue("seq") == "latest" {
		return api.Errorf(http.StatusBadRequest, "a label belongs to one document: give its number in place of latest")
	}
	key, err := a.named(r)
	if err != nil {
		return err
	}
	ch, err := a.Storage.Channel(r.Context(), key.channel)
	if err != nil {
		return err
	}
	head := key.seq
	if key.seq == ch.Newest() { // any after it were deleted
		head = ch.Head
	}
	seq, err := a.Ingester.Replace(r.Context(), ingest.Replacement{
		Channel: key.channel, Key: r.Header.Get(api.KeyHeader), Head: head, Name: r.URL.Path, With: body,
		Locate: func() (ingest.Fragment, error) { return a.locate(r.Context(), key, r.PathValue("label")) },
	})
	if errors.Is(err, store.ErrHeadMoved) {
		return api.Errorf(http.StatusConflict, "document %d is not the newest: list the newest one's fragments, and try again", key.seq)
	} else if err != nil {
		return publishError(err)
	}
	api.WriteJSON(w, http.StatusOK, api.Published{Seq: seq})
	return nil
}
