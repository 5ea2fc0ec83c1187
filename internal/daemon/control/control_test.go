package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newConfig describes "me", in a swarm with absent other members.
func newConfig(t *testing.T, absent int) Config {
	c := Config{Home: homedir.At(t.TempDir())}
	key := must(identity.GenerateKey(identity.Ed25519))
	if err := c.Home.CreateKey(key); err != nil {
		t.Fatal(err)
	}
	members := []identity.Member{{ID: must(peer.IDFromPrivateKey(key)), Name: "me"}}
	for i := range absent {
		members = append(members, identity.Member{ID: must(peer.IDFromPrivateKey(must(identity.GenerateKey(identity.Ed25519)))), Name: fmt.Sprint("absent", i)})
	}
	c.Node.Swarm = must(identity.NewSwarm("test", 0, 0, members))
	return c
}

// start runs a node until the test ends or stop is called.
func start(t *testing.T, c Config) (client *Client, stop func()) {
	ready, ended := make(chan struct{}), make(chan error, 1)
	c.Ready = func(*p2p.Node) { close(ready) }
	ctx, cancel := context.WithCancel(t.Context())
	go func() { ended <- Run(ctx, c) }()
	select {
	case <-ready:
	case err := <-ended:
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return NewClient(c.Home), stop
}

func sendLines(t *testing.T, client *Client, input io.Reader, options WaitOptions) (count int, err error) {
	err = client.BroadcastLines(t.Context(), input, options, func(ack Ack) error {
		count += ack.Count
		return nil
	})
	return count, err
}

func texts(t *testing.T, client *Client, query Query) (all []string) {
	t.Helper()
	for d, err := range client.Deliveries(t.Context(), query) {
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, string(d.Data))
	}
	return all
}

func wantFailure(t *testing.T, err error, code Code, words string) {
	t.Helper()
	if failure, ok := errors.AsType[*Error](err); !ok || failure.Code != code || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %s with %q", err, code, words)
	}
}

func TestAQuerySelectsItsDeliveries(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	if got := texts(t, client, Query{NoFollow: true, Sender: "me"}); len(got) != 0 {
		t.Errorf("an empty log gave %q", got)
	}
	const letters = "a b c d e f g h i j k l"
	must(sendLines(t, client, strings.NewReader(strings.ReplaceAll(letters, " ", "\n")), WaitOptions{}))
	for _, c := range []struct {
		query Query
		want  string
	}{
		{Query{NoFollow: true}, letters[4:]},
		{Query{NoFollow: true, Sender: "me"}, letters[4:]},
		{Query{NoFollow: true, From: 1, Sender: must(client.Status(t.Context())).ID.String()}, letters},
		{Query{From: 5, Count: 2}, "e f"},
		{Query{NoFollow: true, From: 12}, "l"},
		{Query{NoFollow: true, From: 13}, ""},
		{Query{NoFollow: true, From: Now}, ""},
	} {
		if got := strings.Join(texts(t, client, c.query), " "); got != c.want {
			t.Errorf("%+v: got %q, want %q", c.query, got, c.want)
		}
	}
}

func TestFromNowSkipsTheLogAndFollows(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	must(client.Broadcast(t.Context(), []byte("old"), WaitOptions{}))
	waiting := sync.OnceValue(func() error {
		_, err := client.Broadcast(t.Context(), []byte("new"), WaitOptions{})
		return err
	})
	if got := texts(t, client, Query{From: Now, Count: 1, Idle: waiting}); !slices.Equal(got, []string{"new"}) {
		t.Errorf("got %q", got)
	}
}

func TestAReaderHearsThatTheNodeStopped(t *testing.T) {
	client, stop := start(t, newConfig(t, 0))
	var last error
	for _, last = range client.Deliveries(t.Context(), Query{Idle: func() error { stop(); return nil }}) {
		wantFailure(t, last, Stopped, "stopped")
	}
	if _, err := client.Status(t.Context()); last == nil || !errors.Is(err, ErrNoNode) {
		t.Errorf("the stream ended with %v, and then status gave %v", last, err)
	}
}

func TestTheRoutesSpeakPlainJSON(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	var ack Ack
	answer := must(client.Call(t.Context(), http.MethodPost, "/v1/broadcast", strings.NewReader("hello")))
	if err := json.Unmarshal(answer, &ack); err != nil || ack.State != Delivered || ack.ID.Seq != 1 {
		t.Fatalf("got %s, %v", answer, err)
	}
	answer = must(client.Call(t.Context(), http.MethodGet, "/v1/deliveries?follow=false", nil))
	if !bytes.HasPrefix(answer, []byte(`{"pos":1,"id":"`+ack.ID.String())) || !bytes.HasSuffix(answer, []byte(`"text":"hello"}`+"\n")) {
		t.Errorf("got %s", answer)
	}
	for request, code := range map[string]Code{
		"GET /v1/deliveries?from=0":                        BadInput,
		"GET /v1/deliveries?form=1":                        BadInput,
		"GET /v1/deliveries?count=-1":                      BadInput,
		"GET /v1/deliveries?sender=nobody":                 BadInput,
		"POST /v1/broadcast?timeout=5":                     BadInput,
		"POST /v1/broadcast/lines?wait=no":                 BadInput,
		"GET /v1/proof/1":                                  BadInput,
		"GET /v1/proof/" + ack.ID.Sender.String() + "/2/0": NotFound,
		"GET /v1/ticket":                                   Failed,
	} {
		method, path, _ := strings.Cut(request, " ")
		_, err := client.Call(t.Context(), method, path, nil)
		wantFailure(t, err, code, "")
	}
	_, err := client.Call(t.Context(), http.MethodPost, "/v1/broadcast", bytes.NewReader(make([]byte, p2p.MaxMessage+1)))
	wantFailure(t, err, TooLarge, "16 MiB")
}
