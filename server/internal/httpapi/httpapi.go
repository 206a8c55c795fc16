// Package httpapi is a server's HTTP API, as docs/reference/http.md describes it. Each file
// has the routes of one subject.
package httpapi

import (
	"net/http"

	logging "github.com/ipfs/go-log/v2"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/admission"
	"github.com/twigcast/twigcast/server/internal/dashboard"
	"github.com/twigcast/twigcast/server/internal/dispatch"
	"github.com/twigcast/twigcast/server/internal/ingest"
	"github.com/twigcast/twigcast/server/internal/schemas"
	"github.com/twigcast/twigcast/server/internal/storage"
)

var log = logging.Logger("twigcast/server")

// Config has the parts of the server that the routes use.
type Config struct {
	Pace          wire.Pace
	MaxQueryBytes int
	Limits        codec.Limits
	// Token is the admin token.
	Token       string
	Subscribers Subscribers

	Tasks      *tasks.Group
	Storage    *storage.Storage
	Gate       *admission.Gate
	Schemas    *schemas.Store
	Ingester   *ingest.Ingester
	Dispatcher *dispatch.Dispatcher
	Sources    *source.Set
}

// An API may be used concurrently.
type API struct {
	Config
	certificate *api.Certificate // nil without TLS

	mux     *http.ServeMux
	url     string
	streams streamCounts
	feeds   *feeds
}

// New returns the API with its routes.
func New(config Config) *API {
	a := &API{Config: config, mux: http.NewServeMux(), feeds: newFeeds()}
	a.Storage.OnDeletion(a.feeds.forget)
	a.mux.Handle("GET /healthz", api.Route(a.getHealth))
	a.mux.Handle("POST /v1/channels/{channel}/documents", api.Route(a.postDocument))
	a.mux.Handle("DELETE /v1/channels/{channel}", a.deleting(a.deleteChannel))
	a.mux.Handle("DELETE /v1/channels/{channel}/documents/{seq}", a.deleting(a.deleteDocument))
	a.mux.Handle("PUT /v1/channels/{channel}/schema", api.Route(a.putSchema))
	a.mux.Handle("GET /v1/channels/{channel}/schema", api.Route(a.getSchema))
	a.mux.Handle("DELETE /v1/channels/{channel}/schema", api.Route(a.deleteSchema))
	a.mux.Handle("PATCH /v1/channels/{channel}/retention", a.Admin(a.patchRetention))
	a.mux.Handle("DELETE /v1/channels/{channel}/retention", a.Admin(a.deleteRetention))
	a.mux.Handle("GET /v1/grants", a.Admin(a.getGrants))
	a.mux.Handle("GET /v1/grants/needed", a.Admin(a.getNeededGrants))
	a.mux.Handle("POST /v1/grants", a.Admin(a.postGrant))
	a.mux.Handle("DELETE /v1/grants/{id}", a.Admin(a.deleteGrant))
	a.mux.Handle("GET /v1/channels/{channel}/events", a.forSubscribers(a.getEvents))
	a.mux.Handle("OPTIONS /v1/channels/{channel}/events", a.forSubscribers(a.getEvents))
	a.mux.Handle("GET /v1/channels/{channel}/feed", a.forSubscribers(a.getFeed))
	a.mux.Handle("OPTIONS /v1/channels/{channel}/feed", a.forSubscribers(a.getFeed))
	a.mux.Handle("GET /v1/channels/{channel}/documents", a.Admin(a.getDocuments))
	a.mux.Handle("GET /v1/channels/{channel}/documents/{seq}", a.Admin(a.getDocument))
	a.mux.Handle("GET /v1/channels/{channel}/documents/{seq}/outline", a.Admin(a.getOutline))
	a.mux.Handle("GET /v1/channels/{channel}/documents/{seq}/query", a.Admin(a.getQuery))
	a.mux.Handle("GET /v1/channels/{channel}/documents/{seq}/fragments", api.Route(a.getFragments))
	a.mux.Handle("GET /v1/channels/{channel}/documents/{seq}/fragments/{label}", api.Route(a.getFragment))
	a.mux.Handle("PUT /v1/channels/{channel}/documents/{seq}/fragments/{label}", api.Route(a.putFragment))
	a.mux.Handle("DELETE /v1/peers/{id}", a.Admin(a.deletePeer))
	a.mux.Handle("GET /v1/backup", a.Admin(a.getBackup))
	dashboard.Register(a.mux)
	return a
}

// Handle adds a route. Call it before Serve.
func (a *API) Handle(pattern string, route api.Route) { a.mux.Handle(pattern, route) }

// Admin lets only the holder of the admin token use a route.
func (a *API) Admin(next api.Route) api.Route { return api.Guard(a.Token, next) }
