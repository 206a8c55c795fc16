package api

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// IsLocal reports whether a request comes from a program on this machine, and not
// through a proxy, or from a browser on behalf of some other site.
//
// A proxy on this machine that speaks HTTP/1.1, adds no header and names its
// upstream as the host looks exactly like a local program. See WithoutLocalTrust.
func IsLocal(r *http.Request) bool {
	if r.Context().Value(noLocalTrust{}) != nil || isProxied(r) {
		return false
	}
	from, _, _ := net.SplitHostPort(r.RemoteAddr)
	host, site := (&url.URL{Host: r.Host}).Hostname(), r.Header.Get("Sec-Fetch-Site")
	return net.ParseIP(from).IsLoopback() && (host == "localhost" || net.ParseIP(host).IsLoopback()) &&
		r.Header.Get("Origin") == "" && (site == "" || site == "none" || site == "same-origin")
}

// isProxied looks for the traces that proxies leave. With a bare proxy_pass, nginx
// adds no header, but speaks HTTP/1.0, as hardly any client does.
func isProxied(r *http.Request) bool {
	for name := range r.Header {
		if name == "Forwarded" || name == "Via" || name == "X-Real-Ip" || strings.HasPrefix(name, "X-Forwarded-") {
			return true
		}
	}
	return !r.ProtoAtLeast(1, 1)
}

type noLocalTrust struct{}

// WithoutLocalTrust makes IsLocal false for every request that next serves.
func WithoutLocalTrust(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), noLocalTrust{}, true)))
	})
}
