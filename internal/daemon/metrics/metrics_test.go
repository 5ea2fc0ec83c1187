package metrics

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func get(t *testing.T, status p2p.Status, path string) (int, string) {
	response := httptest.NewRecorder()
	Handler(func() p2p.Status { return status }).ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

func TestEveryCounterIsAMetric(t *testing.T) {
	status := p2p.Status{Delivered: 7, Transfers: make([]p2p.Transfer, 2), Peers: []p2p.PeerStatus{{ID: "a", Name: "\"quoted\"\n", Connected: true}, {ID: "b"}}}
	counters := reflect.ValueOf(&status.Counters).Elem()
	for i := range counters.NumField() {
		counters.Field(i).SetUint(uint64(1000 + i))
	}
	_, body := get(t, status, "/metrics")
	for i := range counters.NumField() {
		if !strings.Contains(body, fmt.Sprintf("_total %d\n", 1000+i)) {
			t.Errorf("%s has no metric", counters.Type().Field(i).Name)
		}
	}
	for _, want := range []string{"mbrb_delivered_messages_total 7\n", "mbrb_transfers 2\n", `mbrb_peer_connected{name="\"quoted\"\n",peer="2g"} 1`, "go_goroutines"} {
		if !strings.Contains(body, want) {
			t.Errorf("no %s in\n%s", want, body)
		}
	}
}

func TestAMemberIsHealthyWhileAQuorumIsInReach(t *testing.T) {
	for _, c := range []struct {
		status p2p.Status
		want   int
	}{
		{p2p.Status{Role: "member", QuorumInReach: true}, http.StatusOK},
		{p2p.Status{Role: "member"}, http.StatusServiceUnavailable},
		{p2p.Status{Role: "observer"}, http.StatusOK},
	} {
		if code, body := get(t, c.status, "/health"); code != c.want {
			t.Errorf("%+v: got %d %s", c.status, code, body)
		}
	}
}
