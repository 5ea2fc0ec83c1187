package control

import (
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestABatchThatIsNamedWronglyNeverMeansAll(t *testing.T) {
	client, _ := start(t, newConfig(t, 2))
	for _, text := range []string{"one", "two"} {
		must(client.Broadcast(t.Context(), []byte(text), WaitOptions{StoredOnly: true}))
	}
	for _, route := range []string{"/v1/outbox/drop", "/v1/outbox/send"} {
		// The second body has no length, so it is sent in chunks.
		for _, body := range []io.Reader{strings.NewReader("batch=1"), io.MultiReader(strings.NewReader(`{"batch":1}`))} {
			_, err := client.Call(t.Context(), http.MethodPost, route, body)
			wantFailure(t, err, BadInput, route+"?batch=")
		}
		for _, query := range []string{"batches=1", "Batch=1", "batch=", "batch", "1", "=1", "batch=1&batch=", "batch=1,2", "batch=1;batch=2", "batch=%"} {
			_, err := client.Call(t.Context(), http.MethodPost, route+"?"+query, nil)
			wantFailure(t, err, BadInput, "")
		}
	}
	if dropped := must(client.Drop(t.Context())); dropped.Messages != 2 {
		t.Errorf("%d of 2 messages were left", dropped.Messages)
	}
}
