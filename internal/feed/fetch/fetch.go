// Package fetch gets documents over HTTP from the hosts that a user has named,
// and from no others. It keeps secrets to the first of those hosts, and out of
// its errors.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/twigcast/twigcast/internal/base/backoff"
)

const (
	maxRedirects = 10
	accept       = "application/xml, text/xml, application/atom+xml, application/rss+xml, application/cap+xml, */*;q=0.5"
)

// Options say what to fetch, and how.
type Options struct {
	// URL and the values of Headers may hold ${env:NAME} and ${file:PATH}.
	URL     string
	Headers []string // as "NAME: VALUE"
	// Secrets has the values of those references. If it is nil they are looked up
	// in this process, again at each Refresh.
	Secrets    map[string]string
	AllowHosts []string      // as HOST or HOST:PORT
	Timeout    time.Duration // of one request; 0 for the limits in body.go
}

// A Client fetches one URL and those that it leads to. It is for one goroutine.
type Client struct {
	// Transport may be replaced before the first request.
	Transport http.RoundTripper

	options Options
	url     *url.URL
	header  http.Header
	secrets map[string]string
	allowed []*url.URL // only their hosts and ports
	cookies http.CookieJar
}

// New checks the options.
func New(o Options) (*Client, error) {
	c := &Client{options: o, Transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, IdleConnTimeout: 90 * time.Second, MaxResponseHeaderBytes: 256 << 10,
		DisableCompression: true, // bodies are unpacked by content, under the size limit
	}}
	for _, host := range o.AllowHosts {
		u, err := url.Parse("//" + host)
		if err != nil || u.Host != host || u.Hostname() == "" {
			return nil, fmt.Errorf("an allowed host is written HOST or HOST:PORT, not %q", Show(host))
		}
		c.allowed = append(c.allowed, u)
	}
	if o.Timeout < 0 {
		return nil, errors.New("the timeout cannot be negative")
	}
	return c, c.Refresh()
}

// Refresh reads the secrets again and forgets all cookies. Call it before each
// poll, so that a key can be rotated and an origin cannot fill the memory.
func (c *Client) Refresh() (err error) {
	secrets := c.options.Secrets
	if secrets == nil {
		if secrets, err = ReadSecrets(append([]string{c.options.URL}, c.options.Headers...)...); err != nil {
			return err
		}
	}
	address, err := expand(c.options.URL, secrets, true)
	if err != nil {
		return err
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return errors.New("a URL to poll starts with http:// or https:// and a host")
	}
	header := http.Header{}
	for i, line := range c.options.Headers {
		name, value, found := strings.Cut(line, ":")
		if value, err = expand(strings.TrimSpace(value), secrets, false); err != nil {
			return err
		}
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("header %d is not of the form 'NAME: VALUE'", i+1)
		}
		header.Add(name, value)
	}
	if password, _ := u.User.Password(); u.User != nil && header.Get("Authorization") == "" {
		(&http.Request{Header: header}).SetBasicAuth(u.User.Username(), password)
	}
	u.User = nil
	c.url, c.header, c.secrets = u, header, secrets
	c.cookies, err = cookiejar.New(nil)
	return err
}

// URL returns the URL of the options, with its secrets.
func (c *Client) URL() *url.URL { return c.url }

// Close closes idle connections.
func (c *Client) Close() { (&http.Client{Transport: c.Transport}).CloseIdleConnections() }

// Show is the function of that name, for a URL that came from the origin and may
// repeat a secret.
func (c *Client) Show(u *url.URL) string {
	if u == c.url {
		return Show(c.options.URL)
	}
	return c.Redact(Show(u.String()))
}

// Redact puts references back in place of their secrets.
func (c *Client) Redact(text string) string {
	for reference, secret := range c.secrets {
		text = strings.NewReplacer(secret, reference, url.PathEscape(secret), reference).Replace(text)
	}
	return text
}

func port(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}

func hasDefaultPort(u *url.URL) bool { return port(u) == port(&url.URL{Scheme: u.Scheme}) }

// isOwn reports whether a URL is on the first URL's host and port, or is a move
// from HTTP to HTTPS there.
func (c *Client) isOwn(u *url.URL) bool {
	if !strings.EqualFold(u.Hostname(), c.url.Hostname()) {
		return false
	}
	if u.Scheme == c.url.Scheme {
		return port(u) == port(c.url)
	}
	return u.Scheme == "https" && (port(u) == port(c.url) || hasDefaultPort(u) && hasDefaultPort(c.url))
}

// ErrNotAllowed is wrapped by the error for a URL that the user has not named.
var ErrNotAllowed = errors.New("not allowed")

// Check says whether Get would ask for a URL. A host that is allowed without a
// port is allowed on the default ports.
func (c *Client) Check(u *url.URL) error {
	if u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return fmt.Errorf("the scheme %.20q is %w: only http and https are, with a host", u.Scheme, ErrNotAllowed)
	}
	if c.isOwn(u) || slices.ContainsFunc(c.allowed, func(a *url.URL) bool {
		return strings.EqualFold(a.Hostname(), u.Hostname()) && (a.Port() == port(u) || a.Port() == "" && hasDefaultPort(u))
	}) {
		return nil
	}
	return fmt.Errorf("%s://%.100s is %w; give --allow-host %.100[2]s if you trust it", u.Scheme, u.Host, ErrNotAllowed)
}

// Validators let an origin answer that nothing has changed.
type Validators struct {
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last_modified,omitempty"`
}

// A StatusError is an answer that is no success.
type StatusError struct {
	Code       int
	RetryAfter time.Duration
}

func (e *StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("the server answered %d %s", e.Code, http.StatusText(e.Code)))
}

// Get follows redirects. It returns no response, and no error, if the origin has
// nothing new: that is, on 304 and 204.
func (c *Client) Get(ctx context.Context, u *url.URL, known Validators) (*Response, error) {
	ctx, deadline := c.withDeadline(ctx)
	answer, err := c.follow(ctx, u, known)
	if err != nil {
		defer deadline.end()
		return nil, deadline.explain(err)
	}
	if answer.StatusCode == http.StatusOK || answer.StatusCode == http.StatusNonAuthoritativeInfo {
		return newResponse(answer, deadline), nil
	}
	defer deadline.end()
	defer answer.Body.Close()
	if answer.StatusCode == http.StatusNotModified || answer.StatusCode == http.StatusNoContent {
		return nil, nil
	}
	return nil, &StatusError{answer.StatusCode, backoff.RetryAfter(answer.Header, time.Now())}
}

// follow makes each request itself. http.Client would pass custom headers on to
// other hosts, send them the first URL as Referer, and quote URLs in its errors.
func (c *Client) follow(ctx context.Context, u *url.URL, known Validators) (*http.Response, error) {
	if err := c.Check(u); err != nil {
		return nil, err
	}
	for range maxRedirects + 1 {
		answer, err := c.Transport.RoundTrip(c.request(ctx, u, known))
		if err != nil {
			return nil, err
		}
		answer.Request = &http.Request{URL: u}
		c.cookies.SetCookies(u, answer.Cookies())
		location := answer.Header.Get("Location")
		if answer.StatusCode/100 != 3 || answer.StatusCode == http.StatusNotModified || location == "" {
			return answer, nil
		}
		answer.Body.Close()
		if u, err = u.Parse(location); err != nil {
			return nil, errors.New("redirected to a malformed URL")
		}
		if err := c.Check(u); err != nil {
			return nil, fmt.Errorf("redirected to another host: %w", err)
		}
	}
	return nil, errors.New("too many redirects")
}

func (c *Client) request(ctx context.Context, u *url.URL, known Validators) *http.Request {
	r := (&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{
		"User-Agent": {userAgent()}, "Accept": {accept}, "Accept-Encoding": {"gzip"},
	}}).WithContext(ctx)
	if known.ETag != "" {
		r.Header.Set("If-None-Match", known.ETag)
	}
	if known.LastModified != "" {
		r.Header.Set("If-Modified-Since", known.LastModified)
	}
	if c.isOwn(u) {
		for name, values := range c.header {
			r.Header[name] = slices.Clone(values)
		}
		r.Host = r.Header.Get("Host")
	}
	for _, cookie := range c.cookies.Cookies(u) {
		r.AddCookie(cookie)
	}
	return r
}

func userAgent() string {
	version := "devel"
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		version = info.Main.Version[1:]
	}
	return "twigcast/" + version + " (+https://github.com/twigcast/twigcast)"
}
