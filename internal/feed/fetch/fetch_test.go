package fetch

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/flate"
)

// origin stands in for the network, so that no test here opens a connection.
type origin func(*http.Request) (*http.Response, error)

func (o origin) RoundTrip(r *http.Request) (*http.Response, error) { return o(r) }

func answer(status int, body string, header ...string) (*http.Response, error) {
	r := &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body)), Header: http.Header{}}
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	return r, nil
}

func get(t *testing.T, o Options, serve origin) (string, error) {
	t.Helper()
	c, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	c.Transport = serve
	r, err := c.Get(t.Context(), c.URL(), Validators{})
	if r == nil {
		return "", err
	}
	defer r.Close()
	body, err := io.ReadAll(r)
	return string(body), err
}

func TestWhereARedirectMayLead(t *testing.T) {
	const secrets, plain, refused = "with secrets", "without secrets", "refused"
	for _, c := range []struct{ from, to, want string }{
		{"http://a.test", "http://A.test:80/x", secrets},
		{"https://a.test:443", "https://a.test/x", secrets},
		{"http://a.test", "https://a.test:443/x", secrets},
		{"https://a.test", "http://a.test/x", refused},
		{"http://a.test", "http://a.test:81/x", refused},
		{"http://a.test", "http://sub.a.test/x", refused},
		{"http://a.test", "http://a.test@d.test/x", refused},
		{"http://a.test", "ftp://a.test/x", refused},
		{"http://a.test", "https://b.test/x", plain},
		{"http://a.test", "http://b.test:81/x", refused},
		{"http://a.test", "http://c.test:81/x", plain},
		{"http://a.test", "http://c.test/x", refused},
	} {
		o := Options{URL: strings.Replace(c.from, "//", "//u:p@", 1) + "/?key=1", Headers: []string{"X-Key: k"}, AllowHosts: []string{"b.test", "c.test:81"}}
		got, err := get(t, o, func(r *http.Request) (*http.Response, error) {
			_, _, hasPassword := r.BasicAuth()
			switch hasKey := r.Header.Get("X-Key") == "k"; {
			case r.Header.Get("Referer") != "" || hasKey != hasPassword || !strings.HasPrefix(r.UserAgent(), "twigcast/") || !strings.Contains(r.Header.Get("Accept"), "xml"):
				t.Errorf("asked with %v", r.Header)
			case r.URL.Path == "/":
				return answer(http.StatusFound, "", "Location", c.to)
			case hasKey:
				return answer(http.StatusOK, secrets)
			}
			return answer(http.StatusOK, plain)
		})
		if errors.Is(err, ErrNotAllowed) {
			got = refused
		}
		if got != c.want {
			t.Errorf("%s to %s: got %q, %v, want %s", c.from, c.to, got, err, c.want)
		}
	}
}

func TestSecretsComeFromFilesAndVariables(t *testing.T) {
	file := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(file, []byte("from/file\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("FEED_KEY", "a&b@c")
	o := Options{URL: "http://u:${env:FEED_KEY}@a.test/feed?key=${env:FEED_KEY}", Headers: []string{"X-Key: ${file:" + file + "}"}}
	_, err := get(t, o, func(r *http.Request) (*http.Response, error) {
		if _, password, _ := r.BasicAuth(); password != "a&b@c" || r.FormValue("key") != password || r.Header.Get("X-Key") != "from/file" {
			t.Errorf("asked for %v with %v", r.URL, r.Header)
		}
		return nil, errors.New("no route to from/file")
	})
	if err == nil || strings.Contains(err.Error(), "from/file") {
		t.Errorf("got %v", err)
	}
	o.Secrets = map[string]string{}
	if _, err := New(o); err == nil {
		t.Error("a reference was looked up although the secrets were given")
	}
	if _, err := New(Options{URL: "http://a.test", Headers: []string{"Bearer hunter2"}}); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestShow(t *testing.T) {
	for address, want := range map[string]string{
		"https://u:pw@a.test:81/f@2?key=1#x":     "https://a.test:81/f@2",
		"https://u:${file:/a/b}@a.test/${env:K}": "https://a.test/${env:K}",
		"http://a.test/f;session=1":              "http://a.test/f",
		"http://u:p/w@a.test/f":                  "http://a.test/f",
		"http://u:p?w@a.test/f":                  "a malformed URL",
		"http://u:p;w@a.test/f":                  "http://a.test/f",
		"${env:FEED}":                            "${env:FEED}",
	} {
		if got := Show(address); got != want {
			t.Errorf("%s is shown as %s", address, got)
		}
	}
	c, _ := New(Options{URL: "http://a.test/${env:K}/feed", Secrets: map[string]string{"${env:K}": "hunter2"}})
	if got := c.Show(c.URL().ResolveReference(&url.URL{Path: "one"})); got != "http://a.test/${env:K}/one" {
		t.Errorf("a link is shown as %s", got)
	}
}

func TestRawDeflate(t *testing.T) {
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, 6)
	_, _ = io.WriteString(w, "<a/>")
	w.Close()
	got, err := get(t, Options{URL: "http://a.test"}, func(*http.Request) (*http.Response, error) {
		return answer(http.StatusOK, packed.String(), "Content-Encoding", "deflate")
	})
	if got != "<a/>" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAHungRequestIsGivenUp(t *testing.T) {
	for timeout, want := range map[time.Duration]time.Duration{0: maxSilence, time.Hour: time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			_, err := get(t, Options{URL: "http://a.test", Timeout: timeout}, func(r *http.Request) (*http.Response, error) {
				<-r.Context().Done()
				return nil, r.Context().Err()
			})
			if err == nil || !strings.Contains(err.Error(), "timed out") || time.Since(start) != want {
				t.Errorf("after %v: %v", time.Since(start), err)
			}
		})
	}
}
