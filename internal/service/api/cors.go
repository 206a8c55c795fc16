package api

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Origins are the sites whose pages may read a route's answers. "*" is any site.
type Origins []string

// ParseOrigins puts origins into the form in which browsers send them.
func ParseOrigins(given []string) (Origins, error) {
	var origins Origins
	for _, text := range given {
		if text == "*" {
			origins = append(origins, text)
			continue
		}
		u, err := url.Parse(strings.TrimSuffix(strings.ToLower(text), "/"))
		if err != nil || u.Host == "" || strings.Contains(u.Host, "*") || u.String() != u.Scheme+"://"+u.Host {
			return nil, fmt.Errorf("%.200q is no origin: write a scheme, a host and any port, as in https://example.org, or * for all", text)
		}
		if u.Scheme == "http" && u.Port() == "80" || u.Scheme == "https" && u.Port() == "443" {
			u.Host = strings.TrimSuffix(u.Host, ":"+u.Port())
		}
		origins = append(origins, u.String())
	}
	return origins, nil
}

// Allow returns a route that the origins' pages may GET. It also answers the OPTIONS
// request that a browser sends first. Cookies play no part, so it allows none.
func (o Origins) Allow(next Route) Route {
	return func(w http.ResponseWriter, r *http.Request) error {
		header := w.Header()
		switch {
		case slices.Contains(o, "*"):
			header.Set("Access-Control-Allow-Origin", "*")
		case o.names(r):
			header.Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
		}
		if len(o) > 0 {
			header.Add("Vary", "Origin")
			header.Set("Access-Control-Expose-Headers", "ETag")
		}
		if r.Method != http.MethodOptions {
			return next(w, r)
		}
		if header.Get("Access-Control-Allow-Origin") == "" {
			return Errorf(http.StatusForbidden, "pages from %.200q may not read this; the server allows them with --cors", r.Header.Get("Origin"))
		}
		header.Set("Access-Control-Allow-Methods", "GET")
		header.Set("Access-Control-Allow-Headers", "Authorization, Last-Event-ID, If-None-Match, Cache-Control")
		header.Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
}

func (o Origins) names(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin != "*" && slices.Contains(o, origin)
}

// AsOwn returns a request from a page of a named origin without the headers that
// show it to be from another site, so that it can count as local. Any other request
// is returned as it is. "*" names nobody.
func (o Origins) AsOwn(r *http.Request) *http.Request {
	if !o.names(r) {
		return r
	}
	r = r.Clone(r.Context())
	r.Header.Del("Origin")
	r.Header.Del("Sec-Fetch-Site")
	return r
}

// InvitationParameter is the query parameter that may hold an invitation.
const InvitationParameter = "access_token"

// Invitation returns the secret of a client that may be unable to set a header: the
// bearer token, the parameter, or the password of basic authentication. URLs are
// seen by many, so the secret must never be tried as anything but an invitation.
func Invitation(r *http.Request) string {
	if token := Bearer(r); token != "" {
		return token
	}
	if token := r.URL.Query().Get(InvitationParameter); token != "" {
		return token
	}
	_, password, _ := r.BasicAuth()
	return password
}
