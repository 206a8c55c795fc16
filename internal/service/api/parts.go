package api

import (
	"bytes"
	"context"
	"errors"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"net/url"

	"github.com/twigcast/twigcast/codec"
)

// A multipart request publishes several documents that are at hand, each with its own
// idempotency key, and with one sync. These bound it.
const MaxParts, MaxPartsBytes = 1024, 8 << 20

// A Part is one document of such a request.
type Part struct {
	Key  string
	Data []byte
}

// PublishedParts answers such a request, with a result for each part that was tried.
type PublishedParts struct {
	Results []PartResult `json:"results"`
}

// A PartResult is a document's number, or why it has none.
type PartResult struct {
	Seq uint64 `json:"seq,omitempty"`
	*Error
	// Fatal says that the server has failed, and has tried no later part.
	Fatal bool `json:"fatal,omitempty"`
}

// An Outcome is what Publish would have returned for a part.
type Outcome struct {
	Seq uint64
	Err error
}

// PublishParts publishes documents in order, and returns the outcomes of the first so
// many. It goes on after one that is refused, unless stop is set. Its own error says that
// the server has failed or cannot be reached.
func (c *Client) PublishParts(ctx context.Context, channel string, parts []Part, stop bool) ([]Outcome, error) {
	if len(parts) == 1 || c.onlySingle.Load() {
		return c.publishEach(ctx, channel, parts, stop)
	}
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	for _, p := range parts {
		header := textproto.MIMEHeader{}
		if p.Key != "" {
			header.Set(KeyHeader, p.Key)
		}
		part, _ := w.CreatePart(header) // writing to memory does not fail
		_, _ = part.Write(p.Data)
	}
	_ = w.Close()
	path := "/v1/channels/" + url.PathEscape(channel) + "/documents"
	if stop {
		path += "?stop=1"
	}
	var answer PublishedParts
	err := c.do(ctx, http.MethodPost, path, http.Header{"Content-Type": {"multipart/mixed; boundary=" + w.Boundary()}}, &body, &answer)
	if e, ok := errors.AsType[*Error](err); ok && e.Line > 0 {
		c.onlySingle.Store(true) // a server of release 1 has taken the body for bad XML
		return c.publishEach(ctx, channel, parts, stop)
	}
	var outcomes []Outcome
	for _, r := range answer.Results[:min(len(answer.Results), len(parts))] {
		switch {
		case r.Error == nil:
			outcomes = append(outcomes, Outcome{Seq: r.Seq})
		case r.Fatal:
			return outcomes, r.Error
		default:
			outcomes = append(outcomes, Outcome{Err: documentError(r.Error)})
		}
	}
	return outcomes, err
}

func (c *Client) publishEach(ctx context.Context, channel string, parts []Part, stop bool) (outcomes []Outcome, err error) {
	for _, p := range parts {
		seq, err := c.Publish(ctx, channel, p.Key, bytes.NewReader(p.Data))
		if err != nil && !isRefusal(err) {
			return outcomes, err
		}
		if outcomes = append(outcomes, Outcome{seq, err}); err != nil && stop {
			break
		}
	}
	return outcomes, nil
}

// isRefusal tells an error that concerns one document only.
func isRefusal(err error) bool {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status == http.StatusBadRequest || e.Status == http.StatusConflict || e.Status == http.StatusUnprocessableEntity
	}
	return errors.As(err, new(*codec.SyntaxError))
}
