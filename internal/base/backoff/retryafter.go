package backoff

import (
	"errors"
	"net/http"
	"strconv"
	"time"
)

// maxRetryAfter keeps a mistaken header from stopping a client for good.
const maxRetryAfter = 24 * time.Hour

// RetryAfter returns the wait that an HTTP answer asks for, at most a day, or 0.
// A date counts from the answer's own Date if it has one, since clocks differ.
func RetryAfter(header http.Header, now time.Time) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	if sent, err := http.ParseTime(header.Get("Date")); err == nil {
		now = sent
	}
	return min(max(until.Sub(now), 0), maxRetryAfter)
}
