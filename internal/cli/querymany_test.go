package cli_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestQueryWhich(t *testing.T) {
	inFolder(t, "shop.xml", shop, "none.xml", "<a/>")
	invoke("", "fragment", "--max-size", "200", "-o", "shop.twc", "shop.xml").Want(t, 0, "")
	invoke("", "query", "--format", "which", "-e", "//name", "-e", "/none", "-e", "count(//item)", "-e", "//item[@id=2]", "shop.xml", "none.xml", "shop.twc").
		Want(t, 0, "shop.xml\t0 2 3\nnone.xml\t\nshop.twc\t0 2 3\n")
	invoke("", "query", "--format", "witch", "-e", "/a", "none.xml").Want(t, 2, "", "which")
}

func TestQueryKeepsTheOrderOfManyFiles(t *testing.T) {
	var files []string
	var out, errors strings.Builder
	args := []string{"query", "--recover", "--format", "text", "-e", "/a"}
	for i := range 200 {
		name, text := fmt.Sprint(i, ".xml"), strings.Repeat(fmt.Sprint(i), 1+i%70/69*400_000)
		switch i % 9 {
		case 4:
			text += "&"
			fmt.Fprintln(&errors, name)
		case 7:
			args = append(args, "absent"+name)
			fmt.Fprintln(&errors, "absent"+name)
		}
		files, args = append(files, name, "<a>"+text+"</a>"), append(args, name)
		fmt.Fprintln(&out, text)
	}
	inFolder(t, files...)
	run := invoke("", args...)
	if run.Out != out.String() {
		t.Errorf("the results are out of order: %.300q", run.Out)
	}
	lines, names := strings.Split(strings.TrimSpace(run.Errors), "\n"), strings.Fields(errors.String())
	for i, name := range names {
		if len(lines) != len(names) || !strings.Contains(lines[i], " "+name+":") {
			t.Fatalf("report %d is not about %s: %s", i, name, run.Errors)
		}
	}
}

func TestQueryFindsAHintAmongManyEmptyQueries(t *testing.T) {
	var queries strings.Builder
	for i := range 500 {
		fmt.Fprintf(&queries, "//item[@id=%d]/none\n", i)
	}
	inFolder(t, "shop.xml", shop, "plain.xml", "<price/>", "q.xpath", queries.String())
	if run := invoke("", "query", "-f", "q.xpath", "shop.xml"); run.Errors != "" {
		t.Errorf("a hint for nothing: %s", run.Errors)
	}
	invoke("", "query", "-f", "q.xpath", "-e", "/shop//price", "plain.xml", "shop.xml").Want(t, 0, "", "shop.xml: hint:", "urn:x")
	invoke("", "query", "-f", "q.xpath", "-N", "p=urn:x", "-e", "/p:price", "plain.xml").Want(t, 0, "", "leave out the prefix p")
}
