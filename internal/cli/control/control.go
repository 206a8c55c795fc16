// Package control is the HTTP API of a running peer: its subscriptions, health
// and metrics.
package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/sxp"
)

// Path is that of the subscriptions.
const Path = "/v1/subscriptions"

const (
	// addedFile keeps what was added through the API for the next start.
	addedFile    = "added.json"
	addedVersion = 1
	maxRequest   = 64 << 20
	// patience is how long an addition waits for the server.
	patience = 15 * time.Second
)

// An Addition asks for subscriptions.
type Addition struct {
	Channel string    `json:"channel"`
	From    peer.From `json:"from"`
	Queries []Query   `json:"queries"`
}

// A Query is an XPath and its bindings.
type Query struct {
	XPath      string         `json:"xpath"`
	Namespaces sxp.Namespaces `json:"namespaces,omitempty"`
}

// A Subscription is one of the peer's.
type Subscription struct {
	ID       string `json:"id"`
	Channel  string `json:"channel"`
	XPath    string `json:"xpath"`
	Position uint64 `json:"position"`
	Active   bool   `json:"active"`
}

type added struct {
	Version       int           `json:"version"`
	Subscriptions []addedRecord `json:"subscriptions"`
}

type addedRecord struct {
	ID      string `json:"id"`
	Channel string `json:"channel"`
	Query
}

// A Server serves one peer's API.
type Server struct {
	URL      string
	peer     *peer.Peer
	dir      *datadir.Dir // nil for a peer without a data folder
	maxQuery int
	web      *http.Server

	mu    sync.Mutex // held through a change, so that additions are stored in order
	added added
}

// Start listens, and leaves the address and token in the peer's data folder.
func Start(p *peer.Peer, address string, maxQuery int, noLocalTrust bool) (*Server, error) {
	s, token := &Server{peer: p, maxQuery: maxQuery, added: added{Version: addedVersion}}, access.NewSecret("unknown")
	if data := p.Status().Data; data != "" {
		s.dir = &datadir.Dir{Path: data} // the peer holds its lock
		var err error
		if token, err = api.LoadToken(s.dir); err != nil {
			return nil, err
		} else if err := s.load(); err != nil {
			return nil, fmt.Errorf("%s in %s: %w", addedFile, data, err)
		}
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("HTTP: %w", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", api.Route(s.getHealth))
	mux.Handle("GET /metrics", api.Metrics(token, s.metrics))
	mux.Handle("GET "+Path, api.Guard(token, s.list))
	mux.Handle("POST "+Path, api.Guard(token, s.add))
	mux.Handle("DELETE "+Path+"/{id}", api.Guard(token, s.remove))
	s.URL, s.web = "http://"+api.Reachable(listener), &http.Server{Handler: mux, ReadTimeout: patience, IdleTimeout: time.Minute}
	if noLocalTrust {
		s.web.Handler = api.WithoutLocalTrust(mux)
	}
	go s.web.Serve(listener) //nolint:errcheck // it ends only when closed
	if s.dir != nil {
		err = datadir.WriteJSON(s.dir, api.EndpointFile, api.Endpoint{URL: s.URL})
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close stops serving.
func (s *Server) Close() error {
	if s.dir != nil {
		_ = os.Remove(filepath.Join(s.dir.Path, api.EndpointFile)) // a stale one only gives a later error
	}
	return s.web.Close()
}

func (s *Server) load() error {
	data, err := os.ReadFile(filepath.Join(s.dir.Path, addedFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err = json.Unmarshal(data, &s.added); err == nil && s.added.Version != addedVersion {
		err = fmt.Errorf("it has version %d, and this program reads version %d", s.added.Version, addedVersion)
	}
	return err
}

func (s *Server) save() error {
	if s.dir == nil {
		return nil
	}
	return datadir.WriteJSON(s.dir, addedFile, s.added)
}

// Resume subscribes again to what was added in earlier runs, and is not already
// subscribed to in this one.
func (s *Server) Resume(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	idle := map[string]bool{}
	for _, sub := range s.peer.Subscriptions() {
		idle[sub.ID] = !sub.Active
	}
	var runs []Addition
	for _, r := range s.added.Subscriptions {
		if !idle[r.ID] {
			continue
		} else if len(runs) == 0 || runs[len(runs)-1].Channel != r.Channel {
			runs = append(runs, Addition{Channel: r.Channel})
		}
		runs[len(runs)-1].Queries, idle[r.ID] = append(runs[len(runs)-1].Queries, r.Query), false
	}
	for _, run := range runs {
		queries, err := s.parse(run)
		if err == nil {
			_, err = s.peer.Subscribe(ctx, run.Channel, peer.Latest, queries...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) parse(a Addition) ([]*sxp.Query, error) {
	queries := make([]*sxp.Query, len(a.Queries))
	for i, q := range a.Queries {
		var err error
		if queries[i], err = sxp.Parse(q.XPath, q.Namespaces, sxp.MaxBytes(s.maxQuery)); err != nil {
			return nil, api.Errorf(http.StatusBadRequest, "query %.200q: %v", q.XPath, err)
		}
	}
	return queries, nil
}

func (s *Server) add(w http.ResponseWriter, r *http.Request) error {
	var a Addition
	if err := json.NewDecoder(io.LimitReader(r.Body, maxRequest)).Decode(&a); err != nil {
		return api.Errorf(http.StatusBadRequest, "unreadable request: %v", err)
	}
	queries, err := s.parse(a)
	if err != nil {
		return err
	} else if !s.peer.Status().Connected {
		return api.Errorf(http.StatusConflict, "the peer is not connected to its server")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// A query that is already active would have each result delivered twice.
	active := map[string]bool{}
	for _, sub := range s.peer.Subscriptions() {
		active[sub.ID] = sub.Active
	}
	var fresh []*sxp.Query
	ids := make([]string, len(queries))
	for i, q := range queries {
		if ids[i] = s.peer.SubscriptionID(a.Channel, q); !active[ids[i]] {
			fresh, active[ids[i]] = append(fresh, q), true
			s.added.Subscriptions = append(s.added.Subscriptions, addedRecord{ids[i], a.Channel, a.Queries[i]})
		}
	}
	// Stored first: Resume passes over a record whose subscription never came about.
	if err := s.save(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	if _, err := s.peer.Subscribe(ctx, a.Channel, a.From, fresh...); err != nil {
		return api.Errorf(http.StatusConflict, "%v", cmp.Or(context.Cause(ctx), err))
	}
	api.WriteJSON(w, http.StatusOK, ids)
	return nil
}

func (s *Server) remove(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := r.PathValue("id")
	if err := s.peer.Unsubscribe(id); err != nil {
		return api.Errorf(http.StatusNotFound, "%v", err)
	}
	s.added.Subscriptions = slices.DeleteFunc(s.added.Subscriptions, func(r addedRecord) bool { return r.ID == id })
	err := s.save()
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (s *Server) list(w http.ResponseWriter, _ *http.Request) error {
	listed := []Subscription{}
	for _, sub := range s.peer.Subscriptions() {
		listed = append(listed, Subscription(sub))
	}
	api.WriteJSON(w, http.StatusOK, listed)
	return nil
}

func (s *Server) getHealth(w http.ResponseWriter, _ *http.Request) error {
	text, status := "ok\n", http.StatusOK
	if !s.peer.Status().Connected {
		text, status = "not connected to the server\n", http.StatusServiceUnavailable
	}
	w.Header().Set("Content-Type", "text/plain")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, text) // fails only when the client has gone
	return nil
}

func (s *Server) metrics(context.Context) (m api.Samples, _ error) {
	st, connected := s.peer.Status(), int64(0)
	if st.Connected {
		connected = 1
	}
	m.Gauge("peer_connected", "Whether the peer is connected to its server.", connected)
	m.Gauge("peer_subscriptions", "Subscriptions, active or stored.", int64(len(s.peer.Subscriptions())))
	m.Gauge("peer_children", "Subscriptions that the peer relays to.", int64(st.Children))
	m.Gauge("peer_waiting_results", "Results received and not yet delivered.", int64(st.Waiting))
	m.Counter("peer_delivered_results", "Results delivered.", st.Delivered)
	m.Counter("peer_sent_bytes", "Bytes sent to children and to the server.", st.BytesSent)
	return m, nil
}
