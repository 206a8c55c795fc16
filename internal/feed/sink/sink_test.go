package sink

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/feed/render"
)

func noBody() (io.Reader, int64) { return strings.NewReader(""), 0 }

func TestRetryAfterIsObeyed(t *testing.T) {
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusTooManyRequests)
	}))
	defer hook.Close()
	post, err := Webhook(hook.URL, render.XML)
	if err != nil {
		t.Fatal(err)
	}
	refusal := post(t.Context(), Result{}, noBody)
	synctest.Test(t, func(t *testing.T) { // on a clock of its own
		answers, start := []error{refusal, nil}, time.Now()
		err := retry(t.Context(), Result{}, time.Minute, func(context.Context) (err error) {
			err, answers = answers[0], answers[1:]
			return err
		})
		if waited := time.Since(start); err != nil || waited != 10*time.Minute {
			t.Errorf("waited %v: %v", waited, err)
		}
	})
}

// TestMain lets this program stand for a command, and for the child that it starts.
// The child holds a connection to the test for as long as it lives.
func TestMain(m *testing.M) {
	switch os.Args[len(os.Args)-1] {
	case "as-command":
		_ = exec.Command(os.Args[0], os.Args[1], "as-child").Run()
	case "as-child":
		if conn, err := net.Dial("tcp", os.Args[1]); err == nil {
			_, _ = io.Copy(io.Discard, conn)
		}
	default:
		os.Exit(m.Run())
	}
}

func TestACommandThatIsCutShortTakesItsChildrenWithIt(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	run, err := Exec([]string{os.Args[0], listener.Addr().String(), "as-command"}, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, Result{}, noBody)
		listener.Close()
	}()
	child, err := listener.Accept()
	if err != nil {
		t.Fatal(<-ended)
	}
	defer child.Close()
	cancel()
	_ = child.SetDeadline(time.Now().Add(time.Minute))
	if _, err := child.Read(make([]byte, 1)); os.IsTimeout(err) || <-ended == nil {
		t.Errorf("the child lives on, or the try counted: %v", err)
	}
}

func TestValuesInATopicStayText(t *testing.T) {
	pattern, err := parseTopic("{v}/{channel}/{query}/{key}", []fields.Field{{Name: "v"}})
	if err != nil {
		t.Fatal(err)
	}
	expand := func(value string) string {
		return pattern.expand(Result{Result: output.Result{Label: render.Label{Channel: "c", Query: 2}}}, record.Record{Key: "{v}"}, []fields.Value{{Texts: []string{value}}})
	}
	if got, want := expand("$SYS/+/# 5%\nZürich\uffff"), "%24SYS%2F%2B%2F%23 5%25%0AZürich%EF%BF%BF/c/2/{v}"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	long := strings.Repeat("/", 100_000)
	if a, b := expand(long+"a"), expand(long+"b"); a == b || len(a) > 2*maxTopicValue {
		t.Errorf("long values give %q and %q", a, b)
	}
}

func TestBadMQTTSettingsAreRefused(t *testing.T) {
	for cause, c := range map[string]MQTTConfig{
		"starts with mqtt":  {URL: "http://u:secret@h/t"},
		"needs a topic":     {URL: "mqtt://u:secret@h"},
		"no +":              {URL: "mqtt://h/a/+"},
		"no #":              {URL: "mqtt://h/a/#"},
		"without its }":     {URL: "mqtt://h/{a"},
		"name of a --field": {URL: "mqtt://h/{a}"},
		"need --changes":    {URL: "mqtt://h/t", Retain: true},
		"need mqtts":        {URL: "mqtt://h/t", CA: "ca.pem"},
		"one message":       {URL: "mqtt://h/{key}", Keyed: true, Printer: render.Printer{Format: render.Count}},
	} {
		if _, err := NewMQTT(c); !strings.Contains(fmt.Sprint(err), cause) || strings.Contains(fmt.Sprint(err), "secret") {
			t.Errorf("%s: got %v, want %q", c.URL, err, cause)
		}
	}
}
