//go:build unix

package e2e

// The files release1*_test.go run the real program of release 1 beside today's.
// This one has their helpers, and checks that no flag or route has gone.

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/internal/cli"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/test/release1"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

var buildingRelease1 sync.Mutex

// oldProgramPath returns the path of release 1's program.
func oldProgramPath(t testing.TB) string {
	t.Helper()
	buildingRelease1.Lock()
	defer buildingRelease1.Unlock()
	program, err := release1.Program(testenv.Root(t))
	if err != nil {
		testenv.Missing(t, err)
	}
	return program
}

// oldProgram returns a launcher that runs release 1 in place of today's program.
func oldProgram(t testing.TB) launcher {
	t.Helper()
	return launcher{"sh", "-c", `shift; exec "$0" "$@"`, oldProgramPath(t)}
}

// newProgram runs today's program.
var newProgram launcher

// terminate stops a server or a peer as a service manager would.
func (p *process) terminate() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	p.succeeds()
}

// lostFromJSON lists what the JSON text before has and the text after lacks. New
// fields are no loss. Values are compared too, unless their field is in volatile;
// then only their types are.
func lostFromJSON(before, after string, volatile func(field string) bool) (lost []string) {
	var compare func(path, field string, a, b any)
	compare = func(path, field string, a, b any) {
		if fmt.Sprintf("%T", a) != fmt.Sprintf("%T", b) {
			lost = append(lost, fmt.Sprintf("%s was %v and is %v", path, a, b))
			return
		}
		switch a := a.(type) {
		case map[string]any:
			for key, value := range a {
				compare(path+"."+key, key, value, b.(map[string]any)[key])
			}
		case []any:
			b := b.([]any)
			if len(a) != len(b) {
				lost = append(lost, fmt.Sprintf("%s had %d items and has %d", path, len(a), len(b)))
			}
			for i := range min(len(a), len(b)) {
				compare(fmt.Sprintf("%s[%d]", path, i), field, a[i], b[i])
			}
		default:
			if a != b && !volatile(field) {
				lost = append(lost, fmt.Sprintf("%s was %v and is %v", path, a, b))
			}
		}
	}
	var a, b any
	for _, err := range []error{json.Unmarshal([]byte(before), &a), json.Unmarshal([]byte(after), &b)} {
		if err != nil {
			return []string{err.Error()}
		}
	}
	compare("", "", a, b)
	return lost
}

func TestRelease1FlagsRemain(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	flagLine := regexp.MustCompile(`(?m)^(?:  (?:-\w,|   ) --[\w-]+) `)
	commandList := regexp.MustCompile(`(?s)\nAvailable Commands:\n(.*?)\n\n`)
	flags := 0
	var visit func(command ...string)
	visit = func(command ...string) {
		args := slices.Concat(command, []string{"--help"})
		before := old.start(t, args...).succeeds()
		var after bytes.Buffer
		// An unknown subcommand gets the help of its parent.
		usage := regexp.MustCompile(`\nUsage:\n  ` + strings.Join(slices.Concat([]string{"twigcast"}, command), " ") + `\s`)
		if cli.Main(args, nil, &after, io.Discard) != 0 || !usage.Match(after.Bytes()) {
			t.Errorf("the command %q has gone", command)
			return
		}
		for _, flag := range flagLine.FindAllString(before, -1) {
			flags++
			if !regexp.MustCompile(`(?m)^ +(-\w, )?` + strings.TrimLeft(flag, " ")).Match(after.Bytes()) {
				t.Errorf("the command %q has lost %s", command, strings.TrimSpace(flag))
			}
		}
		if list := commandList.FindStringSubmatch(before); list != nil {
			for line := range strings.Lines(list[1]) {
				visit(slices.Concat(command, strings.Fields(line)[:1])...)
			}
		}
	}
	visit()
	if flags < 400 {
		t.Errorf("only %d flags were found in release 1's help", flags)
	}
}

// An exchange is a request to a server's or a peer's API, with its answer.
type exchange struct {
	request           string
	status            int
	contentType, body string
}

// callEveryRoute runs a server and a peer, and uses each route of release 1.
func callEveryRoute(t *testing.T, program launcher) (exchanges []exchange) {
	s := newSite(t, program, "--open", "--max-fragment", "1KiB")
	data := s.data
	call := func(method, path, body string) string {
		var endpoint api.Endpoint
		check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(data, api.EndpointFile))), &endpoint))
		request := must(http.NewRequestWithContext(t.Context(), method, endpoint.URL+path, strings.NewReader(body)))
		request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(must(os.ReadFile(filepath.Join(data, api.TokenFile))))))
		response, err := http.DefaultClient.Do(request)
		check(t, err)
		defer response.Body.Close()
		e := exchange{request: method + " " + path, status: response.StatusCode}
		e.contentType, _, _ = strings.Cut(response.Header.Get("Content-Type"), ";")
		if e.contentType != "text/event-stream" {
			e.body = string(must(io.ReadAll(response.Body)))
		}
		exchanges = append(exchanges, e)
		return e.body
	}
	field := func(body, pattern string) string {
		match := regexp.MustCompile(pattern).FindStringSubmatch(body)
		if match == nil {
			t.Fatalf("%s is not in %s", pattern, body)
		}
		return match[1]
	}
	const base = "/v1/channels/default"
	call("PUT", base+"/schema", numberedDTD)
	call("GET", base+"/schema", "")
	call("DELETE", base+"/schema", "")
	call("POST", base+"/documents", numbered(1))
	d := s.joinAs(program, "-e", "/a/b")
	eventually(t, "the peer has the document", func() bool { return find(s.status(), d.id).AckedSeq == 1 })
	for _, path := range []string{"/", "/healthz", "/metrics", "/v1/status", "/v1/backup", base + "/events?xpath=/a", base + "/documents",
		base + "/documents/latest", base + "/documents/1/outline", base + "/documents/1/query?xpath=//d"} {
		call("GET", path, "")
	}
	fragment := base + "/documents/1/fragments/" + field(call("GET", base+"/documents/1/fragments", ""), `"label":"([^"]*)"`)
	call("PUT", fragment, call("GET", fragment, ""))
	grant := field(call("POST", "/v1/grants", `{"kind": "invitation", "channels": ["x"], "note": "n"}`), `"id":"(\w+)"`)
	call("GET", "/v1/grants", "")
	call("DELETE", "/v1/grants/"+grant, "")

	data = d.data
	call("GET", "/healthz", "")
	call("GET", "/metrics", "")
	call("GET", "/v1/subscriptions", "")
	added := call("POST", "/v1/subscriptions", `{"channel": "other", "from": -1, "queries": [{"xpath": "/p:a", "namespaces": {"p": "urn:p"}}]}`)
	call("DELETE", "/v1/subscriptions/"+field(added, `"([0-9a-f]{8,})"`), "")

	data = s.data
	call("DELETE", "/v1/peers/"+d.id, "")
	return exchanges
}

func TestRelease1RoutesRemain(t *testing.T) {
	t.Parallel()
	exchangesBefore, exchangesAfter := callEveryRoute(t, oldProgram(t)), callEveryRoute(t, newProgram)
	metric := regexp.MustCompile(`(?m)^# TYPE twigcast_.*\n`)
	for i, before := range exchangesBefore {
		after := exchangesAfter[i]
		if before.status >= http.StatusMultipleChoices || after.status != before.status || after.contentType != before.contentType {
			t.Errorf("%s gave %d %s, and now gives %d %s: %.200s", before.request, before.status, before.contentType, after.status, after.contentType, after.body)
			continue
		}
		var lost []string
		if before.contentType == "application/json" {
			lost = lostFromJSON(before.body, after.body, func(string) bool { return true })
		}
		for _, line := range metric.FindAllString(before.body, -1) {
			if !strings.Contains(after.body, line) {
				lost = append(lost, line)
			}
		}
		if lost != nil {
			t.Errorf("%s: %q", before.request, lost)
		}
	}
}
