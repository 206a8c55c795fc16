package backoff

import (
	"net/http"
	"testing"
	"time"
)

func TestRetryAfter(t *testing.T) {
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	for header, want := range map[[2]string]time.Duration{
		{"90"}: 90 * time.Second, {""}: 0, {"-5"}: 0, {"soon"}: 0, {"99999999999999999999"}: 24 * time.Hour,
		{"Sun, 01 Mar 2026 12:02:00 GMT"}: 2 * time.Minute, {"Sun, 01 Mar 2026 11:00:00 GMT"}: 0,
		{"Sun, 01 Mar 2026 11:00:30 GMT", "Sun, 01 Mar 2026 11:00:00 GMT"}: 30 * time.Second,
	} {
		if got := RetryAfter(http.Header{"Retry-After": {header[0]}, "Date": {header[1]}}, now); got != want {
			t.Errorf("%q: got %v, want %v", header, got, want)
		}
	}
}
