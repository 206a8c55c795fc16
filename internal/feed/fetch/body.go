package fetch

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/klauspost/compress/flate"
)

// Without a timeout of the user's, a large download may take long so long as it
// keeps moving, while a hung request is soon given up.
const (
	defaultTimeout = 10 * time.Minute
	maxSilence     = 30 * time.Second
)

// A Response is a body that must be closed. It may still be packed in a form that
// package unpack knows.
type Response struct {
	io.Reader
	URL         *url.URL // after redirects
	ContentType string
	Validators  Validators

	body     io.Closer
	deadline *deadline
}

// maxValidator keeps an origin from filling the records.
const maxValidator = 512

func newResponse(answer *http.Response, d *deadline) *Response {
	header := func(name string) string {
		if value := answer.Header.Get(name); len(value) <= maxValidator {
			return value
		}
		return ""
	}
	r := &Response{Reader: watchedBody{answer.Body, d}, URL: answer.Request.URL, ContentType: header("Content-Type"),
		Validators: Validators{header("ETag"), header("Last-Modified")}, body: answer.Body, deadline: d}
	if strings.EqualFold(header("Content-Encoding"), "deflate") {
		r.Reader = inflateIfRaw(r.Reader)
	}
	return r
}

// inflateIfRaw handles the servers that send "deflate" without the zlib header
// that HTTP asks for. Such data cannot be told by its content.
func inflateIfRaw(body io.Reader) io.Reader {
	r := bufio.NewReader(body)
	if head, err := r.Peek(2); err != nil || head[0] == 0x78 && (int(head[0])<<8|int(head[1]))%31 == 0 {
		return r
	}
	return flate.NewReader(r)
}

// Close ends the request.
func (r *Response) Close() error {
	defer r.deadline.end()
	return r.body.Close()
}

// A deadline ends a request that takes too long in all, or is silent for too long.
type deadline struct {
	ctx            context.Context
	cancel         context.CancelCauseFunc
	total, silence *time.Timer
	patience       time.Duration
	redact         func(string) string
}

func (c *Client) withDeadline(ctx context.Context) (context.Context, *deadline) {
	total, patience := defaultTimeout, maxSilence
	if c.options.Timeout > 0 {
		total, patience = c.options.Timeout, c.options.Timeout
	}
	d := &deadline{patience: patience, redact: c.Redact}
	d.ctx, d.cancel = context.WithCancelCause(ctx)
	after := func(wait time.Duration) *time.Timer {
		return time.AfterFunc(wait, func() {
			d.cancel(fmt.Errorf("the request timed out after %v; --timeout sets how long it may take", wait))
		})
	}
	d.total, d.silence = after(total), after(patience)
	return d.ctx, d
}

func (d *deadline) end() {
	d.total.Stop()
	d.silence.Stop()
	d.cancel(nil)
}

// explain gives the cause of a failed request, without secrets.
func (d *deadline) explain(err error) error {
	if d.ctx.Err() != nil {
		return context.Cause(d.ctx)
	}
	if text := d.redact(err.Error()); text != err.Error() && !errors.Is(err, ErrNotAllowed) {
		return errors.New(text)
	}
	return err
}

type watchedBody struct {
	body     io.Reader
	deadline *deadline
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.deadline.silence.Reset(b.deadline.patience)
	n, err := b.body.Read(p)
	b.deadline.silence.Stop() // the reader's own pauses are not the origin's
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the download broke off: %w", b.deadline.explain(err))
	}
	return n, err
}
