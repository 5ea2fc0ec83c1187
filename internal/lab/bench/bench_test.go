package bench

import (
	"context"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestMain(m *testing.M) {
	ServeIfChild()
	m.Run()
}

func small(systems ...System) Config {
	return Config{Params: mbrb.Params{N: 4, T: 1}, Size: 256, Duration: 50 * time.Millisecond, Runs: 1, Systems: systems}
}

func TestEverySystemDeliversAndCountsItsBytes(t *testing.T) {
	t.Parallel()
	c := small(Systems()...)
	c.AllSenders = true
	results, err := Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range results {
		if r.MessagesPerSecond <= 0 || r.P50 <= 0 || r.BytesPerMessage < 3*256 {
			t.Errorf("three peers cannot get 256 bytes each with %+v", r)
		}
	}
}

func TestAnIdleMessageTakesTwoLinkDelaysAtLeast(t *testing.T) {
	t.Parallel()
	c := small(Full)
	c.LinkDelay, c.Faulty = 10*time.Millisecond, byzantine.Forge
	results, err := Run(t.Context(), c)
	if err != nil || results[0].P50 < 20 {
		t.Fatalf("got %+v, %v", results, err)
	}
}

func TestTheGapsThatForgersCauseAreNoDeliveries(t *testing.T) {
	testenv.NeedLong(t)
	c := small(Full)
	c.Params, c.Faulty, c.Duration = mbrb.Params{N: 7, T: 2}, byzantine.Forge, 3*time.Second
	if results, err := Run(t.Context(), c); err != nil || results[0].MessagesPerSecond == 0 {
		t.Fatalf("got %+v, %v", results, err)
	}
}

// A busy machine can only slow a run, so the bounds on time are lower ones.
func TestACappedUplinkHoldsBackEverySender(t *testing.T) {
	t.Parallel()
	for _, allSenders := range []bool{false, true} {
		c := small(Streams)
		c.Params, c.AllSenders = mbrb.Params{N: 3}, allSenders
		c.Uplink, c.LinkDelay, c.Duration = bitrate.Gbit, time.Millisecond, time.Millisecond
		results, err := Run(t.Context(), c)
		if err != nil {
			t.Fatal(err)
		}
		least := 2.0
		if allSenders {
			least = 1
		}
		if r := results[0]; r.FloorMultiple < least || r.MostUploaded < 2*1514.0/1448 || r.FloodPublish != nil {
			t.Errorf("a sender cannot reach two peers with %+v", r)
		}
	}
}

func TestOnACappedUplinkGossipsubRunsInBothSettings(t *testing.T) {
	t.Parallel()
	c := small(GossipsubBatched)
	c.Params, c.Uplink = mbrb.Params{N: 2}, bitrate.Gbit
	var names []string
	c.Progress = func(_ int, name string, _ Phase) { names = append(names, name) }
	results, err := Run(t.Context(), c)
	if err != nil || len(results) != 1 || results[0].FloodPublish == nil {
		t.Fatalf("got %+v, %v", results, err)
	}
	want := []string{"gossipsub-batched with flood publishing", "gossipsub-batched without flood publishing"}
	if got := slices.Compact(names); !slices.Equal(got, want) {
		t.Errorf("measured %q", got)
	}
}

func TestWhatIsInFlightShrinksWithTheUplink(t *testing.T) {
	for _, rate := range []bitrate.Rate{minUplink, 10 * bitrate.Mbit, 50 * bitrate.Mbit} {
		for _, allSenders := range []bool{false, true} {
			capped := trial{Config: Config{Params: mbrb.Params{N: 16}, Size: 256, Uplink: rate, AllSenders: allSenders}, System: Full}
			w := capped.window()
			flight := rate.Time(capped.senders() * w.chunks * w.messages * capped.Size)
			if flight < time.Second || flight > 1400*time.Millisecond || w.least != w.chunks {
				t.Errorf("at %v, %d senders have %v of payload in flight, each in %+v", rate, capped.senders(), flight, w)
			}
		}
	}
}

func TestTheLoadNoticesAWrongDelivery(t *testing.T) {
	for want, spoil := range map[string]func([]byte) []byte{
		"twice":    func(m []byte) []byte { return m },
		"not sent": func(m []byte) []byte { m[100] ^= 1; return m },
		"not 256":  func(m []byte) []byte { return m[1:] },
	} {
		ctx, fail := context.WithCancelCause(t.Context())
		l := newLoad(small(), 1, fail)
		message := func() []byte { return append(binary.LittleEndian.AppendUint64(nil, 0), l.body(0, 0)...) }
		if l.deliver(0, message()); ctx.Err() != nil {
			t.Fatal(context.Cause(ctx))
		}
		if l.deliver(0, spoil(message())); ctx.Err() == nil || !strings.Contains(context.Cause(ctx).Error(), want) {
			t.Errorf("got %v, want %q", context.Cause(ctx), want)
		}
	}
}
