package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server/internal/dashboard"
)

const (
	// httpPatience is how long a client may send nothing in mid-request.
	httpPatience = 30 * time.Second
	// httpGrace is how long requests under way may take once the server closes.
	httpGrace = 3 * time.Second
)

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", api.Route(s.getHealth))
	mux.Handle("POST /v1/channels/{channel}/documents", api.Route(s.postDocument))
	mux.Handle("PUT /v1/channels/{channel}/schema", api.Route(s.putSchema))
	mux.Handle("GET /v1/channels/{channel}/schema", api.Route(s.getSchema))
	mux.Handle("DELETE /v1/channels/{channel}/schema", api.Route(s.deleteSchema))
	mux.Handle("GET /v1/status", s.admin(s.getStatus))
	mux.Handle("GET /v1/grants", s.admin(s.getGrants))
	mux.Handle("POST /v1/grants", s.admin(s.postGrant))
	mux.Handle("DELETE /v1/grants/{id}", s.admin(s.deleteGrant))
	mux.Handle("GET /v1/channels/{channel}/events", api.Route(s.getEvents))
	mux.Handle("GET /v1/channels/{channel}/documents", s.admin(s.getDocuments))
	mux.Handle("GET /v1/channels/{channel}/documents/{seq}", s.admin(s.getDocument))
	mux.Handle("GET /v1/channels/{channel}/documents/{seq}/outline", s.admin(s.getOutline))
	mux.Handle("GET /v1/channels/{channel}/documents/{seq}/query", s.admin(s.getQuery))
	mux.Handle("GET /v1/channels/{channel}/documents/{seq}/fragments", api.Route(s.getFragments))
	mux.Handle("GET /v1/channels/{channel}/documents/{seq}/fragments/{label}", api.Route(s.getFragment))
	mux.Handle("PUT /v1/channels/{channel}/documents/{seq}/fragments/{label}", api.Route(s.putFragment))
	mux.Handle("DELETE /v1/peers/{id}", s.admin(s.deletePeer))
	mux.Handle("GET /v1/backup", s.admin(s.getBackup))
	mux.Handle("GET /metrics", api.Metrics(s.token, s.metrics))
	dashboard.Register(mux)
	return mux
}

func (s *Server) admin(next api.Route) api.Route { return api.Guard(s.token, next) }

func (s *Server) listenToHTTP() error {
	var err error
	if s.token, err = api.LoadToken(s.dir); err != nil {
		return err
	}
	var endpoint api.Endpoint
	var secure *tls.Config
	if s.config.TLSCert != "" {
		cert, err := tls.LoadX509KeyPair(s.config.TLSCert, s.config.TLSKey)
		if err != nil {
			return fmt.Errorf("TLS: %w", err)
		}
		secure, endpoint.Certificate = &tls.Config{Certificates: []tls.Certificate{cert}}, cert.Certificate[0]
	}
	var listener net.Listener
	err = s.listenAsBefore(s.config.HTTP, func(addr string) (string, error) {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return "", fmt.Errorf("HTTP: %w", err)
		}
		listener = l
		return l.Addr().String(), nil
	})
	if err != nil {
		if listener != nil {
			listener.Close()
		}
		return err
	}
	addr := *listener.Addr().(*net.TCPAddr)
	if secure == nil && !addr.IP.IsLoopback() {
		log.Warnw("the HTTP API is reachable from other machines without TLS, so tokens travel in the clear", "address", addr.String())
	}
	if s.url = "http://" + api.Reachable(listener); secure != nil {
		s.url, listener = "https://"+api.Reachable(listener), tls.NewListener(listener, secure)
	}
	web := &http.Server{Handler: s.routes(), ReadHeaderTimeout: httpPatience, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 128 << 10, ErrorLog: stdlog.New(httpLog{}, "", 0)}
	s.spawn(func() {
		if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Errorw("the HTTP API has stopped", "error", err)
		}
	})
	s.closers = append(s.closers, webCloser{web, filepath.Join(s.dir.Path, api.EndpointFile)})
	endpoint.URL = s.url
	return datadir.WriteJSON(s.dir, api.EndpointFile, endpoint)
}

type webCloser struct {
	web      *http.Server
	endpoint string
}

func (c webCloser) Close() error {
	os.Remove(c.endpoint)
	ctx, cancel := context.WithTimeout(context.Background(), httpGrace)
	defer cancel()
	if c.web.Shutdown(ctx) != nil {
		return c.web.Close()
	}
	return nil
}

// httpLog passes net/http's complaints about clients to the server's log.
type httpLog struct{}

func (httpLog) Write(p []byte) (int, error) {
	log.Infow("HTTP", "message", string(bytes.TrimSpace(p)))
	return len(p), nil
}
