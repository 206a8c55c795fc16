package placement

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the transcript")

// TestScenarios replays a transcript. A line is an operation, and after "=>" its
// moves. A subscription is named for its peer, with a digit for a further one.
func TestScenarios(t *testing.T) {
	const file = "testdata/scenarios.txt"
	want, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	var got strings.Builder
	tree, names := New(), []string{"server"}
	id := func(name string) ID {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
		return ID(slices.Index(names, name))
	}
	number := func(text string) int {
		n, err := strconv.Atoi(text)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	for n, line := range strings.Split(strings.TrimSpace(strings.ReplaceAll(string(want), "\r", "")), "\n") {
		op, _, _ := strings.Cut(line, " =>")
		var moves []Move
		switch f := strings.Fields(op + " ."); f[0] {
		case "#":
			tree = New()
		case "join": // name, query, budget
			peer := strings.TrimRight(f[1], "0123456789")
			tree.SetBudget(peer, number(f[3]))
			moves = tree.Join(id(f[1]), peer, "c", parse(t, f[2]))
		case "locate":
			tree.Locate(f[1], f[2])
		case "leave":
			moves = tree.Leave(id(f[1]))
		case "budget":
			moves = tree.SetBudget(f[1], number(f[2]))
		case "refuse":
			moves = tree.Refuse(f[1], f[2])
		case "forgive":
			moves = tree.Forgive(f[1], f[2])
		case "learn":
			moves = tree.Reconsider(tree.Learn("c", pathsOf(t, f[1]))...)
		}
		for i, m := range moves {
			op += fmt.Sprintf("%s %s under %s", [...]string{" =>", ","}[min(i, 1)], names[m.Sub], names[m.To])
		}
		if got.WriteString(op + "\n"); op != line && !*update {
			t.Errorf("line %d:\n got %s\nwant %s", n+1, op, line)
		}
	}
	if *update {
		if err := os.WriteFile(file, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
