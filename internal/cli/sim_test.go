package cli_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestSim(t *testing.T) {
	// Relaying pays only where a result is larger than its signature and the news of the tree.
	var names strings.Builder
	for n := range uint64(100) {
		fmt.Fprintf(&names, "%x ", (n+1)*0x9e3779b97f4a7c15)
	}
	inFolder(t, "shop.xml", strings.Replace(shop, "Tea", names.String(), 1), "bad.xml", "<a>", "q.xpath", "/shop\n# a comment\n//item\n//p:price\n")
	args := []string{"sim", "--doc", "shop.xml", "--queries", "q.xpath", "-N", "p=urn:x"}
	run := invoke("", append(args, "--seed", "7", "--json", "--report", "out.html", "--clients", "30", "--uplink", "2Mbit")...)
	var report struct {
		Strategies map[string]map[string]float64
	}
	if err := json.Unmarshal([]byte(run.Out), &report); err != nil {
		t.Fatal(err, run.Errors)
	}
	ours, direct := report.Strategies["cooperative"], report.Strategies["direct"]
	if wrong, ok := ours["wrong_results"]; !ok || wrong != 0 || ours["results"] != 30 || ours["server_bytes"] >= direct["server_bytes"] ||
		ours["total_bytes"] <= ours["server_bytes"] || ours["mean_wait_seconds"] <= 0 {
		t.Errorf("cooperative %v, direct %v", ours, direct)
	}
	if page, err := os.ReadFile("out.html"); err != nil || !strings.Contains(string(page), "<svg") {
		t.Errorf("no page: %v", err)
	}
	if run := invoke("", "sim", "--generate", "news", "--count", "2", "--clients", "20", "--strategy", "direct", "--csv"); strings.Count(run.Out, "\n") != 2 {
		t.Errorf("CSV: %+v", run)
	}
	if run := invoke("//price\n", "sim", "--doc", "shop.xml", "--queries", "-"); !strings.Contains(run.Errors, "no client had a result") || !strings.Contains(run.Errors, "-N") {
		t.Errorf("no hint: %+v", run)
	}
	invoke("", "sim", "shop.xml").Want(t, 2, "", "--doc")
	invoke("", append(args, "--json", "--csv")...).Want(t, 2, "", "not both")
	invoke("", append(args, "--count", "3")...).Want(t, 2, "", "--generate")
	invoke("", "sim").Want(t, 2, "", "doc")
	invoke("", append(args, "--churn", "2")...).Want(t, 2, "", "from 0 to 1")
	invoke("", append(args, "--uplink", "20")...).Want(t, 2, "", "20Mbit")
	invoke("", append(args, "--strategy", "pigeon")...).Want(t, 2, "", "pigeon")
	invoke("", append(args, "--doc", "bad.xml")...).Want(t, 1, "", "bad.xml:1:")
	invoke("", "sim", "--generate", "nws").Want(t, 1, "", "auction, news or a DTD")
}
