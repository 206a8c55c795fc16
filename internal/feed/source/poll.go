package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

const (
	fetchTimeout = 10 * time.Minute
	maxBackOff   = 15 * time.Minute
	maxWait      = 24 * time.Hour // whatever Retry-After says
	maxRedirects = 5
	pollRecord   = "last"
)

// A Poller publishes what a URL serves, whenever that has changed.
type Poller struct {
	Target
	url     *url.URL
	label   string // the URL without what may be secret
	every   time.Duration
	maxSize int64
	client  http.Client
	last    record
}

// Poll checks the URL and loads what was published from it before.
func Poll(address string, every time.Duration, maxSize int64, target Target) (*Poller, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("a URL to poll starts with http:// or https:// and a host")
	}
	p := &Poller{Target: target, url: u, label: u.Scheme + "://" + u.Host + u.EscapedPath(), every: every, maxSize: maxSize}
	p.client = http.Client{Timeout: fetchTimeout, CheckRedirect: p.checkRedirect}
	records, err := target.load(u.String())
	p.last = records[pollRecord]
	return p, err
}

// checkRedirect keeps to the host and port that the operator gave, but for a move
// from plain HTTP to HTTPS.
func (p *Poller) checkRedirect(next *http.Request, earlier []*http.Request) error {
	to := next.URL
	upgrade := to.Scheme == "https" && to.Port() == "" && p.url.Port() == "" && to.Hostname() == p.url.Hostname()
	if len(earlier) > maxRedirects {
		return errors.New("too many redirects")
	} else if !upgrade && (to.Scheme != p.url.Scheme || to.Host != p.url.Host) {
		return fmt.Errorf("redirected to %s://%s; poll that address if you trust it", to.Scheme, to.Host)
	}
	return nil
}

// Run polls until the context ends. Each failure in a row doubles the wait.
func (p *Poller) Run(ctx context.Context) {
	for wait := p.every; ; {
		asked, err := p.fetch(ctx)
		if err == nil {
			wait = p.every
		} else if ctx.Err() == nil {
			wait = max(p.every, min(2*wait, maxBackOff))
			log.Errorw("not published", "from", p.label, "error", err, "next try in", max(wait, asked))
		}
		if !wake.Sleep(ctx, max(wait, asked)) {
			return
		}
	}
}

// fetch also returns how long the server asked to be left alone.
func (p *Poller) fetch(ctx context.Context) (time.Duration, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.url.String(), nil)
	if err != nil {
		return 0, err
	}
	request.Header.Set("User-Agent", "twigcast")
	for name, value := range map[string]string{"If-None-Match": p.last.ETag, "If-Modified-Since": p.last.LastModified} {
		if value != "" {
			request.Header.Set(name, value)
		}
	}
	response, err := p.client.Do(request)
	if err != nil {
		return 0, errors.Unwrap(err) // the wrapper repeats the whole URL
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusNotModified:
		return 0, nil
	case http.StatusOK:
		return 0, p.take(ctx, response)
	}
	return retryAfter(response.Header.Get("Retry-After")), fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
}

func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseInt(header, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxWait)
	}
	if at, err := http.ParseTime(header); err == nil {
		return min(time.Until(at), maxWait)
	}
	return 0
}

func (p *Poller) take(ctx context.Context, response *http.Response) error {
	path := filepath.Join(p.Memory.Path, p.bucket(p.url.String())+".download")
	body, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(path)
	defer body.Close()
	size, err := io.Copy(body, io.LimitReader(response.Body, p.maxSize+1))
	if err != nil {
		return err
	} else if size > p.maxSize {
		return fmt.Errorf("the document is larger than the size limit of %d bytes", p.maxSize)
	}
	next := record{ETag: response.Header.Get("ETag"), LastModified: response.Header.Get("Last-Modified")}
	if err := p.offer(ctx, p.label, io.NewSectionReader(body, 0, size), p.last, &next); err != nil || next == p.last {
		return err
	}
	p.last = next
	return p.save(p.url.String(), pollRecord, &next)
}
