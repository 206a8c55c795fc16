package httpapi

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/ingest"
	"github.com/twigcast/twigcast/server/internal/schemas"
	"github.com/twigcast/twigcast/server/internal/storage"
)

// deleting runs a deletion to its end even if the client goes away.
func (a *API) deleting(remove func(ctx context.Context, channel string, r *http.Request) error) api.Route {
	return a.Admin(func(w http.ResponseWriter, r *http.Request) error {
		if err := wire.CheckChannel(r.PathValue("channel")); err != nil {
			return badRequest(err)
		} else if !a.Tasks.Enter() {
			return publishError(ingest.ErrClosed)
		}
		defer a.Tasks.Leave()
		err := remove(a.Tasks.Context(), r.PathValue("channel"), r)
		if err == nil {
			w.WriteHeader(http.StatusNoContent)
		}
		return err
	})
}

func (a *API) deleteDocument(ctx context.Context, channel string, r *http.Request) error {
	// Not "latest": another document may have come since the operator looked.
	seq, err := strconv.ParseUint(r.PathValue("seq"), 10, 63)
	if err != nil {
		return api.Errorf(http.StatusBadRequest, "name the document to delete by its number, and not %.30q", r.PathValue("seq"))
	} else if site.HoldsFragment(channel) {
		return api.Errorf(http.StatusConflict, "channel %q is a fragment of an archive, which needs all its batches: delete the whole channel", channel)
	}
	ch, err := a.Storage.Channel(ctx, channel)
	if err != nil {
		return err
	} else if ch.Head == 0 {
		return errNoChannel(channel)
	}
	switch err := a.Storage.DeleteDocument(ctx, channel, seq); {
	case errors.Is(err, store.ErrUnerased):
		return err
	case errors.Is(err, store.ErrDeleted):
		return errDeleted(documentKey{channel, seq})
	case errors.Is(err, store.ErrGone):
		return api.Errorf(http.StatusNotFound, "channel %q has no document %d", channel, seq)
	case err != nil:
		return err
	}
	log.Infow("document deleted", "channel", channel, "seq", seq)
	return nil
}

func errNoChannel(channel string) error {
	return api.Errorf(http.StatusNotFound, "there is no channel %q", channel)
}

func errDeleted(key documentKey) error {
	return api.Errorf(http.StatusNotFound, "document %d of channel %q was deleted", key.seq, key.channel)
}

// deleteChannel removes the sources first, so that they do not fill the channel again.
// After a failure it can be repeated, and then removes what is left.
func (a *API) deleteChannel(ctx context.Context, channel string, _ *http.Request) error {
	existed, err := a.Sources.RemoveAll(ctx, channel)
	if errors.Is(err, source.ErrConfigured) {
		return api.Errorf(http.StatusConflict, "channel %q would be filled again by %v", channel, err)
	} else if err != nil {
		return err
	}
	switch err := a.Storage.DeleteChannel(ctx, channel); {
	case err == nil:
		existed = true
	case errors.Is(err, store.ErrUnerased) || !errors.Is(err, store.ErrGone):
		return err
	}
	for _, kind := range []string{schemas.RecordKind, storage.RetentionKind} {
		r, err := a.Storage.Records.Get(ctx, kind, channel)
		if err == nil && r.Revision != 0 {
			existed, err = true, a.Storage.Records.Delete(ctx, kind, channel, store.AnyRevision)
		}
		if err != nil {
			return err
		}
	}
	if !existed {
		return errNoChannel(channel)
	}
	log.Infow("channel deleted", "channel", channel)
	return nil
}
