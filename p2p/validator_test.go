package p2p_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var errBad = errors.New("it is bad")

func refuseBad(_ context.Context, _ peer.ID, message []byte) error {
	if bytes.HasPrefix(message, []byte("bad")) {
		return errBad
	}
	return nil
}

// validate gives those nodes a validator. A member without one is a liar that sends what it likes.
func (s *testSwarm) validate(validator p2p.Validator, nodes ...int) *testSwarm {
	for _, i := range nodes {
		s.configs[i].Validator = validator
	}
	return s
}

func TestSubmitRefusesAnInvalidMessageAndThoseWithIt(t *testing.T) {
	s := newSwarm(t, 1, 0).validate(refuseBad, 0).startAll()
	_, plain := s.nodes[0].Submit(s.ctx, []byte("good"), []byte("bad"))
	_, keyed := s.nodes[0].SubmitOnce(s.ctx, "key", 0, []byte("good"), []byte("bad"))
	for _, err := range []error{plain, keyed} {
		if invalid, ok := errors.AsType[*p2p.InvalidError](err); !ok || invalid.Index != 1 || !errors.Is(err, errBad) || !errors.Is(err, p2p.ErrInvalid) {
			t.Errorf("got %v", err)
		}
	}
	_, err := s.nodes[0].BroadcastOnce(s.ctx, "key", []byte("the key is unused"))
	must(t, err)
	s.wantTexts(0, "the key is unused")
}

func TestALiarsInvalidMessageIsDeliveredByNobody(t *testing.T) {
	for name, c := range map[string]struct {
		mode p2p.Mode
		size int
	}{"small": {p2p.ModeFull, 0}, "in pieces": {p2p.ModeFull, 1 << 20}, "paper": {p2p.ModePaper, 0}} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
				for i := range v.configs {
					v.configs[i].Mode = c.mode
				}
				v.validate(refuseBad, 1, 2, 3).startAll()
				v.addObserver()
				v.broadcast(0, "good")
				v.stored(v.nodes[0].Submit(v.ctx, append([]byte("bad"), make([]byte, c.size)...)))
				for _, node := range v.nodes[1:4] {
					testenv.Wait(t, "the refusal", func() bool { return node.Status().Counters.Invalid > 0 })
				}
				v.stop(3)
				v.start(3)
				time.Sleep(2 * time.Minute) // for every kind of repair
				v.broadcast(1, "another's")
				for i, node := range v.nodes {
					if v.wantTexts(i, "good", "another's"); node.Status().Pos != 2 {
						t.Errorf("node %d has %d messages", i, node.Status().Pos)
					}
				}
				if status := v.nodes[1].Status(); status.Counters.Invalid != 1 || !hasWarning(status.Warnings, "seq 2 fails this node's validator, and was not signed: it is bad") {
					t.Errorf("%d refusals, with the warnings %q", status.Counters.Invalid, status.Warnings)
				}
			})
		})
	}
}

func TestACertificateIsDeliveredWhateverTheValidatorSays(t *testing.T) {
	s := newSwarm(t, 4, 1).validate(refuseBad, 3).startAll()
	large := "bad" + string(make([]byte, 1<<20))
	s.broadcast(0, "bad")
	s.broadcast(0, large)
	if got := s.texts(s.nodes[3], 2); !slices.Equal(got, []string{"bad", large}) {
		t.Errorf("got %.20q", got)
	}
}

func TestAValidatorThatHangsHoldsUpOnlyThatSender(t *testing.T) {
	s := newSwarm(t, 4, 1)
	liar, hanging := s.id(0), make(chan struct{}, 3)
	s.validate(func(ctx context.Context, sender peer.ID, _ []byte) error {
		if sender == liar {
			hanging <- struct{}{}
			<-ctx.Done()
		}
		return ctx.Err()
	}, 1, 2, 3).startAll()
	s.stored(s.nodes[0].Submit(s.ctx, []byte("hard")))
	testenv.Wait(t, "three validators to hang", func() bool { return len(hanging) == 3 })
	s.broadcast(1, "easy")
	s.wantTexts(2, "easy")
}

func TestASendersMessagesAreJudgedOneAtATimeAcrossAChange(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		var calls atomic.Int32
		judged := make(chan struct{})
		v.validate(func(ctx context.Context, _ peer.ID, _ []byte) error {
			calls.Add(1)
			select {
			case <-judged:
			case <-ctx.Done():
			}
			return ctx.Err()
		}, 1, 2, 3).startAll()
		v.stored(v.nodes[0].Submit(v.ctx, []byte("hard")))
		testenv.Wait(t, "three validators to hang", func() bool { return calls.Load() == 3 })
		v.change(v.removing(4), 0, 1, 2, 3)
		if time.Sleep(time.Minute); calls.Load() != 3 {
			t.Errorf("three members have %d calls under way", calls.Load())
		}
		close(judged)
		v.wantTexts(1, "hard")
	})
}

func TestAMessageThatTooFewPassWaitsForBetterValidators(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.validate(refuseBad, 2, 3).startAll()
		v.stored(v.nodes[0].Submit(v.ctx, []byte("bad to some")))
		testenv.Wait(t, "the refusal", func() bool { return v.nodes[2].Status().Counters.Invalid == 1 })
		v.stored(v.nodes[0].Submit(v.ctx, []byte("later")))
		time.Sleep(time.Minute)
		v.stop(2)
		v.validate(nil, 2).start(2)
		v.wantTexts(3, "bad to some", "later")
	})
}

func TestWhatWasQueuedUnderAnotherValidatorIsHeld(t *testing.T) {
	s := newSwarm(t, 2, 0)
	s.start(0)
	s.stored(s.nodes[0].Submit(s.ctx, []byte("bad")))
	s.stop(0)
	s.validate(refuseBad, 0, 1).startAll()
	s.broadcast(0, "good")
	s.wantTexts(1, "good")
	want(t, s.outbox(), "bad held 0 invalid")
	if _, err := s.nodes[0].Release(s.ctx); !errors.Is(err, errBad) {
		t.Errorf("releasing it gave %v", err)
	}
}

func TestAnInvalidMessageThatLosesItsSlotAfterAChangeIsHeld(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		var deaf atomic.Bool
		for i := 1; i < 5; i++ {
			v.hooks[i].Outbound = func(to mbrb.Member, f wire.Frame) bool { return to != 0 || !deaf.Load() || f.Ping != 0 || f.Pong != 0 }
		}
		v.startAll()
		v.broadcast(0, "old")
		v.read(v.nodes[1], 1)
		// With a lost store and no word from its peers, it uses seq 1 again.
		v.stop(0, 4)
		v.configs[0].Dir = t.TempDir()
		deaf.Store(true)
		v.start(0)
		v.stored(v.nodes[0].Submit(v.ctx, []byte("bad")))
		testenv.Wait(t, "its slot", func() bool { return len(v.nodes[0].Status().Pending) > 0 })
		v.stop(0)
		v.validate(refuseBad, 0).start(0)
		v.change(v.removing(4), 0, 1, 2, 3)
		deaf.Store(false)
		v.wantTexts(0, "old")
		v.broadcast(0, "good")
		want(t, v.outbox(), "bad held 0 invalid")
	})
}

// BenchmarkBesideInvalidMessages compares a correct sender's speed while a liar's messages all fail
// with its speed while the liar is silent. The liar sends 4 KiB each time that the other sends, and each
// of its batches takes a millisecond to refuse.
func BenchmarkBesideInvalidMessages(b *testing.B) {
	run := func(lying bool) (latency, streaming time.Duration) {
		s := newSwarm(b, 4, 1).validate(func(ctx context.Context, sender peer.ID, message []byte) error {
			err := refuseBad(ctx, sender, message)
			for start := time.Now(); err != nil && time.Since(start) < time.Millisecond; {
				sha256.Sum256(message)
			}
			return err
		}, 1, 2, 3).startAll()
		defer s.stop(0, 1, 2, 3)
		s.broadcast(0, "good")
		lie := func() {
			if lying {
				_, err := s.nodes[0].Submit(s.ctx, append([]byte("bad"), make([]byte, 4<<10)...))
				must(b, err)
			}
		}
		var took []time.Duration
		for i := range 300 {
			lie()
			start := time.Now()
			s.broadcast(1, strconv.Itoa(i))
			took = append(took, time.Since(start))
		}
		start, chunk := time.Now(), slices.Repeat([][]byte{make([]byte, 256)}, 1000)
		for range 300 {
			lie()
			_, err := s.nodes[1].Submit(s.ctx, chunk...)
			must(b, err)
		}
		s.broadcast(1, "last")
		if refused := s.nodes[2].Status().Counters.Invalid; lying != (refused > 0) {
			b.Fatalf("%d refusals", refused)
		}
		return median(took), time.Since(start)
	}
	var latency, streaming []float64
	for b.Loop() {
		quietLatency, quietStreaming := run(false)
		liedLatency, liedStreaming := run(true)
		latency, streaming = append(latency, float64(liedLatency)/float64(quietLatency)), append(streaming, float64(liedStreaming)/float64(quietStreaming))
	}
	b.ReportMetric(median(latency), "×latency")
	b.ReportMetric(median(streaming), "×streaming-time")
}

func median[T time.Duration | float64](all []T) T {
	return slices.Sorted(slices.Values(all))[len(all)/2]
}
