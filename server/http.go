package server

import (
	"context"
	"crypto/subtle"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/access"
	"github.com/twigcast/twigcast/internal/api"
)

const (
	// httpPatience is how long a client may send nothing in mid-request.
	httpPatience = 30 * time.Second
	// httpGrace is how long requests under way may take once the server closes.
	httpGrace = 3 * time.Second
)

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", route(s.getHealth))
	mux.Handle("POST /v1/channels/{channel}/documents", route(s.postDocument))
	mux.Handle("GET /v1/status", s.admin(s.getStatus))
	mux.Handle("GET /v1/grants", s.admin(s.getGrants))
	mux.Handle("POST /v1/grants", s.admin(s.postGrant))
	mux.Handle("DELETE /v1/grants/{id}", s.admin(s.deleteGrant))
	return mux
}

// A route writes a successful answer itself. An error that it returns is sent
// as JSON, with status 500 unless it is an *api.Error.
type route func(http.ResponseWriter, *http.Request) error

func (h route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	err := h(w, r)
	if err == nil {
		return
	}
	e, ok := errors.AsType[*api.Error](err)
	if !ok {
		e = api.Errorf(http.StatusInternalServerError, "%v", err)
	}
	if e.Status >= http.StatusInternalServerError {
		log.Errorw("request failed", "route", r.Pattern, "error", err)
	}
	if e.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	writeJSON(w, e.Status, e)
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only when the client has gone
}

func bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

func (s *Server) isAdmin(r *http.Request) bool {
	return subtle.ConstantTimeCompare([]byte(bearer(r)), []byte(s.token)) == 1
}

// admin guards a route with the operator's token.
func (s *Server) admin(next route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if !s.isAdmin(r) {
			return api.Errorf(http.StatusUnauthorized, "this needs the server's admin token")
		}
		return next(w, r)
	}
}

func (s *Server) loadToken() error {
	token, err := s.dir.Secret(api.TokenFile, func() ([]byte, error) { return []byte(access.NewSecret("admin")), nil })
	if s.token = strings.TrimSpace(string(token)); err == nil && s.token == "" {
		err = fmt.Errorf("%s in %s is empty; remove it to get a new token", api.TokenFile, s.dir.Path)
	}
	return err
}

func (s *Server) listenToHTTP() error {
	if err := s.loadToken(); err != nil {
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
	err := s.listenAsBefore(s.config.HTTP, func(addr string) (string, error) {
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
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	if s.url = "http://" + addr.String(); secure != nil {
		s.url, listener = "https://"+addr.String(), tls.NewListener(listener, secure)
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
	data, err := json.Marshal(endpoint)
	if err != nil {
		return err
	}
	return s.dir.Write(api.EndpointFile, data)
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
	log.Infow("HTTP", "message", strings.TrimSpace(string(p)))
	return len(p), nil
}
