package control

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestAnOlderNodeIsNamedAsSuch(t *testing.T) {
	mux := http.NewServeMux()
	for _, pattern := range []string{"GET /v1/deliveries", "POST /v1/broadcast", "POST /v1/broadcast/lines"} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			writeError(w, checkParameters(r.URL.RawQuery, []string{"wait", "timeout"}))
		})
	}
	older := httptest.NewServer(mux)
	defer older.Close()
	client := NewClient(homedir.At(t.TempDir()))
	client.http.Transport = &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", older.Listener.Addr().String())
	}}
	wantOlder := func(err error) {
		t.Helper()
		wantFailure(t, err, Failed, "is an older version of mbrb, which lacks this; restart it")
	}

	for _, err := range client.Outbox(t.Context()) {
		wantOlder(err)
	}
	for _, err := range client.Deliveries(t.Context(), Query{Cursor: p2p.NewCursor(identity.SwarmID{})}) {
		wantOlder(err)
	}
	_, err := client.Drop(t.Context())
	wantOlder(err)
	_, err = client.Broadcast(t.Context(), nil, WaitOptions{Key: "k"})
	wantOlder(err)
	_, err = sendLines(t, client, strings.NewReader("a\n"), WaitOptions{Key: "k"})
	wantOlder(err)
}
