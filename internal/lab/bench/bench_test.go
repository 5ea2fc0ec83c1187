package bench

import (
	"context"
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func small(systems ...System) Config {
	return Config{Params: mbrb.Params{N: 4, T: 1}, Size: 256, Duration: 50 * time.Millisecond, Runs: 1, Systems: systems}
}

func TestEverySystemDeliversAndCountsItsBytes(t *testing.T) {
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
	c := small(Full)
	c.LinkDelay, c.Faulty = 10*time.Millisecond, byzantine.Forge
	results, err := Run(t.Context(), c)
	if err != nil || results[0].P50 < 20 {
		t.Fatalf("got %+v, %v", results, err)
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
