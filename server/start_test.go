package server_test

import (
	"errors"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server"
)

// Scripts take an answer over HTTP to mean that the server is up.
func TestArchiveIsServedOnceHTTPAnswers(t *testing.T) {
	data := t.TempDir()
	for range 5 {
		started := make(chan *server.Server, 1)
		go func() {
			s, err := server.Start(server.Config{Data: data})
			if err != nil {
				t.Error(err)
			}
			started <- s
		}()
		var status server.Status
		for deadline := time.Now().Add(time.Minute); len(status.Addrs) == 0; time.Sleep(100 * time.Microsecond) {
			if client, err := api.Local(data); err == nil {
				_ = client.Call(t.Context(), http.MethodGet, "/v1/status", nil, &status)
				client.Close()
			} else if t.Failed() || time.Now().After(deadline) {
				t.Fatal(err)
			}
		}
		archive, err := site.Config{Twigcast: status.Addrs[0], TokenFile: filepath.Join(data, api.TokenFile)}.Open()
		if err != nil {
			t.Fatal(err)
		}
		if err := archive.List(t.Context(), site.Store{Collection: "shop", ID: "0123456789abcdef"}, nil); !errors.Is(err, site.ErrNotLoaded) {
			t.Errorf("the archive's protocol gives %v", err)
		}
		if err := errors.Join(archive.Close(), (<-started).Close()); err != nil {
			t.Fatal(err)
		}
	}
}
