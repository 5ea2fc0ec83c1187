package byzantine

import (
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// These tests show that the liars do lie, without which the simulator's
// verdicts would mean little. Member 6 is under test, and 5 is its ally.

var keys = fakesig.Swarm{N: 7}

type rig struct {
	replica.Machine
	t   *testing.T
	now time.Time
}

func (*rig) State(engine.Handle) engine.LinkState { return engine.LinkState{Up: true} }

func start(t *testing.T, strategy Strategy) *rig {
	t.Helper()
	b := &rig{t: t, now: time.Unix(1e9, 0)}
	stored, err := store.NewMemory().Open()
	if err == nil {
		b.Machine, err = New(strategy, Config{
			Config: replica.Config{Roster: keys.Roster(mbrb.Params{N: 7, T: 2}), Self: 6, Signer: keys.Signer(6), Store: stored, Peers: engine.NewDirectory(7, 0), Links: b, Now: b.now},
			Keys:   []roster.Key{fakesig.Founder(5)}, Elsewhere: fakesig.Swarm{ID: 1}.Signer, Seed: 1,
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	for range 30 { // past the wait after a start
		b.round(time.Second, wire.Frame{})
	}
	return b
}

// round passes time, hands over a frame from member 0, and returns the sends.
func (b *rig) round(wait time.Duration, f wire.Frame) []engine.Send {
	b.t.Helper()
	b.now = b.now.Add(wait)
	b.Tick(b.now)
	b.Receive(0, f)
	for job := b.Plan(); job != nil; job = b.Plan() {
		job.Run()
		b.Apply(job)
	}
	out, err := b.Flush()
	if err != nil {
		b.t.Fatal(err)
	}
	return out.Sends
}

// hear returns the sends with a bundle that follow one.
func (b *rig) hear(bundle mbrb.Bundle) []engine.Send {
	return slices.DeleteFunc(b.round(engine.TickInterval, wire.Frame{Bundle: &bundle}), func(s engine.Send) bool { return s.Frame.Bundle == nil })
}

func signedBy(b mbrb.Bundle, signers ...mbrb.Member) mbrb.Bundle {
	b.Signatures = nil
	for _, m := range signers {
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: m, Bytes: keys.Signer(m).Sign(b.Statement)})
	}
	return b
}

func honest(seq uint64, signers ...mbrb.Member) mbrb.Bundle {
	return signedBy(invent(mbrb.Slot{Seq: seq}, 9), signers...)
}

func TestSilentSendsNothing(t *testing.T) {
	b := start(t, Silent)
	b.Submit([][]byte{nil})
	if sends := b.round(time.Minute, wire.Frame{Recall: true}); len(sends)+len(b.hear(honest(1, 0))) > 0 {
		t.Errorf("sent %v", sends)
	}
}

func TestEquivocateAndTwinSignTwoValuesForASlot(t *testing.T) {
	for strategy, signatures := range map[Strategy]int{Equivocate: 2, Twin: 1} {
		first, values := map[engine.Handle]bool{}, map[mbrb.Digest]bool{}
		for _, send := range start(t, strategy).hear(honest(1, 0)) {
			if b := *send.Frame.Bundle; b.Slot == (mbrb.Slot{Sender: 6, Seq: 1}) && b.Whole() && !first[send.To] {
				first[send.To], values[b.Digest] = true, true
				if len(b.Signatures) != signatures || mbrb.Verify(keys, b)[0].Forged() {
					t.Errorf("%s sent %v", strategy, b.Signatures)
				}
			}
		}
		if len(values) != 2 || len(first) < 5 {
			t.Errorf("%s sent %d values to %d members", strategy, len(values), len(first))
		}
	}
}

func TestSelectiveCompletesAQuorumAtOneMember(t *testing.T) {
	b := start(t, Selective)
	own := *b.hear(honest(1, 0, 1))[0].Frame.Bundle
	for _, short := range []mbrb.Bundle{honest(1, 0, 2), signedBy(own, 6, 0, 1, 2)} {
		if sends := b.hear(short); len(sends) != 1 || len(sends[0].Frame.Bundle.Signatures) != 5 || mbrb.Verify(keys, *sends[0].Frame.Bundle)[0].Forged() {
			t.Errorf("sent %v", sends)
		}
	}
}

func TestForgeSendsEachKindOfFalseCertificate(t *testing.T) {
	b, seen := start(t, Forge), map[string]bool{}
	note := func(kind string, is bool) {
		if is {
			seen[kind] = true
		}
	}
	for seq := uint64(1); seq <= 40; seq++ {
		genuine := honest(seq, 0)
		for _, send := range b.hear(genuine) {
			f := *send.Frame.Bundle
			last := f.Signatures[len(f.Signatures)-1]
			_, bySender := f.SignatureBy(f.Sender)
			note("no sender", !bySender)
			note("bad", last.Signer == 4 && !keys.Verify([]mbrb.Check{{Statement: f.Statement, Signature: last}})[0])
			note("repeated", len(f.Signatures) == 7 && last.Signer == 6)
			note("stranger", last.Signer >= 7)
			note("other swarm", fakesig.Swarm{ID: 1, N: 7}.Verify([]mbrb.Check{{Statement: f.Statement, Signature: last}})[0])
			note("other seq", f.Digest == genuine.Digest && f.Seq != seq)
			note("other sender", f.Digest == genuine.Digest && f.Sender != 0)
		}
	}
	if len(seen) != 7 {
		t.Errorf("of 7 kinds it sent only %v", seen)
	}
}

func TestFloodOutrunsTheWindowAndStopsWithTheLoad(t *testing.T) {
	b, top := start(t, Flood), uint64(0)
	for seq := uint64(1); seq <= 10; seq++ {
		sends := b.hear(honest(seq, 0))
		top = sends[len(sends)-1].Frame.Bundle.Seq
	}
	if idle := b.round(time.Minute, wire.Frame{}); top < 4*mbrb.Window || len(idle) > 0 {
		t.Errorf("it reached seq %d, and sent %d frames when idle", top, len(idle))
	}
}

func TestAnswersToAFetch(t *testing.T) {
	type answer struct{ early, genuine, forged int }
	for strategy, want := range map[Strategy]answer{Mislead: {3, 0, 3}, Withhold: {}, Trickle: {0, 1, 0}} {
		b := start(t, strategy)
		for seq := uint64(1); seq <= 3; seq++ {
			b.hear(honest(seq, 0, 1, 2, 3, 4))
		}
		var got answer
		count := func(sends []engine.Send) {
			for _, send := range sends {
				if send.Frame.Repair && mbrb.Verify(keys, *send.Frame.Bundle)[0].Forged() {
					got.forged++
				} else if send.Frame.Repair {
					got.genuine++
				}
			}
		}
		count(b.round(engine.TickInterval, wire.Frame{Fetch: &wire.Fetch{Range: wire.Range{First: 1, Last: 3}}}))
		got.early = got.genuine + got.forged
		if count(b.round(time.Second, wire.Frame{})); got != want {
			t.Errorf("%s: got %+v, want %+v", strategy, got, want)
		}
	}
}
