package httpapi

import (
	"net/http"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/admission"
)

// mayListen applies the peers' rules, with an invitation as the token. A server
// that is open only because it has no rules yet is open to this machine alone.
func (a *API) mayListen(r *http.Request) error {
	if err := a.Gate.Refresh(r.Context()); err != nil {
		return err
	}
	return a.mayGoOnListening(r)
}

// mayGoOnListening goes by the rules that the server has at hand.
func (a *API) mayGoOnListening(r *http.Request) error {
	if a.Storage.CutOff() {
		return admission.ErrCutOff
	}
	if api.HasToken(r, a.Token) || a.Gate.Open() || a.Gate.AdmitsAll() && api.IsLocal(r) {
		return nil
	}
	switch scope := a.Gate.Rules.Subscriber("", api.Bearer(r)); {
	case scope.Empty():
		return api.Errorf(http.StatusUnauthorized, "subscribing needs an invitation or the admin token")
	case !scope.Has(r.PathValue("channel")):
		return api.Errorf(http.StatusForbidden, "this invitation is not for channel %.80q", r.PathValue("channel"))
	}
	return nil
}
