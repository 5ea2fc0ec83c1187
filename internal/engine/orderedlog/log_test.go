package orderedlog

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const seqs = 300

// Random deliveries, gaps, pruning, restarts and changes of order keep the package's
// invariant.
func TestEverySeqEntersTheLogOnceAndStaysSettled(t *testing.T) {
	for seed := range uint64(36) {
		random, disk := rand.New(rand.NewPCG(seed, 0)), store.NewMemory()
		retention := Retention{Bytes: []uint64{0, 1, 2 << 10, 20 << 10}[seed%4]}
		h := history{slots: map[uint64]bool{}, gaps: map[uint64]wire.Cause{}, ordered: seed%3 == 0}
		var l *Log
		for step := 0; step < 2*seqs || l.Sender(0).FirstMissing() <= seqs; step++ {
			if step%50 == 0 {
				l = load(t, disk, []modes.Order{modes.BySender, modes.ByArrival}[[]int{0, 1, step / 50 % 2}[seed%3]], retention)
			}
			l.round.Now = time.Unix(int64(step), 0)
			l.Tick(0)
			first, at := l.Sender(0).FirstMissing(), mbrb.Slot{Seq: 1 + random.Uint64N(seqs)}
			if skips := step >= 2*seqs || random.IntN(8) == 0; skips && first <= seqs && !l.Settled(mbrb.Slot{Seq: first}) {
				l.Skip(0, min(first+random.Uint64N(3), seqs), []wire.Cause{wire.Pruned, wire.Split, wire.Skipped}[random.IntN(3)])
			} else if !l.Settled(at) {
				l.SetTop(0, max(l.Sender(0).Top, at.Seq))
				l.Deliver(0, mbrb.Bundle{Statement: mbrb.Statement{Slot: at}, Value: wire.AppendMessage(nil, nil)}, nil)
			}
			l.Save()
			if err := l.round.Store.Commit(); err != nil {
				t.Fatal(err)
			}
			if problem := h.check(l); problem != "" {
				t.Fatalf("seed %d, step %d: %s; the state went from %+v to %+v", seed, step, problem, h.before, l.Sender(0))
			}
			l.round.Output = engine.Output{}
		}
	}
}

// history is what one sender's log has shown.
type history struct {
	slots         map[uint64]bool
	gaps          map[uint64]wire.Cause
	ordered       bool
	next, highest uint64 // the last seq in order, and of any slot
	before        store.SenderState
}

func (h *history) check(l *Log) (problem string) {
	s := l.Sender(0)
	for _, e := range l.round.Output.Logged {
		for seq := e.First; seq <= e.Last; seq++ {
			cause, skipped := h.gaps[seq]
			switch {
			case h.slots[seq] || skipped && (e.Gap() || !e.Late || cause == wire.Pruned || cause == wire.Missed):
				return fmt.Sprintf("seq %d entered again", seq)
			case h.ordered && !skipped && (seq != h.next+1 || e.Late):
				return fmt.Sprintf("seq %d is out of order", seq)
			case e.Gap():
				h.gaps[seq] = e.Cause
			case max(h.highest, seq)-seq > s.Disorder:
				return fmt.Sprintf("seq %d came after %d", seq, h.highest)
			default:
				h.slots[seq], h.highest = true, max(h.highest, seq)
			}
			h.next = max(h.next, seq)
		}
	}
	if s.Pruned > s.Floor || s.Floor > s.Prefix || s.Floor < h.before.Floor || s.Prefix < h.before.Prefix {
		return "the floors are out of order"
	}
	if _, err := wire.Decode(withoutLength(wire.Append(nil, wire.Frame{Haves: l.SummarySince(0)}))); err != nil {
		return err.Error()
	}
	var kept uint64
	for seq := uint64(1); seq <= seqs; seq++ {
		c, stored := l.round.Store.Certificate(mbrb.Slot{Seq: seq})
		if stored {
			kept += retainedBytes(c)
		}
		served, serves := s.Served(seq)
		switch settled := l.Settled(mbrb.Slot{Seq: seq}); {
		case !settled && (h.slots[seq] || stored || h.gaps[seq] == wire.Pruned):
			return fmt.Sprintf("seq %d is open again", seq)
		case !h.slots[seq] && h.gaps[seq] == wire.NoGap && (settled && !stored || seq < s.FirstMissing()):
			return fmt.Sprintf("seq %d was passed without a word", seq)
		case serves && served.First == seq && !stored && h.gaps[seq] != wire.Pruned, stored && seq <= s.Pruned:
			return fmt.Sprintf("the summary is wrong about seq %d", seq)
		}
	}
	if kept != s.Bytes {
		return fmt.Sprintf("%d bytes are kept", kept)
	}
	h.before = *s
	return ""
}

func withoutLength(frame []byte) []byte {
	message, _ := wire.Next(frame)
	return message
}

func load(t *testing.T, disk *store.Memory, order modes.Order, retention Retention) *Log {
	t.Helper()
	stored, err := disk.Open()
	if err != nil {
		t.Fatal(err)
	}
	first := fakesig.Swarm{}.Roster(mbrb.Params{N: 1})
	round := &engine.Round{Roster: first, Params: first.Params, Self: mbrb.Observer, Seat: mbrb.Observer, Store: stored, Limits: engine.DefaultLimits()}
	own, _ := votes.Load(round)
	l := Load(round, own, order, retention)
	process, err := voting.New(voting.Config{Roster: first, Self: round.Self, History: l, Tops: []uint64{0}})
	if err != nil {
		t.Fatal(err)
	}
	l.Attach(process)
	return l
}
