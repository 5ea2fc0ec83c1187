package metrics

import (
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const (
	alertRules = "../../../deploy/alerts.yml"
	alertCases = "../../../deploy/alerts_test.yml"
)

func TestTheAlertsFireOnTheirCases(t *testing.T) {
	promtool := testenv.NeedProgram(t, "promtool")
	if output, err := exec.CommandContext(t.Context(), promtool, "test", "rules", alertCases).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

// The cases are made up, so they would go on passing after a metric or a label had changed.
func TestTheAlertsUseWhatANodeExports(t *testing.T) {
	_, body := get(t, p2p.Status{Peers: []p2p.PeerStatus{{ID: "a", Name: "alice"}}}, "/metrics")
	exported := labelsOfMetrics(body)
	for metric := range labelsOfMetrics(readFile(t, alertRules)) {
		if _, found := exported[metric]; !found {
			t.Errorf("a rule uses %s, which a node does not export", metric)
		}
	}
	cases := labelsOfMetrics(readFile(t, alertCases))
	if len(cases) == 0 {
		t.Fatal("the cases name no metric")
	}
	for metric, labels := range cases {
		// Prometheus adds this label.
		delete(labels, "instance")
		if want, found := exported[metric]; !found || !maps.Equal(labels, want) {
			t.Errorf("the cases give %s the labels %v, and a node gives it %v", metric, slices.Sorted(maps.Keys(labels)), slices.Sorted(maps.Keys(want)))
		}
	}
}

func TestEveryAlertHasACase(t *testing.T) {
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(readFile(t, alertRules), -1)
	if len(alerts) == 0 {
		t.Fatal("there are no alerts")
	}
	cases := readFile(t, alertCases)
	for _, alert := range alerts {
		if !strings.Contains(cases, "alertname: "+alert[1]) {
			t.Errorf("%s has no case", alert[1])
		}
	}
}

// labelsOfMetrics finds each metric that a text names, with all the labels that it has there.
func labelsOfMetrics(text string) map[string]map[string]bool {
	series, label := regexp.MustCompile(`(mbrb_\w+)(\{[^}]*\})?`), regexp.MustCompile(`(\w+)="`)
	metrics := map[string]map[string]bool{}
	for _, match := range series.FindAllStringSubmatch(text, -1) {
		if metrics[match[1]] == nil {
			metrics[match[1]] = map[string]bool{}
		}
		for _, name := range label.FindAllStringSubmatch(match[2], -1) {
			metrics[match[1]][name[1]] = true
		}
	}
	return metrics
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
