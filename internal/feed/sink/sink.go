// Package sink hands a peer's results to a program, a webhook or an MQTT broker,
// and tries again until they are taken.
package sink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/twigcast/twigcast/internal/base/backoff"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/service/api"
)

var log = logging.Logger("twigcast/sink")

const (
	firstWait = 250 * time.Millisecond
	maxWait   = time.Minute
)

// A Result is what one subscription selected in one document.
type Result struct {
	output.Result
	Subscription string
	// SmallDevice says that little of the printed result may stay in memory.
	SmallDevice bool
}

// A Body returns a result as printed, and its length.
type Body func() (io.Reader, int64)

// A Try offers a result, already printed, once.
type Try func(ctx context.Context, r Result, body Body) error

// Retrying returns a handler that returns only once each try has succeeded,
// or when its context ends. So a result is acknowledged only after it was taken.
func Retrying(timeout time.Duration, tries ...Try) func(context.Context, Result) error {
	return func(ctx context.Context, r Result) error {
		printed := spool.Spool{Frugal: r.SmallDevice}
		defer printed.Close()
		if err := r.Print(&printed); err != nil {
			return err
		}
		body := func() (io.Reader, int64) { return printed.Section(spool.Span{To: printed.Size()}), printed.Size() }
		for _, try := range tries {
			if err := retry(ctx, r, timeout, func(ctx context.Context) error { return try(ctx, r, body) }); err != nil {
				return err
			}
		}
		return nil
	}
}

// A busyError is a refusal that says how long to wait before the next try.
type busyError struct {
	error
	wait time.Duration
}

// retry repeats a try until it succeeds or ctx ends.
func retry(ctx context.Context, r Result, timeout time.Duration, try func(context.Context) error) error {
	waits := backoff.Backoff{First: firstWait, Max: maxWait}
	for {
		limited, cancel := context.WithTimeout(ctx, timeout)
		err := try(limited)
		cancel()
		if err == nil {
			return nil
		}
		if errors.Is(limited.Err(), context.DeadlineExceeded) {
			err = fmt.Errorf("%w, after the --try-timeout of %v", err, timeout)
		}
		wait := waits.Next()
		if busy, ok := errors.AsType[busyError](err); ok {
			wait = max(wait, busy.wait)
		}
		if ctx.Err() == nil {
			log.Errorw("a result was not taken", "subscription", r.Subscription, "channel", r.Label.Channel, "seq", r.Label.Seq, "error", err, "next try in", wait)
		}
		if !wake.Sleep(ctx, wait) {
			return ctx.Err()
		}
	}
}

// Exec runs a program for each result, which it gets on standard input. No shell
// is involved, and nothing from a document reaches its arguments or environment.
func Exec(args []string, stdout, stderr io.Writer) (Try, error) {
	if len(args) == 0 {
		return nil, errors.New("no program is named")
	} else if _, err := exec.LookPath(args[0]); err != nil {
		return nil, err
	}
	return func(ctx context.Context, r Result, body Body) error {
		cmd := exec.CommandContext(ctx, args[0], args[1:]...)
		cmd.Stdin, _ = body()
		cmd.Stdout, cmd.Stderr, cmd.WaitDelay = stdout, stderr, time.Second
		cmd.Env = append(os.Environ(), "TWIGCAST_RESULT_CHANNEL="+r.Label.Channel, fmt.Sprint("TWIGCAST_RESULT_SEQ=", r.Label.Seq),
			"TWIGCAST_RESULT_SUBSCRIPTION="+r.Subscription, fmt.Sprint("TWIGCAST_RESULT_QUERY=", r.Label.Query))
		if err := runAsGroup(cmd); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	}, nil
}

// Webhook posts each result to a URL. Only a 2xx answer counts, and redirects
// are not followed.
func Webhook(address string, format render.Format) (Try, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("a webhook starts with http:// or https:// and a host")
	}
	client := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return func(ctx context.Context, r Result, body Body) error {
		content, length := body()
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, content)
		if err != nil {
			return err
		}
		request.ContentLength = length
		for name, value := range map[string]string{
			"Content-Type": format.MediaType(), "User-Agent": "twigcast", api.KeyHeader: fmt.Sprint(r.Subscription, "-", r.Label.Seq),
			"Twigcast-Channel": r.Label.Channel, "Twigcast-Seq": strconv.FormatUint(r.Label.Seq, 10),
			"Twigcast-Subscription": r.Subscription, "Twigcast-Query": strconv.Itoa(r.Label.Query),
		} {
			request.Header.Set(name, value)
		}
		response, err := client.Do(request)
		if err != nil {
			return fmt.Errorf("%s: %w", u.Host, errors.Unwrap(err)) // the rest of the URL may be secret
		}
		defer response.Body.Close()
		_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // lets the connection be used again
		if response.StatusCode/100 != 2 {
			refusal := fmt.Errorf("%s answered %d %s", u.Host, response.StatusCode, http.StatusText(response.StatusCode))
			return busyError{refusal, backoff.RetryAfter(response.Header, time.Now())}
		}
		return nil
	}, nil
}
