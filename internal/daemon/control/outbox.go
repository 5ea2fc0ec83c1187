package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strconv"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// unsentLine is a line of the outbox as it is read. AppendUnsent writes it.
type unsentLine struct {
	Batch  uint64             `json:"batch"`
	State  p2p.UnsentState    `json:"state"`
	Reason p2p.HoldReason     `json:"reason"`
	ID     identity.MessageID `json:"id"`
	Text   string             `json:"text"`
	Base64 []byte             `json:"base64"`
	Error
}

// AppendUnsent appends a line of JSON for a message in the outbox.
func AppendUnsent(dst []byte, u p2p.Unsent) []byte {
	dst = append(append(append(dst, `{"state":"`...), u.State...), '"')
	if u.Reason != "" {
		dst = append(append(append(dst, `,"reason":"`...), u.Reason...), '"')
	}
	if u.ID.Seq != 0 {
		dst = append(append(append(dst, `,"id":"`...), u.ID.String()...), '"')
	}
	dst = strconv.AppendUint(append(dst, `,"batch":`...), u.Batch, 10)
	return appendData(append(dst, ','), u.Data)
}

// Changed is the answer to a drop or a send.
type Changed struct {
	Messages uint64 `json:"messages"`
}

func (s server) outbox(w http.ResponseWriter, _ *http.Request) error {
	out := newStream(w, jsonLines)
	defer out.close()
	for u, err := range s.node.Outbox() {
		line := func(buffer []byte) []byte { return AppendUnsent(buffer, u) }
		if err != nil {
			line = func(buffer []byte) []byte { return append(buffer, jsonLine(classify(err))...) }
		}
		if out.write(line) != nil {
			break
		}
	}
	return nil
}

func changeOutbox(change func(context.Context, ...uint64) (uint64, error)) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		// No batch means all, so one that is named in the body must not be overlooked.
		if _, err := io.ReadFull(r.Body, make([]byte, 1)); !errors.Is(err, io.EOF) {
			return errorf(BadInput, "this route takes no body, so nothing was changed; name batches in the query, as in %s?batch=6&batch=7", r.URL.Path)
		}
		batches, err := ParseBatches(r.URL.Query()["batch"])
		if err != nil {
			return err
		}
		messages, err := change(r.Context(), batches...)
		if err == nil {
			writeJSON(w, http.StatusOK, Changed{messages})
		}
		return err
	}
}

// ParseBatches reads the numbers of batches.
func ParseBatches(texts []string) (batches []uint64, err error) {
	for _, text := range texts {
		batch, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return nil, errorf(BadInput, "%q is not a batch's number; `mbrb outbox` lists them", text)
		}
		batches = append(batches, batch)
	}
	return batches, nil
}

// Outbox yields the node's own messages that are not delivered. After a failure,
// the last pair has the error.
func (c *Client) Outbox(ctx context.Context) iter.Seq2[p2p.Unsent, error] {
	return func(yield func(p2p.Unsent, error) bool) {
		answer, err := c.open(ctx, http.MethodGet, "/v1/outbox", nil)
		if err != nil {
			yield(p2p.Unsent{}, err)
			return
		}
		defer answer.Close()
		for decoder := json.NewDecoder(bufio.NewReader(answer)); ; {
			var line unsentLine
			switch err := decoder.Decode(&line); {
			case errors.Is(err, io.EOF):
			case err != nil:
				yield(p2p.Unsent{}, c.explain(ctx, err))
			case line.Message != "":
				yield(p2p.Unsent{}, &line.Error)
			case yield(p2p.Unsent{Batch: line.Batch, State: line.State, Reason: line.Reason, ID: line.ID, Data: append(line.Base64, line.Text...)}, nil):
				continue
			}
			return
		}
	}
}

// Drop withdraws the queued and held messages of some batches, or of all.
func (c *Client) Drop(ctx context.Context, batches ...uint64) (Changed, error) {
	return ask[Changed](ctx, c, http.MethodPost, "/v1/outbox/drop?"+batchQuery(batches))
}

// Send releases the held messages of some batches, or of all.
func (c *Client) Send(ctx context.Context, batches ...uint64) (Changed, error) {
	return ask[Changed](ctx, c, http.MethodPost, "/v1/outbox/send?"+batchQuery(batches))
}

func batchQuery(batches []uint64) string {
	values := url.Values{}
	for _, batch := range batches {
		values.Add("batch", strconv.FormatUint(batch, 10))
	}
	return values.Encode()
}
