package httpapi

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/search"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const (
	// maxCachedFeed is the largest gzipped feed whose body is cached. Of a larger one
	// only the ETag is, which still answers a reader who has it already.
	maxCachedFeed = 1 << 20
	// trustCachedFeed is how long a feed is served without checking that the log still
	// has its document.
	trustCachedFeed = time.Second
)

// A feedRequest asks for one document, filtered in one way.
type feedRequest struct {
	documentKey
	queries []*sxp.Query // as filter.Queries gives them
	pretty  bool
}

type feedKey [sha256.Size]byte

func (f feedRequest) key() feedKey {
	text := fmt.Appendf(nil, "%q %d %v", f.channel, f.seq, f.pretty)
	for _, q := range f.queries {
		text = strconv.AppendQuote(text, q.Key())
	}
	return sha256.Sum256(text)
}

func (a *API) feedRequest(r *http.Request) (req feedRequest, err error) {
	if err := checkParameters(r, "pretty"); err != nil {
		return req, err
	}
	if req.queries, err = a.askedQueries(r); err != nil {
		return req, err
	}
	if req.queries, err = filter.Queries(req.queries); err != nil {
		return req, badRequest(err)
	}
	if req.pretty, err = switchedOn(r, "pretty"); err != nil {
		return req, err
	}
	req.channel = r.PathValue("channel")
	ch, err := a.Storage.Channel(r.Context(), req.channel)
	if req.seq = ch.Newest(); err == nil && req.seq == 0 {
		err = api.Errorf(http.StatusNotFound, "channel %q has no document; check its name and its sources", req.channel)
	}
	return req, err
}

// getFeed filters the whole document before it answers, since the ETag is a digest
// of the outcome. That waits gzipped, and on disk if it is large.
func (a *API) getFeed(w http.ResponseWriter, r *http.Request) error {
	a.Dispatcher.WithRegistry(func(reg *registry.Registry) {
		for _, text := range reg.StandingNotices(r.PathValue("channel")) { // such as that its source is failing
			w.Header().Add("Twigcast-Notice", strconv.QuoteToASCII(text))
		}
	})
	req, err := a.feedRequest(r)
	if err != nil {
		return err
	}
	body := spool.Spool{Frugal: true}
	defer body.Close()
	feed, err := a.findFeed(r, req, &body)
	if err != nil {
		return err
	}
	header := w.Header()
	header.Set("ETag", feed.etag)
	header.Set("Cache-Control", "private, no-cache")
	header.Add("Vary", "Accept-Encoding")
	if hasETag(r, feed.etag) {
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	startXML(w)
	header.Set("Content-Type", feed.mediaType)
	header.Set("Referrer-Policy", "no-referrer") // the URL may hold an invitation
	if feed.notice != "" {
		header.Add("Twigcast-Notice", feed.notice)
	}
	content, size := io.Reader(body.Section(spool.Span{To: body.Size()})), body.Size()
	if feed.gzipped != nil {
		content, size = bytes.NewReader(feed.gzipped), int64(len(feed.gzipped))
	}
	if acceptsGzip(r) {
		header.Set("Content-Encoding", "gzip")
	} else if content, err = gzip.NewReader(content); err != nil {
		return err
	} else {
		size = feed.size
	}
	header.Set("Content-Length", strconv.FormatInt(size, 10))
	if r.Method != http.MethodHead {
		out := newPatientWriter(w, httpPatience)
		_, _ = io.Copy(out, content) // an answer that is broken off is shorter than it says
		_ = out.flush()
	}
	return nil
}

// findFeed takes a feed from the cache if that has enough to answer with, and else
// filters the document into body.
func (a *API) findFeed(r *http.Request, req feedRequest, body *spool.Spool) (filteredFeed, error) {
	key := req.key()
	cached := func() (filteredFeed, bool) {
		feed, ok := a.feeds.cached(key)
		if !ok || feed.gzipped == nil && !hasETag(r, feed.etag) {
			return feed, false
		}
		if time.Since(feed.checked) < trustCachedFeed {
			return feed, true
		}
		content, entry, err := a.Storage.Log.Open(r.Context(), req.channel, req.seq)
		if err != nil { // filtering will report it
			return feed, false
		}
		content.Close()
		if !entry.Time.Equal(feed.stored) {
			return feed, false
		}
		feed.checked = time.Now()
		a.feeds.remember(key, feed)
		return feed, true
	}
	if feed, ok := cached(); ok {
		return feed, nil
	}
	if err := a.feeds.turns.Acquire(r.Context(), 1); err != nil {
		return filteredFeed{}, api.Errorf(http.StatusServiceUnavailable, "the request ended while it waited its turn")
	}
	defer a.feeds.turns.Release(1)
	if feed, ok := cached(); ok { // another request may have made it meanwhile
		return feed, nil
	}
	feed, err := a.filterDocument(r.Context(), req, body)
	switch {
	case errors.Is(err, filter.ErrMeaningless):
		return feed, badRequest(err)
	case errors.Is(err, sqit.ErrBudget):
		return feed, api.Errorf(http.StatusUnprocessableEntity, "%v", err)
	case store.Lost(err):
		return feed, api.Errorf(http.StatusNotFound, "channel %q no longer has its newest document, number %d", req.channel, req.seq)
	case err == nil && body.Size() <= maxCachedFeed:
		feed.gzipped, err = body.Bytes(spool.Span{To: body.Size()})
	}
	if err == nil {
		a.feeds.remember(key, feed)
	}
	return feed, err
}

func (a *API) filterDocument(ctx context.Context, req feedRequest, gzipped io.Writer) (filteredFeed, error) {
	content, entry, err := a.Storage.Log.Open(ctx, req.channel, req.seq)
	if err != nil {
		return filteredFeed{}, err
	}
	defer content.Close()
	queries := search.Compile(req.queries)
	queries.EvaluateWith(ctx, sqit.EvaluateOptions{Now: entry.Time, TotalBudget: 2 * sqit.DefaultBudget})
	zipper, digest, size := gzip.NewWriter(gzipped), sha256.New(), new(byteCounter)
	outcome, err := search.Search{
		Queries: func() (*search.Queries, error) { return queries, nil },
		Printer: render.Printer{Format: render.Feed, Pretty: req.pretty},
		Options: codec.Options{Limits: wire.AcceptedLimits()},
	}.Run(io.MultiWriter(zipper, digest, size), content)
	if err != nil {
		return filteredFeed{}, err
	}
	notices := outcome.Hints
	for _, q := range req.queries {
		if warning := xpath.Warning(q.String(), q.Syntax); warning != "" {
			notices = append(notices, warning)
		}
	}
	// The tag is weak because the plain and the gzipped form share it.
	feed := filteredFeed{etag: fmt.Sprintf(`W/"%x"`, digest.Sum(nil)[:16]), mediaType: outcome.MediaType, size: int64(*size)}
	feed.of, feed.stored, feed.checked = req.documentKey, entry.Time, time.Now()
	if len(notices) > 0 {
		feed.notice = strconv.QuoteToASCII(overHTTP(notices[0]))
	}
	return feed, zipper.Close()
}

type byteCounter int64

func (c *byteCounter) Write(p []byte) (int, error) {
	*c += byteCounter(len(p))
	return len(p), nil
}

// hasETag compares as If-None-Match does, for which weak and strong tags are alike.
func hasETag(r *http.Request, etag string) bool {
	for tag := range strings.SplitSeq(strings.Join(r.Header.Values("If-None-Match"), ","), ",") {
		if tag = strings.TrimSpace(tag); tag == "*" || strings.TrimPrefix(tag, "W/") == strings.TrimPrefix(etag, "W/") {
			return true
		}
	}
	return false
}

func acceptsGzip(r *http.Request) bool {
	for choice := range strings.SplitSeq(strings.ToLower(strings.Join(r.Header.Values("Accept-Encoding"), ",")), ",") {
		coding, weight, _ := strings.Cut(strings.ReplaceAll(choice, " ", ""), ";q=")
		if coding == "gzip" {
			q, err := strconv.ParseFloat(weight, 64)
			return err != nil || q > 0
		}
	}
	return false
}
