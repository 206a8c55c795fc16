package api

import (
	"bufio"
	"net/http"
	"strings"
	"testing"
)

func TestWhichRequestsAreLocal(t *testing.T) {
	const plain = "HTTP/1.1\nHost: 127.0.0.1:80\n"
	for rest, want := range map[string]bool{
		plain:                                   true,
		"HTTP/1.1\nHost: localhost\n":           true,
		plain + "Sec-Fetch-Site: same-origin\n": true,
		"HTTP/1.0\nHost: 127.0.0.1:80\n":        false,
		"HTTP/1.1\nHost: feeds.example\n":       false,
		plain + "Via: 1.1 cache\n":              false,
		plain + "X-Real-IP: 192.0.2.1\n":        false,
		plain + "x-forwarded-for:\n":            false,
		plain + "X-Forwarded-Proto: https\n":    false,
		plain + "Forwarded: for=192.0.2.1\n":    false,
		plain + "Origin: https://a.example\n":   false,
		plain + "Sec-Fetch-Site: cross-site\n":  false,
	} {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("GET / " + rest + "\n")))
		if err != nil {
			t.Fatal(err)
		}
		r.RemoteAddr = "127.0.0.1:4000"
		if IsLocal(r) != want {
			t.Errorf("%q: local is %v", rest, !want)
		}
		local := true
		WithoutLocalTrust(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { local = IsLocal(r) })).ServeHTTP(nil, r)
		r.RemoteAddr = "192.0.2.1:4000"
		if local || IsLocal(r) {
			t.Errorf("%q is local without local trust, or from another machine", rest)
		}
	}
}
