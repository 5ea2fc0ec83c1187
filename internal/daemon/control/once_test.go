package control

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestAnyHTTPClientCanUseKeysAndCursors(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	post := func(path, key, body string) (string, error) {
		header := http.Header{}
		if key != "" {
			header.Set("Idempotency-Key", key)
		}
		answer, err := client.send(t.Context(), http.MethodPost, path, strings.NewReader(body), header)
		if err != nil {
			return "", err
		}
		defer answer.Body.Close()
		return string(must(io.ReadAll(answer.Body))), nil
	}
	if first := must(post("/v1/broadcast", "k", "a")); must(post("/v1/broadcast?wait=stored", "k", "a")) != first {
		t.Errorf("a retry is not acknowledged as %s", first)
	}
	_, err := post("/v1/broadcast", "k", "b")
	wantFailure(t, err, KeyConflict, "other bytes")
	_, err = post("/v1/broadcast?key=l", "k", "a")
	wantFailure(t, err, BadInput, "one key")
	must(post("/v1/broadcast/lines", "", "b\nc\n"))

	var cursor string
	for _, want := range []string{"a", "b", "c", ""} {
		var got string
		for line := range strings.Lines(must(post("/v1/deliveries?follow=false&count=1", "", cursor))) {
			var record struct {
				Text   string
				Cursor json.RawMessage
			}
			if err := json.Unmarshal([]byte(line), &record); err != nil {
				t.Fatal(err)
			}
			got, cursor = got+record.Text, cmp.Or(string(record.Cursor), cursor)
		}
		if got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	_, err = post("/v1/deliveries", "", cursor[1:])
	wantFailure(t, err, BadInput, "bad cursor")
}
