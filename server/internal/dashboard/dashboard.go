// Package dashboard serves the operator's web page.
//
// The files hold no data. The page asks for the token and sends it in a header
// with each call to the API. There is no cookie, so another site cannot make a
// browser act for the operator.
package dashboard

import (
	"embed"
	"net/http"
)

//go:embed static
var files embed.FS

// policy allows only the page's own files and API, and has the browser refuse
// any attempt to turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Register adds the page at / and its files under /static/.
func Register(mux *http.ServeMux) {
	serve := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-cache")
		name := r.PathValue("file")
		if name == "" {
			name = "page.html"
		}
		http.ServeFileFS(w, r, files, "static/"+name)
	}
	mux.HandleFunc("GET /{$}", serve)
	mux.HandleFunc("GET /static/{file}", serve)
}
