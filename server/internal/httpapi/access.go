package httpapi

import (
	"context"
	"net/http"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/admission"
	"github.com/twigcast/twigcast/server/internal/ingest"
)

// mayListen applies the peers' rules, with an invitation as the token. A server
// that is open only because it has no rules yet is open to this machine alone.
func (a *API) mayListen(r *http.Request) error {
	if err := a.Gate.Refresh(r.Context()); err != nil {
		return err
	}
	return a.mayGoOnListening(r, api.Bearer(r))
}

// forSubscribers guards a route that browsers and feed readers use. It is mayListen,
// but the invitation may also be in the URL, and pages of other sites may be let in.
// The request counts against the limits on streams, and ends when the server does.
func (a *API) forSubscribers(next api.Route) api.Route {
	return a.Subscribers.Origins.Allow(func(w http.ResponseWriter, r *http.Request) error {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(a.Tasks.Context(), cancel)()
		r = a.Subscribers.Origins.AsOwn(r.WithContext(ctx))
		if err := a.Gate.Refresh(ctx); err != nil {
			return err
		}
		if err := a.mayGoOnListening(r, api.Invitation(r)); err != nil {
			// Many feed readers send a password only when asked for one.
			w.Header().Set("WWW-Authenticate", `Basic realm="twigcast"`)
			return err
		}
		if err := wire.CheckChannel(r.PathValue("channel")); err != nil {
			return badRequest(err)
		}
		done, err := a.countStream(w, r)
		if err != nil {
			return err
		}
		defer done()
		if !a.Tasks.Enter() {
			return publishError(ingest.ErrClosed)
		}
		defer a.Tasks.Leave()
		return next(w, r)
	})
}

// mayGoOnListening goes by the rules that the server has at hand.
func (a *API) mayGoOnListening(r *http.Request, invitation string) error {
	if a.Storage.CutOff() {
		return admission.ErrCutOff
	}
	if api.HasToken(r, a.Token) || a.Gate.Open() || a.Gate.AdmitsAll() && api.IsLocal(r) {
		return nil
	}
	switch scope := a.Gate.Rules.Subscriber("", invitation); {
	case scope.Empty():
		return api.Errorf(http.StatusUnauthorized, "subscribing needs an invitation, or the admin token as a bearer token")
	case !scope.Has(r.PathValue("channel")):
		return api.Errorf(http.StatusForbidden, "this invitation is not for channel %.80q", r.PathValue("channel"))
	}
	return nil
}
