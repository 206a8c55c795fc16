package httpapi

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/api"
)

const (
	// httpPatience is how long a client may send nothing in mid-request.
	httpPatience = 30 * time.Second
	// httpGrace is how long requests under way may take once the server closes.
	httpGrace = 3 * time.Second
)

// Listen says where and how the API is served.
type Listen struct {
	Address         string
	TLSCert, TLSKey string
	NoLocalTrust    bool
}

// Serve starts to serve the API, and records where in the data folder. It returns
// what stops the serving; that may be there even after an error.
func (a *API) Serve(config Listen) (closer io.Closer, err error) {
	var endpoint api.Endpoint
	var secure *tls.Config
	if config.TLSCert != "" {
		if a.certificate, err = api.LoadCertificate(config.TLSCert, config.TLSKey); err != nil {
			return nil, err
		}
		secure, endpoint.Certificate = a.certificate.Config(), a.certificate.DER()
	}
	var listener net.Listener
	err = a.Storage.ListenAsBefore(config.Address, func(addr string) (string, error) {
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
		return nil, err
	}
	addr := *listener.Addr().(*net.TCPAddr)
	if secure == nil && !addr.IP.IsLoopback() {
		log.Warnw("the HTTP API is reachable from other machines without TLS, so tokens travel in the clear", "address", addr.String())
	}
	if a.url = "http://" + api.Reachable(listener); secure != nil {
		a.url, listener = "https://"+api.Reachable(listener), tls.NewListener(listener, secure)
	}
	web := &http.Server{Handler: a.mux, ReadHeaderTimeout: httpPatience, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 128 << 10, ErrorLog: stdlog.New(httpLog{}, "", 0)}
	if config.NoLocalTrust {
		web.Handler = api.WithoutLocalTrust(web.Handler)
	}
	a.Tasks.Go(func(context.Context) {
		if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Errorw("the HTTP API has stopped", "error", err)
		}
	})
	closer = webCloser{web, filepath.Join(a.Storage.Dir.Path, api.EndpointFile)}
	endpoint.URL = a.url
	return closer, datadir.WriteJSON(a.Storage.Dir, api.EndpointFile, endpoint)
}

// ReloadCertificate reads the TLS certificate again, if there is one.
func (a *API) ReloadCertificate() error {
	if a.certificate == nil {
		return nil
	}
	// After closing, the folder may be another server's.
	if !a.Tasks.Enter() {
		return http.ErrServerClosed
	}
	defer a.Tasks.Leave()
	return a.certificate.Reload(func(der []byte) error {
		return datadir.WriteJSON(a.Storage.Dir, api.EndpointFile, api.Endpoint{URL: a.url, Certificate: der})
	})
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

// URL returns the base URL, once the API is being served.
func (a *API) URL() string { return a.url }
