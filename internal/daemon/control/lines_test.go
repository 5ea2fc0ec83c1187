package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestEachLineIsAcknowledgedBeforeTheNextComes(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	input, feed := io.Pipe()
	go fmt.Fprintln(feed, "first")
	var seqs []uint64
	err := client.BroadcastLines(t.Context(), input, WaitOptions{}, func(ack Ack) error {
		if seqs = append(seqs, ack.ID.Seq); len(seqs) == 1 {
			fmt.Fprint(feed, "second")
		}
		return feed.Close()
	})
	if err != nil || !slices.Equal(seqs, []uint64{1, 2}) {
		t.Errorf("got seqs %v, %v", seqs, err)
	}
}

func TestALineThatWasCutOffIsNotSent(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	input, feed := io.Pipe()
	go fmt.Fprint(feed, "whole\npay 1")
	broken := errors.New("broken disk")
	err := client.BroadcastLines(t.Context(), input, WaitOptions{}, func(Ack) error { return feed.CloseWithError(broken) })
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	must(client.Broadcast(t.Context(), []byte("later"), WaitOptions{}))
	if got := texts(t, client, Query{NoFollow: true}); !slices.Equal(got, []string{"whole", "later"}) {
		t.Errorf("got %q", got)
	}
}

func TestALineTooLongEndsTheInputAndIsNamed(t *testing.T) {
	client, _ := start(t, newConfig(t, 0))
	count, err := sendLines(t, client, strings.NewReader("one\ntwo\n"+strings.Repeat("x", p2p.MaxMessage+1<<20)+"\nfour\n"), WaitOptions{})
	wantFailure(t, err, TooLarge, "limit of 16 MiB; nothing was sent from line 3 on")
	if got := texts(t, client, Query{NoFollow: true}); count != 2 || len(got) != 2 {
		t.Errorf("%d lines were acknowledged and %d delivered", count, len(got))
	}
}

func TestLinesAreSplitAlikeHoweverTheyArrive(t *testing.T) {
	split := func(input io.Reader) (lines []string, err error) {
		err = splitLines(input, func(chunk [][]byte) error {
			for _, line := range chunk {
				lines = append(lines, string(line))
			}
			return nil
		})
		return lines, err
	}
	for input, want := range map[string][]string{
		"":                      nil,
		"\n":                    {""},
		"a\r\n\r\nb\rc\n\x00\r": {"a", "", "b\rc", "\x00\r"},
		"a\r\r\n\nb":            {"a\r", "", "b"},
	} {
		for _, reader := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.DataErrReader} {
			if got, err := split(reader(strings.NewReader(input))); err != nil || !slices.Equal(got, want) {
				t.Errorf("%q: got %q, %v", input, got, err)
			}
		}
	}
	longest := strings.Repeat("x", p2p.MaxMessage)
	if got, err := split(strings.NewReader(longest + "\r\n")); err != nil || !slices.Equal(got, []string{longest}) {
		t.Errorf("the longest line: %v", err)
	}
	if _, err := split(strings.NewReader(longest + "\r")); !errors.Is(err, errLongLine) {
		t.Errorf("one byte more: %v", err)
	}
}

func TestATimeoutSaysWhatIsKept(t *testing.T) {
	config := newConfig(t, 2)
	client, stop := start(t, config)
	input, feed := io.Pipe()
	defer feed.Close()
	go fmt.Fprint(feed, "one\ntwo\n")
	_, err := sendLines(t, client, input, WaitOptions{Timeout: time.Second})
	wantFailure(t, err, TimedOut, "from line 1 to line 2 is still pending")
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("%v is not a deadline", err)
	}
	before := must(client.Status(t.Context()))
	if count, err := sendLines(t, client, strings.NewReader("three\n"), WaitOptions{StoredOnly: true}); count != 1 || err != nil {
		t.Errorf("stored %d lines, %v", count, err)
	}
	stop()
	client, _ = start(t, config)
	if after := must(client.Status(t.Context())); after.QueuedBytes+uint64(len(after.Pending)) <= before.QueuedBytes+uint64(len(before.Pending)) {
		t.Errorf("the lines were not kept: %+v", after)
	}
}
