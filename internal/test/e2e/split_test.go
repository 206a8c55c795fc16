package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/cli"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func TestPublishSplitFromAPipeThatStaysOpen(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	s := w.join(peer.Config{}, peer.New, "/a/b")
	in, feed := io.Pipe()
	var stdout, stderr output
	status := make(chan int)
	go func() {
		status <- cli.Main([]string{"publish", "--data", w.config.Data, "--split", "-"}, in, &stdout, &stderr)
	}()
	fmt.Fprint(feed, `<?xml version="1.0"?>`, numbered(1))
	s.expectNumbered(1, 1)
	eventually(t, "the first is acknowledged", func() bool { return stdout.String() == "1\n" })

	const last = 3000
	stream, want := "\n<a><b>&bad;</b></a>\n", "1\n"
	for n := 2; n <= last; n++ {
		stream, want = stream+numbered(n), fmt.Sprintln(want+fmt.Sprint(n))
	}
	fmt.Fprint(feed, stream)
	feed.Close()
	s.expectNumbered(1, last)
	if got := <-status; got != 1 || stdout.String() != want || !strings.Contains(stderr.String(), ":2:7: document 2: ") {
		t.Errorf("exit status %d, %d bytes of numbers, and %q", got, len(stdout.String()), &stderr)
	}
}

func TestPostSplit(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	s := w.join(peer.Config{}, peer.New, "/a/b")
	post := func(key, body string) string {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, w.URL()+"/v1/channels/default/documents?split=1", strings.NewReader(body)))
		request.Header = http.Header{"Authorization": {"Bearer " + w.token()}, api.KeyHeader: {key}}
		response, err := http.DefaultClient.Do(request)
		check(t, err)
		defer response.Body.Close()
		return fmt.Sprint(response.StatusCode, " ", string(must(io.ReadAll(response.Body))))
	}
	for range 2 {
		if got := post("k", numbered(1)+"\n"+numbered(2)); got != `200 {"seq":2,"count":2}`+"\n" {
			t.Errorf("got %s", got)
		}
	}
	got := post("", numbered(3)+"\n<a x=1></a>"+numbered(4))
	if !strings.HasPrefix(got, `400 {"seq":4,"count":2,`) || !strings.Contains(got, `{"document":2,"line":2,"column":6,`) {
		t.Errorf("got %s", got)
	}
	s.expectNumbered(1, 4)
}

func TestPublishingManyFilesStopsAtTheFirstThatIsRefused(t *testing.T) {
	t.Parallel()
	for name, program := range map[string]func(testing.TB) launcher{"today's server": func(testing.TB) launcher { return nil }, "release 1's": oldProgram} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, args := newSite(t, program(t)), []string{"publish", "--key", "k"}
			for n := 1; n <= 40; n++ {
				document := numbered(n)
				if n == 30 {
					document = "<a>\n</b>"
				}
				args = append(args, writeFile(t, document))
			}
			for range 2 {
				p := start(t, append(args, "--data", s.data)...)
				p.fails(1, args[3+29]+":2:")
				if lines := strings.Fields(p.stdout.String()); len(lines) != 29 || lines[28] != "29" || s.status().Channels[0].Head != 29 {
					t.Errorf("printed %q, and the server has %+v", lines, s.status().Channels)
				}
			}
		})
	}
}
