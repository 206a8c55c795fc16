//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// behindNginx runs nginx in front of a URL, with further directives for its one
// location, and returns the URL that clients use.
func behindNginx(t *testing.T, upstream, directives string) string {
	program, dir := testenv.Program(t, "nginx"), t.TempDir()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	check(t, listener.Close())
	config := "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\nhttp { access_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path .;\n"
	}
	config += fmt.Sprintf("server { listen %s; location / { proxy_pass %s; %s } } }", listener.Addr(), upstream, directives)
	check(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))

	var said output
	cmd := exec.Command(program, "-e", "stderr", "-p", dir, "-c", "nginx.conf")
	cmd.Stderr = &said
	check(t, cmd.Start())
	t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait() // it ends by being killed
		if t.Failed() {
			t.Logf("nginx said: %s", &said)
		}
	})
	eventually(t, "nginx listens", func() bool {
		_, err := os.Stat(filepath.Join(dir, "nginx.pid")) // written once it has its port
		return err == nil
	})
	return "http://" + listener.Addr().String()
}

// endpointIn waits for the URL of the server or peer that runs in a data folder.
func endpointIn(t *testing.T, data string) string {
	var endpoint api.Endpoint
	eventually(t, "the API is up", func() bool {
		text, _ := os.ReadFile(filepath.Join(data, api.EndpointFile))
		return json.Unmarshal(text, &endpoint) == nil
	})
	return endpoint.URL
}

func TestClientsBehindNginxAreNotLocal(t *testing.T) {
	t.Parallel()
	const http11 = "proxy_http_version 1.1; "
	for name, c := range map[string]struct {
		directives string
		flags      []string
	}{
		"a bare proxy_pass": {"", nil},
		"Via":               {http11 + `proxy_set_header Via "1.1 nginx";`, nil},
		"X-Real-IP":         {http11 + "proxy_set_header X-Real-IP $remote_addr;", nil},
		"no trace":          {http11, []string{"--no-local-trust"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testenv.Program(t, "nginx")
			s := newSite(t, nil, c.flags...)
			s.publish(numbered(1))
			d := s.join(nil, append(c.flags, "-e", "/a")...)
			const events = "/v1/channels/default/events?xpath=/a/b/c/d"
			for data, paths := range map[string][]string{s.data: {"/metrics", events, "/v1/channels/default/documents/1/fragments"}, d.data: {"/metrics"}} {
				direct := endpointIn(t, data)
				proxied := behindNginx(t, direct, c.directives)
				token := "Bearer " + string(must(os.ReadFile(filepath.Join(data, api.TokenFile))))
				wantDirect := http.StatusOK
				if c.flags != nil {
					wantDirect = http.StatusUnauthorized
				}
				for _, path := range paths {
					if status := get(t, proxied+path).status; status != http.StatusUnauthorized {
						t.Errorf("%s through nginx gives %d without a token", path, status)
					}
					if status := get(t, direct+path).status; status != wantDirect {
						t.Errorf("%s gives %d to a local program, want %d", path, status, wantDirect)
					}
					reply := get(t, proxied+path, "Authorization", token)
					if reply.status != http.StatusOK {
						t.Errorf("%s through nginx gives %d with the token", path, reply.status)
					} else if path == events {
						reply.expectEvents("id: 1\n") // nginx must not hold the stream back
					}
				}
			}
		})
	}
}
