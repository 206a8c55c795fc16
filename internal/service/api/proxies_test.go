package api

import (
	"net/http"
	"slices"
	"testing"
)

func TestOnlyTrustedProxiesAreBelieved(t *testing.T) {
	proxies, err := ParseProxies([]string{"127.0.0.1", "10.0.0.0/8"})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ from, header, value, want string }{
		{"192.0.2.1:9", "X-Forwarded-For", "192.0.2.7", "192.0.2.1"},
		{"127.0.0.1:9", "X-Forwarded-For", "192.0.2.66, 192.0.2.7:80, 10.1.1.1", "192.0.2.7"},
		{"[::ffff:127.0.0.1]:9", "X-Real-IP", "2001:db8::1:2", "2001:db8::"},
		{"127.0.0.1:9", "X-Forwarded-For", "192.0.2.66, unknown", "127.0.0.1"},
		{"127.0.0.1:9", "Via", "1.1 proxy", "127.0.0.1"},
	} {
		r := &http.Request{RemoteAddr: c.from, Header: http.Header{}}
		r.Header.Set(c.header, c.value)
		if got := proxies.Client(r).String(); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
	if _, err := ParseProxies([]string{"proxy.example"}); err == nil {
		t.Error("a name is taken for an address")
	}
}

func TestOriginsAreReadAsBrowsersSendThem(t *testing.T) {
	got, err := ParseOrigins([]string{"HTTPS://Example.org:443/", "http://[::1]:8000", "*"})
	if err != nil || !slices.Equal(got, Origins{"https://example.org", "http://[::1]:8000", "*"}) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, text := range []string{"example.org", "https://example.org/page", "null", "https://*.example.org", "https://u@example.org", ""} {
		if _, err := ParseOrigins([]string{text}); err == nil {
			t.Errorf("%q is taken for an origin", text)
		}
	}
}
