package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/twigcast/twigcast/codec"
)

// ErrUnreachable is wrapped by errors after which it is unknown whether the
// server acted on the request.
var ErrUnreachable = errors.New("the server is not reachable")

// Client calls a server's HTTP API.
type Client struct {
	url, token string
	http       *http.Client
	onlySingle atomic.Bool // the server takes no multipart request
}

// Remote returns a client for the server at a base URL. With a nil config it
// trusts the system's certificate authorities.
func Remote(base, token string, config *tls.Config) (*Client, error) {
	if u, err := url.Parse(base); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL like https://host:port", base)
	}
	return &Client{url: strings.TrimRight(base, "/"), token: token, http: &http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Local returns a client for the server that runs in a data folder.
func Local(dir string) (*Client, error) {
	data, err := os.ReadFile(filepath.Join(dir, EndpointFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("nothing is running in the data folder %s", dir)
	}
	if err != nil {
		return nil, err
	}
	var e Endpoint
	if err := json.Unmarshal(data, &e); err != nil {
		return nil, fmt.Errorf("%s in %s: %w", EndpointFile, dir, err)
	}
	token, err := os.ReadFile(filepath.Join(dir, TokenFile))
	if err != nil {
		return nil, err
	}
	// The certificate names the server's public host and not its local address,
	// so it is compared whole in place of the usual checks.
	return Remote(e.URL, strings.TrimSpace(string(token)), &tls.Config{
		InsecureSkipVerify: true,
		VerifyConnection: func(c tls.ConnectionState) error {
			if len(c.PeerCertificates) == 0 || !bytes.Equal(c.PeerCertificates[0].Raw, e.Certificate) {
				return errors.New("the certificate is not that of the data folder's server")
			}
			return nil
		},
	})
}

// Close closes idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Publish sends a document. Malformed XML gives a *codec.SyntaxError.
func (c *Client) Publish(ctx context.Context, channel, key string, document io.Reader) (uint64, error) {
	return c.upload(ctx, http.MethodPost, "/v1/channels/"+url.PathEscape(channel)+"/documents", key, document)
}

// Replace is Publish for the fragment at a path.
func (c *Client) Replace(ctx context.Context, path, key string, fragment io.Reader) (uint64, error) {
	return c.upload(ctx, http.MethodPut, path, key, fragment)
}

func (c *Client) upload(ctx context.Context, method, path, key string, document io.Reader) (uint64, error) {
	header := http.Header{"Content-Type": {"application/xml"}}
	if key != "" {
		header.Set(KeyHeader, key)
	}
	var p Published
	err := c.do(ctx, method, path, header, &outgoing{Reader: document}, &p)
	return p.Seq, documentError(err)
}

// documentError turns an answer that names a place in a document into a syntax error.
func documentError(err error) error {
	if e, ok := errors.AsType[*Error](err); ok && e.Line > 0 {
		return &codec.SyntaxError{Line: e.Line, Column: e.Column, Cause: e.Cause, Mendable: e.Mendable}
	}
	return err
}

// outgoing keeps a document's own read error, which net/http would report as a
// failure of the connection.
type outgoing struct {
	io.Reader
	err atomic.Pointer[error]
}

func (o *outgoing) Read(p []byte) (int, error) {
	n, err := o.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		o.err.Store(&err)
	}
	return n, err
}

// Call sends in as JSON and decodes the answer into out, or copies it there if
// out is an io.Writer. Either may be nil.
func (c *Client) Call(ctx context.Context, method, path string, in, out any) error {
	if in == nil {
		return c.do(ctx, method, path, http.Header{}, nil, out)
	}
	body, err := json.Marshal(in)
	if err != nil {
		return err
	}
	return c.do(ctx, method, path, http.Header{"Content-Type": {"application/json"}}, bytes.NewReader(body), out)
}

func (c *Client) do(ctx context.Context, method, path string, header http.Header, body io.Reader, out any) error {
	req, err := http.NewRequestWithContext(ctx, method, c.url+path, body)
	if err != nil {
		return err
	}
	req.Header = header
	req.Header.Set("Authorization", "Bearer "+c.token)
	resp, err := c.http.Do(req)
	if err != nil {
		if local, ok := errors.AsType[*fs.PathError](err); ok {
			return local
		}
		if source, ok := body.(*outgoing); ok && source.err.Load() != nil {
			return *source.err.Load()
		}
		return fmt.Errorf("%w at %s: %w", ErrUnreachable, c.url, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	if resp.StatusCode >= http.StatusMultipleChoices {
		e := &Error{Status: resp.StatusCode}
		if json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(e) != nil || e.Message == "" {
			e.Message = c.url + " answered " + resp.Status
			if resp.StatusCode == http.StatusNotFound {
				e.Message += "; a server and a peer each take only their own commands"
			}
		}
		return e
	}
	if out == nil {
		return nil
	}
	if w, ok := out.(io.Writer); ok {
		_, err := io.Copy(w, resp.Body)
		return err
	}
	if err := json.NewDecoder(resp.Body).Decode(out); err != nil {
		return fmt.Errorf("%w at %s: unreadable answer: %w", ErrUnreachable, c.url, err)
	}
	return nil
}
