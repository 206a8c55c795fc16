package api

import (
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"

	logging "github.com/ipfs/go-log/v2"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/store"
)

var log = logging.Logger("twigcast/http")

// A Route writes a successful answer itself. An error that it returns is sent
// as JSON, with status 500 unless it is an *Error or that of a store out of reach.
type Route func(http.ResponseWriter, *http.Request) error

func (h Route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	err := h(w, r)
	if err == nil {
		return
	}
	e, ok := errors.AsType[*Error](err)
	if !ok && errors.Is(err, store.ErrUnavailable) {
		e = Errorf(http.StatusServiceUnavailable, "%v", err)
	} else if !ok {
		e = Errorf(http.StatusInternalServerError, "%v", err)
	}
	if e.Status >= http.StatusInternalServerError {
		log.Errorw("request failed", "route", r.Pattern, "error", err)
	}
	if e.Status == http.StatusUnauthorized {
		w.Header().Add("WWW-Authenticate", "Bearer")
	}
	WriteJSON(w, e.Status, e)
}

// WriteJSON sends an answer.
func WriteJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only when the client has gone
}

// Bearer returns a request's token, or "".
func Bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// HasToken reports whether a request carries a token.
func HasToken(r *http.Request, token string) bool {
	return subtle.ConstantTimeCompare([]byte(Bearer(r)), []byte(token)) == 1
}

// Guard lets only the holder of the admin token use a route.
func Guard(token string, next Route) Route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if !HasToken(r, token) {
			return Errorf(http.StatusUnauthorized, "this needs the admin token")
		}
		return next(w, r)
	}
}

// LoadToken returns a data folder's admin token, making one on first use.
func LoadToken(dir *datadir.Dir) (string, error) {
	data, err := dir.Secret(TokenFile, func() ([]byte, error) { return []byte(access.NewSecret("admin")), nil })
	token := strings.TrimSpace(string(data))
	if err == nil && token == "" {
		err = fmt.Errorf("%s in %s is empty; remove it to get a new token", TokenFile, dir.Path)
	}
	return token, err
}

// Reachable returns an address at which this machine reaches a TCP listener.
func Reachable(l net.Listener) string {
	addr := *l.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return addr.String()
}
