package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// The value of a message of 1 MiB has three more bytes.
const largeMessage, largeValue = 1 << 20, 1<<20 + 3

func outgoing(seq uint64, bytes, size int) p2p.Transfer {
	return p2p.Transfer{Seq: seq, Outgoing: true, Bytes: bytes, Size: size}
}

func sending(transfers ...p2p.Transfer) p2p.Status {
	return p2p.Status{QuorumInReach: true, Transfers: transfers}
}

func TestATransferIsFollowedPastOtherValues(t *testing.T) {
	queued := sending(outgoing(1, 10, largeValue))
	queued.QueuedBytes = largeMessage
	transfer := ownTransfer{size: largeMessage}
	for i, step := range []struct {
		status   p2p.Status
		advanced bool
		bytes    int
		waitsFor string
	}{
		{sending(), false, 0, "delivery"},
		{sending(p2p.Transfer{Seq: 9, Bytes: 5, Size: largeValue}), false, 0, "delivery"},
		{p2p.Status{Reachable: 2, Quorum: 3}, false, 0, "a quorum: 2 reachable, 3 needed"},
		{queued, true, 0, "a slot"},
		{sending(outgoing(1, 20, largeValue), outgoing(2, 0, largeValue)), true, 0, "earlier values"},
		{sending(outgoing(2, 500, largeValue)), true, 500, ""},
		{sending(outgoing(2, 100, largeValue), outgoing(3, 50, 2*largeValue)), false, 500, ""},
		{sending(outgoing(2, 500, largeValue), outgoing(3, 900, largeValue)), false, 500, ""},
		{sending(outgoing(2, largeValue, largeValue)), true, largeMessage, "delivery"},
		{sending(), false, largeMessage, "delivery"},
	} {
		if advanced := transfer.update(step.status); advanced != step.advanced || transfer.bytes != step.bytes || transfer.waitsFor != step.waitsFor {
			t.Errorf("step %d: advanced is %v, with %+v", i, advanced, transfer)
		}
	}
}

func TestTheBarFitsAnyWidth(t *testing.T) {
	half := ownTransfer{size: 16 << 20, bytes: 8 << 20}
	if got, want := formatProgress(&half, 3<<19, 57), "[=====     ]  50%  8 MiB of 16 MiB  1.5 MiB/s"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	for width := range 120 {
		for _, transfer := range []ownTransfer{half, {size: 1 << 20, bytes: 1 << 20}, {size: 1 << 20, waitsFor: "earlier values"}} {
			if line := formatProgress(&transfer, 1023<<10, width); len(line) > width {
				t.Errorf("%q is wider than %d", line, width)
			}
		}
	}
}

// slowNode advances a transfer with each of its first statuses, and then delivers it or
// lets it stand.
func slowNode(t *testing.T, advances int64, delivers bool) *control.Client {
	home := homedir.At(t.TempDir())
	listener, err := home.Listen()
	if err != nil {
		t.Fatal(err)
	}
	var polls atomic.Int64
	delivered, mux := make(chan struct{}), http.NewServeMux()
	mux.HandleFunc("/v1/status", func(w http.ResponseWriter, _ *http.Request) {
		poll := polls.Add(1)
		if delivers && poll == advances {
			close(delivered)
		}
		fmt.Fprintf(w, `{"quorum_in_reach":true,"transfers":[{"seq":1,"outgoing":true,"bytes":%d,"size":%d}]}`, min(poll, advances)<<17, largeValue)
	})
	mux.HandleFunc("/v1/broadcast", func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(http.StatusProcessing)
		select {
		case <-delivered:
			_ = json.NewEncoder(w).Encode(control.Ack{Count: 1, State: control.Delivered})
		case <-r.Context().Done():
		}
	})
	server := &http.Server{Handler: mux}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return control.NewClient(home)
}

func TestOnlyAStalledTransferTimesOut(t *testing.T) {
	send := func(client *control.Client, stallTimeout time.Duration) error {
		var screen bytes.Buffer
		_, err := largeBroadcast{client, &progressBar{out: &screen}, stallTimeout}.send(t.Context(), make([]byte, largeMessage), control.WaitOptions{})
		if drawn := screen.String(); !strings.Contains(drawn, "12%  128 KiB of 1 MiB") || !strings.HasSuffix(drawn, "\r\x1b[K") {
			t.Errorf("the bar was not drawn and then erased: %q", drawn)
		}
		return err
	}
	if err := send(slowNode(t, 5, true), 2*progressInterval); err != nil {
		t.Errorf("a transfer that kept advancing ended with %v", err)
	}
	err := send(slowNode(t, 2, false), 2*progressInterval)
	if err == nil || exitStatus(err) != exitTimedOut || !strings.Contains(err.Error(), "without progress, at 25% of 1 MiB; the message is kept") {
		t.Errorf("a stalled transfer ended with %v", err)
	}
}
