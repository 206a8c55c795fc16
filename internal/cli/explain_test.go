package cli

import (
	"html"
	"os/exec"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

func TestCoversAndExplain(t *testing.T) {
	const explained = `query 0: /a/b[c>1]//d
  evaluated with the others: it is exactly an SXP
  SXP /a/b[c>1]//d
    /a/b
      secondary /c
        secondary .>1
    primary //d

query 1: /a/b[1]
  evaluated alone: it selects by position
  covering SXP /a/b
    /a/b

query 2: /a/b
  evaluated with the others: it is exactly an SXP
  SXP /a/b
    /a/b

SQIT (each query is under one that covers it)
  2: /a/b
    0: /a/b[c>1]//d  (under 2, sharing index 1)
    1: /a/b[1]  (under 2, sharing index 1)
`
	for _, c := range []struct {
		command string
		status  int
		stdout  string
	}{
		{"covers /a/b /a[c]/b", 0, "yes\n"},
		{"covers --answerable /a/b /a[c]/b", 0, "no\n"},
		{"covers -N p=u -N q=u //p:a /q:a/b", 0, "yes\n"},
		{"covers /a/b /a", 0, "no\n"},
		{"covers /a /a[", exitFailed, ""},
		{"covers /a", exitUsage, ""},
		{"explain -e /a/b[c>1]//d -e /a/b[1] -e /a/b", 0, explained},
		{"explain", exitUsage, ""},
		{"explain -e /a --format png", exitUsage, ""},
	} {
		var stdout, stderr strings.Builder
		if status := Main(strings.Fields(c.command), nil, &stdout, &stderr); status != c.status || stdout.String() != c.stdout {
			t.Errorf("%s: status %d\n%s%s", c.command, status, &stdout, &stderr)
		}
	}
}

func TestGraphvizDrawsQueriesAsText(t *testing.T) {
	const query = `/a[b='"]; x -> y; \N &lt;']`
	var drawing, stderr strings.Builder
	if status := Main([]string{"explain", "--format", "dot", "-e", "/a", "-e", query, "-e", "count(/a)"}, nil, &drawing, &stderr); status != 0 {
		t.Fatal(&stderr)
	}
	dot := exec.Command(testenv.Program(t, "dot"), "-Tsvg")
	dot.Stdin = strings.NewReader(drawing.String())
	svg, err := dot.CombinedOutput()
	if err != nil || !strings.Contains(html.UnescapeString(string(svg)), query) {
		t.Errorf("%v\n%s", err, svg)
	}
}
