//go:build linux || darwin

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func alertRules(t testing.TB) string {
	return filepath.Join(testenv.Root(t), "docs", "reference", "alerts.yml")
}

func TestDeliveryTimesAreCounted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	w.publish(numbered(1))
	w.join(peer.Config{}, 1, "//d", "/none").expectNumbered(1, 1)
	w.awaitAcks(1)
	for n := 2; n <= 4; n++ {
		w.awaitAcks(w.publish(numbered(n)))
	}
	if all, quick := w.metric("delivery_seconds_count"), w.metric(`delivery_seconds_bucket{le="300"}`); all != 3 || quick != 3 {
		t.Errorf("%d deliveries were timed, %d of them under 300 s; want those of the three new documents", all, quick)
	}
}

func TestAlertRulesUseTheServersMetrics(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil, "--watch", t.TempDir())
	s.publish("<a/>")
	page := get(t, s.status().HTTP+"/metrics").text()
	for _, name := range regexp.MustCompile(`twigcast_\w+`).FindAllString(string(must(os.ReadFile(alertRules(t)))), -1) {
		if !regexp.MustCompile(`(?m)^` + name + `\b`).MatchString(page) {
			t.Errorf("the server has no metric %s", name)
		}
	}
}

func TestAlertRulesFire(t *testing.T) {
	t.Parallel()
	cases := filepath.Join(t.TempDir(), "cases.yml")
	check(t, os.WriteFile(cases, fmt.Appendf(nil, `
rule_files: [%q]
tests:
  - interval: 1m
    input_series:
      - {series: 'twigcast_source_last_success_timestamp_seconds{source="stale"}', values: 0x60}
      - {series: 'twigcast_source_last_success_timestamp_seconds{source="fresh"}', values: 0+60x60}
      - {series: 'twigcast_lag_documents{channel="slow"}', values: 500x60}
      - {series: 'twigcast_lag_documents{channel="burst"}', values: 0x58 500 500}
      - {series: twigcast_disk_free_bytes, values: 5x60}
      - {series: twigcast_disk_bytes, values: 100x60}
      - {series: twigcast_cut_off, values: 0x60}
    promql_expr_test:
      - expr: count by (alertname, source, channel) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="TwigcastSourceStale",source="stale"}', value: 1}
          - {labels: '{alertname="TwigcastSubscribersLag",channel="slow"}', value: 1}
          - {labels: '{alertname="TwigcastDiskFilling"}', value: 1}
`, alertRules(t)), 0o600))
	if out, err := exec.Command(testenv.Program(t, "promtool"), "test", "rules", cases).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}
