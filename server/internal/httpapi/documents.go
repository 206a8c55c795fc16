package httpapi

import (
	"bufio"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/outline"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const (
	defaultListed, maxListed = 20, 10_000
	trialResults, trialBytes = 20, 2000
)

// getDocuments lists the newest documents first.
func (a *API) getDocuments(w http.ResponseWriter, r *http.Request) error {
	channel, limit := r.PathValue("channel"), defaultListed
	extent, err := a.Storage.Log.Extent(r.Context(), channel)
	if err != nil {
		return err
	}
	if text := r.FormValue("limit"); text != "" {
		if limit, err = strconv.Atoi(text); err != nil || limit < 1 || limit > maxListed {
			return api.Errorf(http.StatusBadRequest, "limit is a number from 1 to %d", maxListed)
		}
	}
	newest := extent.Head
	if text := r.FormValue("before"); text != "" {
		before, err := strconv.ParseUint(text, 10, 64)
		if err != nil || before == 0 {
			return api.Errorf(http.StatusBadRequest, "before is a document's number")
		}
		newest = min(newest, before-1)
	}
	listed := []api.Document{}
	for seq := newest; seq > extent.Dropped && len(listed) < limit; seq-- {
		content, entry, err := a.Storage.Log.Open(r.Context(), channel, seq)
		if errors.Is(err, store.ErrGone) && !errors.Is(err, store.ErrDeleted) {
			break
		} else if store.Lost(err) {
			continue
		} else if err != nil {
			return err
		}
		content.Close()
		listed = append(listed, api.Document{Seq: seq, Time: entry.Time.UTC(), Bytes: entry.Size})
	}
	api.WriteJSON(w, http.StatusOK, listed)
	return nil
}

type documentKey struct {
	channel string
	seq     uint64
}

// named finds the stored document that a request's path names.
func (a *API) named(r *http.Request) (documentKey, error) {
	key := documentKey{channel: r.PathValue("channel")}
	ch, err := a.Storage.Channel(r.Context(), key.channel)
	if err != nil {
		return key, err
	}
	if key.seq = ch.Newest(); r.PathValue("seq") != "latest" {
		key.seq, _ = strconv.ParseUint(r.PathValue("seq"), 10, 64) // what is no number is not found
	}
	if ch.Deleted.Has(key.seq) {
		return key, errDeleted(key)
	} else if key.seq <= ch.Dropped || key.seq > ch.Head {
		return key, api.Errorf(http.StatusNotFound, "channel %.80q has no document %.30q", key.channel, r.PathValue("seq"))
	}
	return key, nil
}

func (a *API) getDocument(w http.ResponseWriter, r *http.Request) error {
	key, err := a.named(r)
	if err != nil {
		return err
	}
	content, _, err := a.Storage.Log.Open(r.Context(), key.channel, key.seq)
	twc := bufio.NewReader(content)
	if err == nil {
		defer content.Close()
		_, err = twc.Peek(1) // a delta's base is looked for only now
	}
	if store.Lost(err) {
		return api.Errorf(http.StatusGone, "document %d of channel %.80q is lost: %v", key.seq, key.channel, err)
	} else if err != nil {
		return err
	}
	startXML(w)
	abortOn(r, codec.Decompress(w, twc, codec.Options{Limits: wire.AcceptedLimits()}))
	return nil
}

func startXML(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/xml; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "sandbox") // a document may be XHTML
}

// abortOn breaks off an answer that has begun, so that it cannot pass for whole.
func abortOn(r *http.Request, err error) {
	if err != nil {
		log.Warnw("an answer was broken off", "route", r.Pattern, "error", err)
		panic(http.ErrAbortHandler)
	}
}

// withDocument runs work on a stored document, as one of a bounded number at a time.
func (a *API) withDocument(ctx context.Context, key documentKey, work func(*codec.Document)) error {
	return a.Dispatcher.Matcher.WithDocument(ctx, key.channel, key.seq, func(d registry.Document) { work(d.Doc) })
}

func (a *API) getOutline(w http.ResponseWriter, r *http.Request) error {
	var found outline.Outline
	key, err := a.named(r)
	if err == nil {
		err = a.withDocument(r.Context(), key, func(doc *codec.Document) { found = outline.Of(doc, false) })
	}
	if err == nil {
		api.WriteJSON(w, http.StatusOK, found)
	}
	return err
}

func (a *API) getQuery(w http.ResponseWriter, r *http.Request) error {
	queries, err := a.askedQueries(r)
	if err != nil {
		return err
	}
	key, err := a.named(r)
	if err != nil {
		return err
	}
	var result sqit.Result
	trial := api.Trial{Seq: key.seq, Results: []string{}}
	err = a.Dispatcher.Matcher.WithDocument(r.Context(), key.channel, key.seq, func(d registry.Document) {
		doc := d.Doc
		if result = evaluateOne(r.Context(), queries[0], d); result.Count() == 0 && result.Err == nil {
			trial.Hint = sqit.Hint(queries[0], doc)
		}
		for item := range result.Items(doc) {
			xml := item.XML()
			if len(xml) > trialBytes {
				xml = strings.ToValidUTF8(xml[:trialBytes], "") + "…"
			}
			if trial.Results = append(trial.Results, xml); len(trial.Results) == trialResults {
				break
			}
		}
	})
	if err != nil {
		return err
	} else if trial.Count = result.Count(); result.Err != nil {
		return api.Errorf(http.StatusUnprocessableEntity, "%v", result.Err)
	}
	api.WriteJSON(w, http.StatusOK, trial)
	return nil
}

// evaluateOne stops, with the error in the result, when the client has gone.
func evaluateOne(ctx context.Context, q *sxp.Query, d registry.Document) sqit.Result {
	index := sqit.New()
	index.Insert(q)
	matches, err := index.EvaluateContext(ctx, d.Doc, sqit.EvaluateOptions{Now: d.Time})
	if len(matches) == 0 {
		return sqit.Result{Err: err}
	}
	return matches[0].Result
}
